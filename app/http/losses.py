"""Loss notices, for the lane. They are nearly as many as bids, and need not wait for the ledger."""

import re
from contextlib import suppress

from app.control.desk import NoticeHandler
from app.engine.notices import Result
from app.http.heads import ends_request
from app.http.notices import read_query, respond
from app.http.replies import Reply, ResponseHeaders

STARTS = b"GET /notice/loss/", b"POST /notice/loss/"

_REQUEST_LINE = re.compile(rb'(?:GET|POST) /notice/loss/([\w-]+)(?:\?([!"$-~]*))? HTTP/1\.1\r\n')


def _reply(result: Result) -> Reply:
    response = respond(result, is_pixel=False)
    headers = [pair for pair in response.raw_headers if pair[0] != b"content-length"]
    return ResponseHeaders(response.status_code, *headers), bytes(response.body)


_REPLIES = {result: _reply(result) for result in Result}


def take_loss(notice_handler: NoticeHandler, head: bytes) -> Reply | None:
    """None if the head is not all of a plain loss notice."""
    line = _REQUEST_LINE.match(head)
    if line and ends_request(head[line.end() :]):
        with suppress(Exception):  # uvicorn's path meets the same fault, and reports it.
            return _REPLIES[notice_handler.loss(line[1].decode(), read_query(line[2] or b""))]
    return None
