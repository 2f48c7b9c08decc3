"""Serves the forecasts that `bidder forecast --store` has stored. None is made here."""

from fastapi import APIRouter, HTTPException

from app.common.atomic_files import StoredFormatError
from app.control.loop import Control
from app.forecasting import store
from app.forecasting.schemas import LineItemForecast
from app.http.admin.common import Id, Limit, Offset
from app.http.admin.schemas import Page
from app.ledger.protocol import LedgerError

_NOTHING_STORED = "no forecast is stored for this line item; run `bidder forecast --all --store`"
_UNREADABLE = {"description": "The ledger or the stored forecast cannot be read"}


class Forecasts(Page[LineItemForecast]):
    """A page of forecasts, in order of id."""


def forecast_api(control: Control) -> APIRouter:
    """Return the forecasts' routes, which are mounted under `/api/v1`."""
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
        """Return what the daily job last forecast, and how its earlier forecasts scored."""
        if found := await read(line_item_id):
            return found
        raise HTTPException(404, _NOTHING_STORED)

    @router.get("/forecasts", responses={503: _UNREADABLE})
    async def forecasts(limit: Limit = 100, offset: Offset = 0) -> Forecasts:
        """List the forecasts by id, without their curves and with only the newest score."""
        ids = sorted(item.id for item in control.bidder.catalog.compiled.line_items)
        items = [
            (
                await read(number) or LineItemForecast(line_item_id=number, problem=_NOTHING_STORED)
            ).brief()
            for number in ids[offset : offset + limit]
        ]
        return Forecasts(items=items, total=len(ids), limit=limit, offset=offset)

    return router
