"""A real `bidder serve` on loopback."""

import os
import re

import httpx
from prometheus_client.parser import text_string_to_metric_families

from tests.support.builders import as_bytes, bids_in, write_catalog
from tests.support.forks import Fork
from tests.support.processes import eventually

ADMIN_TOKEN = "test-token"


class Server:
    def __init__(self, folder, catalog, *flags, env=None, before=None):
        """With no catalog it serves the example. It keeps its port over a restart."""
        folder.mkdir(parents=True, exist_ok=True)
        self.folder, self.data_dir, self.port = folder, folder / "data", 0
        self._flags = ["--data-dir", self.data_dir, *flags]
        if catalog is not None:
            self._flags += ["--config", write_catalog(folder, catalog)]
        self._env = os.environ | {"BIDDER_ADMIN_TOKEN": ADMIN_TOKEN} | (env or {})
        self._before = before
        self.start()
        self.url = f"http://127.0.0.1:{self.port}"
        self.http = httpx.Client(base_url=self.url, timeout=30, trust_env=False, verify=False)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.http.close()
        self.kill()

    @property
    def log(self):
        return (self.folder / "server.log").read_text()

    def start(self):
        (log := self.folder / "server.log").write_text("")
        arguments = "serve", "--port", self.port, *self._flags
        self.process = Fork(arguments, log, log, self._env, self._before)
        try:
            self.port = int(eventually(self._announced_port, 120))
        except BaseException:
            self.kill()
            raise

    def _announced_port(self):
        assert self.process.poll() is None, self.log
        match = re.search(r"ready on http://\S+:(\d+)", self.log)
        return match and match[1]

    def stop(self):
        """SIGTERM. Returns the exit status."""
        self.process.terminate()
        return self.process.wait(60)

    def kill(self):
        """`kill -9` of the whole node."""
        self.process.kill_all()

    def reload(self, catalog):
        """Replace the catalog's file, and wait until a worker has taken or refused it."""
        before = self.metric("catalog_reloads_total")
        write_catalog(self.folder, catalog)
        eventually(lambda: self.metric("catalog_reloads_total") > before)

    def post(self, request, path="/bid", **options):
        return self.http.post(path, content=as_bytes(request), **options)

    def bid(self, request, path="/bid"):
        """The one bid that the request must get."""
        response = self.post(request, path)
        assert response.status_code == 200, (response.headers, response.text)
        (bid,) = bids_in(response.json())
        return bid

    def notify(self, url, price):
        return self.http.get(url.replace("${AUCTION_PRICE}", str(price)))

    def delivery(self, line_item_id=7):
        headers = {"authorization": f"Bearer {ADMIN_TOKEN}"}
        response = self.http.get(f"/api/v1/line-items/{line_item_id}/delivery", headers=headers)
        return response.raise_for_status().json()

    def metric(self, name, **labels):
        """The sum of the `bidder_` samples with this name and these labels."""
        return sum(
            sample.value
            for family in text_string_to_metric_families(self.http.get("/metrics").text)
            for sample in family.samples
            if sample.name == f"bidder_{name}" and labels.items() <= sample.labels.items()
        )
