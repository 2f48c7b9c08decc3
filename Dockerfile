FROM python:3.11-slim-bookworm AS build
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
WORKDIR /src
COPY pyproject.toml requirements.txt README.md ./
COPY app app
COPY bidder_core bidder_core
COPY bidder_launcher bidder_launcher
COPY rtb_bidder rtb_bidder
COPY config config
RUN python -m venv /opt/bidder \
    && /opt/bidder/bin/pip install --constraint requirements.txt . \
    && NUMBA_CACHE_DIR=/var/cache/bidder /opt/bidder/bin/bidder warm

FROM python:3.11-slim-bookworm
RUN apt-get update \
    && apt-get install --yes --no-install-recommends tini \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --no-create-home --shell /usr/sbin/nologin bidder \
    && install --directory --owner bidder --mode 700 /data /data/logs
COPY --from=build /opt/bidder /opt/bidder
# The cache is for the kind of processor that built the image. On another, the first start adds to it.
# Mount a named volume there, so that what was added outlives the container.
COPY --from=build --chown=bidder /var/cache/bidder /var/cache/bidder
ENV PATH=/opt/bidder/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/bidder \
    BIDDER_HOST=0.0.0.0 \
    BIDDER_PORT=8080 \
    BIDDER_DATA_DIR=/data
USER 10001
VOLUME /data /var/cache/bidder
EXPOSE 8080
HEALTHCHECK --interval=10s --timeout=3s --start-period=60s \
    CMD ["python", "-c", "import http.client as h, os; c = h.HTTPConnection('127.0.0.1', int(os.environ['BIDDER_PORT'])); c.request('GET', '/readyz'); raise SystemExit(c.getresponse().status != 200)"]
# tini forwards signals and reaps orphans. With -s it also does so under `docker run --init`.
# An image cannot set a limit on open files: the server raises its own to the hard limit.
ENTRYPOINT ["tini", "-s", "--", "bidder"]
CMD ["serve"]
