"""Encodes how each response of a batch ends, with whatever its dialect adds to every response."""

from functools import cache, lru_cache

import numpy as np
import orjson

from app.catalog.schema.dialects import DialectName
from app.engine.dialects.table import DIALECTS
from app.engine.response.encodings import ProtobufEncoder
from app.engine.workspace import ENDING
from app.openrtb.protobuf_fields import RESPONSE, extended


@cache
def encoder_of(dialect: DialectName) -> ProtobufEncoder:
    """Return the encoder that knows a dialect's extensions."""
    return ProtobufEncoder(extended(RESPONSE, DIALECTS[dialect].protobuf_response))


@lru_cache(maxsize=256)
def endings_of(dialect: DialectName, milliseconds: int) -> bytes:
    """Return ENDING records, by whether the response is protobuf and by whether it has bids."""
    members = DIALECTS[dialect].response_members(milliseconds)
    in_json = (b"," if members else b"") + orjson.dumps(members)[1:]
    in_protobuf = encoder_of(dialect).message("BidResponse", members)
    texts = in_json if members else b',"seatbid":[]}', in_json, in_protobuf, in_protobuf
    endings = np.zeros(len(texts), ENDING)
    for ending, text in zip(endings, texts, strict=True):
        ending["size"], ending["text"][: len(text)] = len(text), list(text)
    return endings.tobytes()
