"""One serving process: uvicorn, with the control loop and the background tasks beside it."""

import asyncio
import gc
import logging
import os
import signal
import socket
import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import uvicorn
import uvloop

from app.catalog_service.client import CatalogClient
from app.common.clock import SteadyClock
from app.control.build import assemble
from app.control.loop import Control
from app.engine.serving.catalog import ServingCatalog
from app.http.admin.auth import ApiTokens
from app.http.application import Application
from app.http.connection_limits import IDLE_SECONDS, LimitedProtocol, run_sweeps
from app.http.fast_lane.connections import LaneProtocol
from app.http.fast_lane.lane import Lane
from app.ledger.continuity.guard import open_guarded
from app.ledger.protocol import LedgerError
from app.metrics import definitions
from app.metrics.shared_counters import SharedCounters
from app.server.background import Housekeeping, run_clock_checks, run_console, run_forecasts
from app.server.erasure_process import ErasureProcess
from app.server.huge_pages import run_huge_pages
from app.server.log_process import LogProcess
from app.server.open_files import run_open_file_checks
from app.settings import Settings

log = logging.getLogger(__name__)

DRAIN_SECONDS = 8
"""How long a stopping worker waits for the requests that are under way."""

_OBJECTS_BETWEEN_COLLECTIONS = 10_000
_SWITCH_SECONDS = 0.0005
"""The longest that another thread, the ledger's or the console's, keeps a bid waiting."""


@dataclass(frozen=True)
class Node:
    """What the workers of one machine share."""

    settings: Settings
    url: str
    tokens: ApiTokens
    catalog_service_pid: int
    worker_counters: Sequence[SharedCounters]
    listeners: Sequence[socket.socket]
    admin_listener: socket.socket | None
    """The socket of `--admin-port`, on which every worker accepts connections."""
    clock: SteadyClock = field(default_factory=SteadyClock)
    """Each process checks its own copy. A new worker inherits the supervisor's."""

    @property
    def sockets(self) -> list[socket.socket]:
        return [*self.listeners, *filter(None, [self.admin_listener])]


def run_worker(node: Node, number: int, catalog: ServingCatalog, channel: socket.socket) -> None:
    """Serve until SIGTERM or SIGINT, or until the catalog service at the end of `channel` ends."""
    sys.setswitchinterval(_SWITCH_SECONDS)
    try:
        uvloop.run(_serve(node, number, catalog, channel))
    except BaseException:
        _stop_listening(node.listeners[number])
        raise


def _stop_listening(listener: socket.socket) -> None:
    """Send new connections to the other workers, until a replacement listens on this socket.

    The supervisor keeps the socket open, so they would wait for as long as none can start.
    """
    with suppress(OSError):
        # After a second shutdown, Linux would end every connection that the socket later accepts.
        if listener.getsockopt(socket.SOL_SOCKET, socket.SO_ACCEPTCONN):
            listener.shutdown(socket.SHUT_RD)


async def _serve(node: Node, number: int, catalog: ServingCatalog, channel: socket.socket) -> None:
    """Build the worker, serve, and then book what waits and give back its leases."""
    settings = node.settings
    control = assemble(
        catalog,
        open_guarded(settings.ledger, settings.data_dir).as_ledger(),
        public_url=settings.public_url or node.url,
        clock=node.clock.now,
        counters=node.worker_counters[number],
        frequency_entries=settings.frequency_entries,
    )
    control.metrics.watch_process("worker", os.getpid())
    if number == 0:
        control.metrics.watch_process("catalog_service", node.catalog_service_pid)
    housekeeping = Housekeeping(control, settings.data_dir, settings.journal_days)
    control.bidder.state.learner.is_on = settings.learning
    housekeeping.restore()
    logs = None
    if settings.logs:
        logs = LogProcess(
            control.log_batcher,
            control.metrics,
            settings.data_dir,
            settings.log_file_seconds,
            settings.log_days,
        )
        await logs.start()
    await housekeeping.load_segments()
    await control.install(catalog)
    with suppress(LedgerError):  # The control loop reports it.
        await control.user_follower.follow_memberships()
    catalog_client = CatalogClient(await asyncio.open_connection(sock=channel), control, number)
    admin_port = node.admin_listener.getsockname()[1] if node.admin_listener else None
    application = Application(
        control, catalog_client, node.worker_counters, settings, node.tokens, admin_port
    )
    await application.warm_up()
    server = bid_server(application, control, settings)
    gc.collect()
    gc.freeze()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    await control.tick()  # On a busy machine, the steps since `install` can outlast its leases.

    def stop(*_: object) -> None:
        server.should_exit = True

    # uvicorn handles these while it serves, and raises them again once it has drained.
    for stopping in (signal.SIGTERM, signal.SIGINT):
        signal.signal(stopping, stop)
    jobs = [
        run_huge_pages(control.bidder),
        housekeeping.run_learning(),
        control.run_ticks(),
        control.run_bookings(),
        control.user_follower.run_memberships(),
        control.user_follower.run_erasures(),
        catalog_client.run(),
        housekeeping.run_segments(),
        run_sweeps(server.server_state.connections),
        run_open_file_checks(server.server_state.connections, control.metrics),
        run_console(control, node.worker_counters, settings, number),
        run_forecasts(control),
        run_clock_checks(node.clock),
    ]
    if logs:
        jobs.append(logs.run())
    if number == 0:
        jobs += [housekeeping.run_snapshots(), housekeeping.pruner.run()]
        save_snapshot = partial(housekeeping.save_snapshot, is_serving=True)
        erasure = ErasureProcess(control, settings, save_snapshot)
        jobs += [erasure.run(), erasure.run_gauges()]
    tasks = [asyncio.create_task(job) for job in jobs]
    for task in tasks:
        task.add_done_callback(stop)
    listeners = [*filter(None, (node.listeners[number], node.admin_listener))]
    for listener in listeners:  # Whoever reads that it is ready may connect at once.
        listener.listen(server.config.backlog)
    control.metrics.add((definitions.WORKER_STARTS,))
    if number == 0:
        line_items = len(catalog.compiled.line_items)
        log.info(
            "ready on %s with catalog %s: %d line items", node.url, catalog.version, line_items
        )
        admin_url = settings.admin_url(admin_port) if admin_port else node.url
        log.info("console on %s/console", admin_url)
    await server.serve(listeners)

    ended_early = [task for task in tasks if task.done()]
    async with control.ledger.lock:  # So that no task is cancelled in the middle of a ledger call.
        for task in tasks:
            task.cancel()
    await asyncio.wait(tasks)
    await control.leave()
    await application.collector.close()
    if logs:
        await logs.close()
    if number == 0:
        await housekeeping.save_snapshot()
    control.ledger.close()
    for task in ended_early:
        task.result()
        raise SystemExit("the catalog service has ended")


def bid_server(application: Application, control: Control, settings: Settings) -> uvicorn.Server:
    """Return a uvicorn server for the application, with the fast lane if that is on."""
    make_protocol: Any = partial(LimitedProtocol, control.metrics)
    if settings.fast_lane:
        lane = Lane(application.bid_route.shedder, application.notices, control.bidder.clock)
        make_protocol = partial(LaneProtocol, lane, control.metrics)
    config = uvicorn.Config(
        application,
        http=make_protocol,
        ws="none",
        lifespan="off",
        log_config=None,
        log_level="error",
        access_log=False,
        proxy_headers=False,
        server_header=False,
        timeout_keep_alive=IDLE_SECONDS,
        timeout_graceful_shutdown=DRAIN_SECONDS,
    )
    return uvicorn.Server(config)
