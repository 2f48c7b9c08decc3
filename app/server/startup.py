"""Starts the server. Everything that can fail is tried before the first worker starts."""

import gc
import logging
import os
import signal
import socket
import time
from functools import partial

from app.catalog_service.protocol import secrets_of
from app.catalog_service.service import CatalogService
from app.common.normalise import has_insecure_url, is_loopback
from app.common.program_log import hide_secrets
from app.control.build import warm_up
from app.engine.segments.store import SegmentStore
from app.engine.serving.catalog import ServingCatalog, without_collection
from app.engine.tokens.keyring import UserHasher, load_keyring
from app.http.admin.auth import ApiTokens
from app.http.fast_lane import lane
from app.identity import call_consent
from app.ledger.connect import SIMULATED
from app.ledger.protocol import LedgerError, LedgerUnreachableError
from app.metrics.shared_counters import SharedCounters
from app.openrtb.json_depth import is_nested_beyond
from app.server import open_files
from app.server.compile_progress import compile_progress
from app.server.supervisor import Supervisor, catalog_service_in_child
from app.server.worker import Node, run_worker
from app.settings import ADMIN_NAME, Settings

log = logging.getLogger(__name__)

LEDGER_PATIENCE_SECONDS = 30
"""How long a starting server waits for a ledger that it cannot reach."""


def serve(settings: Settings) -> None:
    """Serve until a signal stops the server.

    Raises InputError, LedgerError, StoredFormatError or OSError if it cannot start.
    """
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    open_files.raise_limit()
    listeners, admin_listener = _bind_worker_sockets(settings), None
    if settings.admin_port is not None:
        admin_listener = _bind_socket(settings.admin_host or settings.host, settings.admin_port)
    url = settings.listening_url(listeners[0].getsockname()[1])
    start_catalog_service = partial(_start_catalog_service, settings, url)

    def prepare(catalog: ServingCatalog, catalog_service_pid: int) -> Node:
        """Warm the kernels, and make what the workers share."""
        tokens = _load_tokens(settings)
        hide_secrets(secrets_of(catalog))
        warm_up_kernels(catalog)
        _warn_about_notice_urls(settings, url)
        counters = [SharedCounters() for _ in listeners]
        return Node(settings, url, tokens, catalog_service_pid, counters, listeners, admin_listener)

    if settings.workers == 1:
        sockets = filter(None, (*listeners, admin_listener))
        with catalog_service_in_child(start_catalog_service, sockets) as child:
            run_worker(prepare(child.catalog, child.pid), 0, child.catalog, child.channel)
    else:
        service = start_catalog_service()
        Supervisor(prepare(service.catalog, os.getpid()), service).run()


def _load_tokens(settings: Settings) -> ApiTokens:
    """Return the API's tokens, and keep them and the ledger's password out of the program's log."""
    admins = {ADMIN_NAME: settings.resolve_admin_token()} | settings.named_tokens
    tokens = ApiTokens(admins, settings.resolve_read_token())
    hide_secrets((*admins.values(), tokens.read, *settings.ledger_passwords))
    return tokens


@without_collection()
def _start_catalog_service(settings: Settings, url: str) -> CatalogService:
    """Load the catalog, make the data folder and connect to the ledger."""
    is_new = not settings.data_dir.exists()
    service = CatalogService(settings, partial(_warn_about_open_routes, settings, url))
    settings.make_data_dir()
    if is_new:
        budgets = "" if settings.ledger else ", so every budget starts unspent"
        log.info("%s is a new data folder%s", settings.data_dir.absolute(), budgets)
    _load_tokens(settings)
    _open_ledger(settings, service)
    gc.freeze()  # Otherwise garbage collection in each child would copy all that was loaded.
    return service


def warm_up_kernels(catalog: ServingCatalog) -> None:
    """Load or compile every kernel, and show the progress of any compiling."""
    with compile_progress(), without_collection():
        warm_up(catalog)
        lane.warm_up()
        call_consent.warm_up()
        is_nested_beyond(b"", 0)  # Repaired requests and the admin API's bodies need it.


def _bind_socket(host: str, port: int, *, is_shared: bool = False) -> socket.socket:
    """Return a socket bound to the address. Raises OSError with a message that names it."""
    listener = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET)
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, is_shared)
    try:
        listener.bind((host, port))
    except OSError as error:
        listener.close()
        raise OSError(f"cannot listen on {host}:{port}: {error.strerror}") from None
    return listener


def _bind_worker_sockets(settings: Settings) -> list[socket.socket]:
    """Return a socket for each worker, so that the system spreads connections over them evenly."""
    # This fails if another bidder has the port, which a shared socket would silently join.
    first = _bind_socket(settings.host, settings.port)
    if settings.workers == 1:
        return [first]
    with first:
        port = first.getsockname()[1]
    return [_bind_socket(settings.host, port, is_shared=True) for _ in range(settings.workers)]


def _open_ledger(settings: Settings, service: CatalogService) -> None:
    """Wait for the ledger, check that it holds no simulation, and start the catalog service."""
    deadline = time.monotonic() + LEDGER_PATIENCE_SECONDS
    while True:
        try:
            if service.store.ledger.read(SIMULATED).version:
                raise LedgerError(
                    f"{settings.data_dir} holds a simulation, whose spend is"
                    " not real; give another --data-dir"
                )
            key_check = UserHasher(load_keyring(service.store.ledger)).key_check
            service.start()
            break
        except LedgerUnreachableError as error:
            if time.monotonic() > deadline:
                raise
            log.warning("waiting for the ledger: %s", error)
            time.sleep(1)
    if settings.workers > 1:  # Fail now, not in each worker. A single worker fails by itself.
        SegmentStore.load(settings.data_dir, key_check)


def _warn_about_open_routes(settings: Settings, url: str, catalog: ServingCatalog) -> None:
    """Log a warning if other machines can reach a bid route that has no secret."""
    open_routes = [
        f"/bid/{name}" for name, exchange in catalog.exchanges.items() if not exchange.secret
    ]
    if open_routes and not is_loopback(settings.host):
        log.warning(
            "ANYONE WHO CAN REACH %s CAN SPEND YOUR BUDGETS: no secret guards %s."
            " Set `secret` on each exchange in the catalog",
            url,
            ", ".join(open_routes),
        )


def _warn_about_notice_urls(settings: Settings, url: str) -> None:
    """Log a warning if the notice URLs are out of exchanges' reach, or are not https."""
    if not settings.public_url and settings.host in ("0.0.0.0", "::"):
        log.warning(
            "notice URLs point at %s, which no exchange can reach; set BIDDER_PUBLIC_URL", url
        )
    if has_insecure_url(settings.public_url or url):
        log.warning("secure impressions get no bid until BIDDER_PUBLIC_URL is an https: URL")
