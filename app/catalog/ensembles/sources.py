"""Recognises an ensemble by its contents, and converts it to the bidder's own JSON."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from app.catalog.ensembles.columns import UnsupportedModelError
from app.catalog.ensembles.conversion import as_document
from app.catalog.ensembles.lightgbm_text import is_lightgbm, read_lightgbm
from app.catalog.ensembles.ubjson import decode_ubjson, is_ubjson
from app.catalog.ensembles.xgboost_json import is_xgboost, read_xgboost
from app.common.file_kinds import LIGHTGBM, OWN_ENSEMBLE, XGBOOST, XGBOOST_BINARY, kind_of
from app.common.text_files import encoding_of
from app.common.types import Json
from bidder_core.models.ensembles.document import FORMAT
from bidder_core.models.logit import ENVELOPE

_EXPECTED = "expected a model that LightGBM, XGBoost or rtb_bidder.save_model saved"
_ENSEMBLES = (LIGHTGBM, XGBOOST, XGBOOST_BINARY, OWN_ENSEMBLE)
_DAMAGE = (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RecursionError)


@contextmanager
def _reading(what: str) -> Iterator[None]:
    """Report whatever goes wrong with the shape of a file as one UnsupportedModelError."""
    try:
        with np.errstate(all="ignore"):
            yield
    except UnsupportedModelError:
        raise
    except _DAMAGE as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
        raise UnsupportedModelError(f"{what} is damaged: {cause[:200]}") from None


def is_ensemble(start: bytes) -> bool:
    """Return whether a file that starts with these bytes is an ensemble."""
    return kind_of(start) in _ENSEMBLES or is_lightgbm(_text_of(start))


def _text_of(data: bytes) -> str:
    return data.decode(encoding_of(data), errors="replace").replace("\r\n", "\n")


def convert_file(data: bytes, scale: float = 1.0) -> Json:
    """Return the model that a file holds, as `convert` does. Raises UnsupportedModelError."""
    if (kind := kind_of(data)) and kind not in _ENSEMBLES:
        raise UnsupportedModelError(kind.message("a tree ensemble that the bidder reads"))
    if data.startswith(b"binf"):
        raise UnsupportedModelError("this is XGBoost's old binary format; save it as .json or .ubj")
    if is_ubjson(data):
        with _reading("the XGBoost model"):
            return as_document(read_xgboost(decode_ubjson(data)), scale)
    text = _text_of(data)
    if not text.lstrip().startswith("{"):
        return convert(text, scale)
    with _reading("the model's JSON"):
        decoded = json.loads(text)  # XGBoost may write NaN, which the stricter parsers refuse.
    if not (is_xgboost(decoded) or decoded.get("format") == FORMAT or ENVELOPE in decoded):
        raise UnsupportedModelError(_EXPECTED)
    return convert(decoded, scale)


def convert(source: Any, scale: float = 1.0) -> Json:
    """Convert LightGBM's text or XGBoost's object, and return any other object as it is.

    The outputs of a converted model are multiplied by `scale`. Raises UnsupportedModelError.
    """
    if isinstance(source, str) and is_lightgbm(source):
        with _reading("the LightGBM model"):
            return as_document(read_lightgbm(source), scale)
    if is_xgboost(source):
        with _reading("the XGBoost model"):
            return as_document(read_xgboost(source), scale)
    if not isinstance(source, dict):
        raise UnsupportedModelError(_EXPECTED)
    if "tree_info" in source:
        raise UnsupportedModelError("this is LightGBM's dump_model; save the model with save_model")
    return source
