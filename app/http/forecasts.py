"""Serves the stored forecasts, and keeps the pacers primed with them. None is made here."""

import asyncio
import itertools
import logging

from fastapi import APIRouter, HTTPException

from app.control.loop import TICK_SECONDS, Control
from app.forecasting import store
from app.forecasting.documents import LineItemForecast
from app.forecasting.priming import WarmStart
from app.http.admin.common import Id, Limit, Offset
from app.http.admin.shapes import Page
from app.ledger.protocol import LedgerError
from app.stored import StoredFormatError

log = logging.getLogger(__name__)

_LOOK_SECONDS = TICK_SECONDS / 2
_LOOKS_BETWEEN_READS = 240
_NOTHING_STORED = "no forecast is stored for this line item; run `bidder forecast --all --store`"
_UNREADABLE = {"description": "The ledger or the stored forecast cannot be read"}


class Forecasts(Page[LineItemForecast]):
    """In order of id."""


def forecast_api(control: Control) -> APIRouter:
    """Mounted under `/api/v1`, behind the tokens."""
    router, ledger = APIRouter(tags=["forecasts"]), control.ledger

    async def read(line_item_id: int) -> LineItemForecast | None:
        try:
            document = await ledger.call(ledger.backend.read, store.name_of(line_item_id))
            stored = store.decode_forecast(document.text)
        except (LedgerError, StoredFormatError) as error:
            raise HTTPException(503, f"the forecast cannot be read: {error}") from None
        return stored.public if stored else None

    @router.get(
        "/line-items/{id}/forecast",
        responses={404: {"description": "No forecast is stored"}, 503: _UNREADABLE},
    )
    async def forecast(line_item_id: Id) -> LineItemForecast:
        """What the daily job last forecast, and how its earlier forecasts scored."""
        if found := await read(line_item_id):
            return found
        raise HTTPException(404, _NOTHING_STORED)

    @router.get("/forecasts", responses={503: _UNREADABLE})
    async def forecasts(limit: Limit = 100, offset: Offset = 0) -> Forecasts:
        """The catalog's line items by id, without their curves and with only the newest score."""
        ids = sorted(item.id for item in control.bidder.catalog.compiled.line_items)
        items = [
            (
                await read(number) or LineItemForecast(line_item_id=number, problem=_NOTHING_STORED)
            ).brief()
            for number in ids[offset : offset + limit]
        ]
        return Forecasts(items=items, total=len(ids), limit=limit, offset=offset)

    return router


async def run_forecasts(control: Control) -> None:
    """A task of each worker. Pacing works without forecasts, so no failure here ends it."""
    warm_start = WarmStart(control)
    for look in itertools.count():
        try:
            if look % _LOOKS_BETWEEN_READS:
                warm_start.follow_catalog()
            else:
                await warm_start.prime()
        except LedgerError:
            pass  # The control loop reports it.
        except StoredFormatError as error:
            log.warning("pacing goes on without the stored forecasts: %s", error)
        except Exception:
            log.exception("pacing could not take up the stored forecasts")
        await asyncio.sleep(_LOOK_SECONDS)
