"""Warns of settings that do not go with an exchange's dialect."""

from collections.abc import Iterator

from app.catalog.load.findings import Finding
from app.catalog.schema.creatives import Banner
from app.catalog.schema.dialects import DialectName
from app.catalog.schema.sections import Catalog, Exchange

_CLICK_MACROS = "${CLICK_URL}", "${CLICK_URL_ENC}", "%%CLICK_URL_"


def _google_warnings(exchange: Exchange, catalog: Catalog) -> Iterator[tuple[str, str]]:
    """Yield the key and the cause of each thing that Google would not work with."""
    if exchange.price_encryption is None:
        yield (
            "dialect",
            "Google encrypts prices, so without price_encryption each win costs its bid",
        )
    elif exchange.price_encryption.macro != "${AUCTION_PRICE}":
        yield "price_encryption", "with OpenRTB, Google fills only the macro ${AUCTION_PRICE}"
    if any(
        exchange.bill_on_for(medium) == "win" for medium in ("banner", "video", "audio", "native")
    ):
        yield "dialect", "Google sends no win notices, so bill_on: win would book nothing"
    without_macro = (
        creative.id
        for creative in catalog.creatives.values()
        if isinstance(creative, Banner) and not any(m in creative.markup for m in _CLICK_MACROS)
    )
    if (creative_id := next(without_macro, None)) is not None:
        yield (
            "dialect",
            f"Google refuses a banner without ${{CLICK_URL}}, as creative {creative_id} is",
        )


def check_dialect(exchange: Exchange, catalog: Catalog) -> Iterator[Finding]:
    """Yield the warnings of one exchange."""
    if exchange.dialect_name is DialectName.GOOGLE:
        for key, cause in _google_warnings(exchange, catalog):
            yield Finding((key,), cause, is_error=False)
    elif exchange.dialect_name is DialectName.OPENRTB:
        for key in sorted(exchange.model_fields_set & {"billing_ids", "provider_id"}):
            yield Finding((key,), f"{key} has no effect without a dialect", is_error=False)
