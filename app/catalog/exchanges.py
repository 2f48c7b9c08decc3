"""The schema of exchanges."""

import base64
from contextlib import suppress
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from app.catalog.fields import Id, Lower, Number, Secret, Section, Share, Text

DEFAULT_EXCHANGE = "default"


def key_bytes(text: str) -> bytes:
    """Decode either alphabet of base64, padded or not."""
    return base64.b64decode(text.strip().rstrip("=") + "==", altchars=b"-_")


def _key(text: str) -> str:
    with suppress(ValueError):
        if len(key_bytes(text)) == 32:
            return text
    raise ValueError("expected 32 bytes in base64")


class PriceEncryption(Section):
    """Google's scheme, which OpenX and Index Exchange use too."""

    encryption_key: Annotated[Secret, AfterValidator(_key)]
    integrity_key: Annotated[Secret, AfterValidator(_key)]
    unit: Annotated[Literal["micros_per_impression", "micros_cpm"], Lower] = "micros_per_impression"
    macro: Annotated[str, Field(pattern=r"^(\$\{[\w:]+\}|%%\w+%%)$")] = "${AUCTION_PRICE}"


class Exchange(Section):
    id: Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$")]
    secret: Secret | None = None
    seat: Text | None = None
    seller_member_id: Id | None = None
    bill_on: Annotated[Literal["billing", "win", "pixel"], Lower] = "billing"
    hold_seconds: Annotated[Number, Field(gt=0, le=3600)] = 15
    notice_hours: Annotated[Number, Field(gt=0, le=48)] = 24
    """How long a bid's notice and tracking URLs work."""
    network_ms: Annotated[Number, Field(ge=0, le=10_000)] = 5
    """The part of `tmax` that the network takes."""
    view_risk_premium: Share = 0
    price_encryption: PriceEncryption | None = None
    gzip: bool = False
    """Compress responses when the request offers gzip."""
    no_bid_status: Literal[200, 204] = 204
