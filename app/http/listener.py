"""uvicorn, set up for the port that exchanges call."""

import uvicorn

from app.control.loop import Control
from app.http.application import Application
from app.http.connections import IDLE_SECONDS, LimitedProtocol
from app.http.lane import Lane, LaneProtocol
from app.settings import Settings

DRAIN_SECONDS = 8


def bid_server(application: Application, control: Control, settings: Settings) -> uvicorn.Server:
    LimitedProtocol.metrics = control.metrics
    config = uvicorn.Config(
        application,
        http=LaneProtocol if settings.fast_lane else LimitedProtocol,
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
    server = uvicorn.Server(config)
    if settings.fast_lane:
        turns, notice_handler = application.bid_route.turns, application.notices.notice_handler
        LaneProtocol.lane = Lane(turns, notice_handler, control.bidder.clock, server.server_state)
    return server
