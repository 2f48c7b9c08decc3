"""The HTTP protocol of a connection that moves between uvicorn and the fast lane."""

import asyncio
import os
from typing import Any

from app.http.connection_limits import LimitedProtocol
from app.http.fast_lane.buffers import MAX_DESCRIPTORS, READ_BYTES
from app.http.fast_lane.lane import Lane
from app.metrics.shared_counters import Recorder

_STARTS = b"POST /bid", b"GET /notice/", b"POST /notice/"


class LaneProtocol(LimitedProtocol):
    """Gives its connection to the lane whenever a bid request or a notice starts on it."""

    __slots__ = ("_lane", "descriptor")
    _is_in_lane = _is_shutting_down = False

    def __init__(self, lane: Lane, metrics: Recorder, **options: Any) -> None:
        super().__init__(metrics, **options)
        self._lane, server_state = lane, self.server_state
        lane.default_headers = lambda: server_state.default_headers

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        """Note the socket's descriptor, by which the lane knows the connection."""
        super().connection_made(transport)
        self.descriptor: int = transport.get_extra_info("socket").fileno()

    def data_received(self, data: bytes) -> None:
        """Enter the lane if the data may be for it and uvicorn has nothing in hand."""
        is_busy = self._is_reading or not (self.cycle is None or self.cycle.response_complete)
        fits = len(data) <= READ_BYTES and self.descriptor < MAX_DESCRIPTORS
        if is_busy or not (fits and data.startswith(_STARTS)) or self._has_unsent_bytes():
            super().data_received(data)
            return
        self._unset_keepalive_if_required()
        self.transport.pause_reading()
        self._is_in_lane = True
        self._lane.admit(self, data)

    def _has_unsent_bytes(self) -> bool:
        """Return whether the event loop still holds some of an earlier answer."""
        return self.transport.get_write_buffer_size() > 0

    def leave_lane(self, data: bytes = b"") -> None:
        """Go back to uvicorn, and give it all that has come of a request."""
        self._note_activity()
        self._is_in_lane = False
        data = self._lane.dismiss(self.descriptor) + data
        self.transport.resume_reading()
        if data:
            super().data_received(data)

    def write(self, data: bytes) -> None:
        """Send the data, and leave the lane if the socket cannot take all of it now."""
        try:
            written = os.write(self.descriptor, data)
        except OSError:
            written = 0
        if written < len(data):
            self.leave_lane()
            self.transport.write(data[written:])

    def end_wait(self) -> None:
        """Carry out a shutdown that was put off until a notice had its answer."""
        if self._is_shutting_down:
            self.shutdown()

    def _note_activity(self) -> None:
        """Start counting sweeps again if the lane has had a request from the connection."""
        if self._is_in_lane and self._lane.was_active(self.descriptor):
            self.sweeps = 0

    def sweep(self) -> None:
        """Sweep the connection, with what it has done in the lane taken into account."""
        self._note_activity()
        super().sweep()

    def is_stalled(self) -> bool:
        """Return whether the caller has yet to finish a request or to read an answer."""
        return (self._is_in_lane and self._lane.has_part(self.descriptor)) or super().is_stalled()

    def is_idle(self) -> bool:
        """Return whether the connection is idle, and no notice on it awaits its answer."""
        self._note_activity()
        is_waiting = self._is_in_lane and self._lane.is_waiting(self.descriptor)
        return not is_waiting and super().is_idle()

    def connection_lost(self, exc: Exception | None) -> None:
        """Have the lane forget the connection. A notice from it is still booked."""
        if self._is_in_lane:
            self._is_in_lane = False
            self._lane.dismiss(self.descriptor)
        super().connection_lost(exc)

    def shutdown(self) -> None:
        """Close the connection once any request that has begun is answered."""
        self._is_shutting_down = True
        if self._is_in_lane:
            if self._lane.is_waiting(self.descriptor):
                return
            self.leave_lane()
        super().shutdown()
