"""Every error of the API has one shape."""

import json
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError

from app.catalog_service.protocol import MAX_FAULTS, RefusedError, faults_of
from app.common.text_files import Diagnostic
from app.http.admin.schemas import Error
from app.ledger.protocol import LedgerError

_MEANINGS = {
    400: "The body is not JSON, or is nested too deeply",
    401: "The token is missing or wrong",
    403: "The token can only read",
    404: "There is no such thing",
    409: "It conflicts with what the catalog holds",
    412: "It has changed since the version that you gave",
    413: "The body is too large",
    422: "It is not valid; `faults` says why",
    428: "No version was given",
    429: "Too many calls are waiting",
    503: "The ledger is failing",
}


def errors(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """Describe these error statuses for OpenAPI."""
    return {status: {"description": _MEANINGS[status], "model": Error} for status in statuses}


def refusal_response(refusal: RefusedError) -> Response:
    """Return a refusal as a JSON response."""
    body = {"detail": refusal.detail} | ({"faults": refusal.faults} if refusal.faults else {})
    headers = {"www-authenticate": "Bearer"} if refusal.status == 401 else None
    # Only this encoder takes half of a Unicode pair, which a message may quote.
    return Response(json.dumps(body), refusal.status, headers, "application/json")


def _invalid(failure: RequestValidationError) -> RefusedError:
    """Turn FastAPI's validation errors into a refusal of the API's own shape."""
    found = failure.errors()[:MAX_FAULTS]
    if found[0]["type"] == "json_invalid":
        return RefusedError(400, f"invalid JSON: {found[0]['ctx']['error']}")
    faults = [
        Diagnostic("/".join(map(str, e["loc"])), 0, 0, f"{e['loc'][-1]}: {e['msg']}") for e in found
    ]
    return RefusedError(422, faults[0].message, faults_of(faults))


def handle_errors(application: FastAPI) -> None:
    """Make refusals, invalid calls and the ledger's failures all answer in that one shape."""

    @application.exception_handler(RefusedError)
    async def refused(_: Request, refusal: RefusedError) -> Response:
        return refusal_response(refusal)

    @application.exception_handler(RequestValidationError)
    async def invalid(_: Request, failure: RequestValidationError) -> Response:
        return refusal_response(_invalid(failure))

    @application.exception_handler(LedgerError)
    async def no_ledger(_: Request, error: LedgerError) -> Response:
        return refusal_response(RefusedError(503, f"the ledger is failing: {error}"))
