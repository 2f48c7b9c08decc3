"""Recognises a file by its first bytes, so that one of the wrong kind gets one clear message."""

import re
from typing import NamedTuple

START_BYTES = 4096
"""A file's kind is told from this many bytes."""


class FileKind(NamedTuple):
    name: str
    advice: str = ""

    def message(self, expected: str) -> str:
        """Return the error for a file of this kind where another kind is expected."""
        return f"this is {self.name}, not {expected}" + (f"; {self.advice}" if self.advice else "")


_AS_TREES = "give it to a custom model as `trees`, in place of `file`"
_EXPORT = "export it with rtb_bidder.save_model, or as LightGBM's text or XGBoost's JSON"
_SAVE_AS_TABLE = "if it holds a table, save that as .xlsx or CSV"
_SAVE_AS_TEXT = "save it as plain text"

WORKBOOK = FileKind("an Excel workbook")
GZIP = FileKind("a gzip file", "unpack it")
PARQUET = FileKind("a Parquet file", "if it holds a list or segments, save it as CSV")
LIGHTGBM = FileKind("a LightGBM model", _AS_TREES)
XGBOOST = FileKind("an XGBoost model", _AS_TREES)
XGBOOST_BINARY = FileKind("an XGBoost model in a binary format", _AS_TREES)
OWN_ENSEMBLE = FileKind("a tree ensemble", _AS_TREES)
ZIP = FileKind("a zip archive", "unpack it")

CATALOG = FileKind("a catalog", "give it to --config")
BONSAI_TREE = FileKind("a Bonsai tree", "end its name in .bonsai, and give it to a custom model")
LOGIT_MODEL = FileKind(
    "a logit model", "save it as JSON, end its name in .json, and give it to a custom model"
)
ID_MAP = FileKind("an id map")

_TEXT_SIGNATURES = {
    r'\{.*"imp"\s*:\s*\[': FileKind("a bid request", "give it to `bidder explain`"),
    r'(?:\{.*"|(?:.*\n)?)(?:advertisers|line_items)"?\s*:': CATALOG,
    r'(?:\{.*"|(?:.*\n)?)(?:beta0|predictors)"?\s*:': LOGIT_MODEL,
    r"(?:if|switch) [^\n]*:": BONSAI_TREE,
    r"import \w|from [\w.]+ import |def \w+\(": FileKind("Python code"),
    r"[^\n:=(){}\[\]]+[,;\t][^\n:=(){}\[\]]+\n[^\n]*[,;\t]": FileKind("a table"),
}
_SIGNATURES = {
    rb"PK\x03\x04.*(?:opendocument\.spreadsheet|Index/Document\.iwa|xl/workbook\.bin)": FileKind(
        "a spreadsheet in a format other than .xlsx", _SAVE_AS_TABLE
    ),
    rb"PK\x03\x04.*(?:word/|ppt/|opendocument\.)": FileKind("an office document", _SAVE_AS_TEXT),
    rb"PK\x03\x04.*data\.pkl": FileKind("a PyTorch model", _EXPORT),
    rb"PK\x03\x04.*(?:xl/|\[Content_Types\]\.xml|docProps/|_rels/)": WORKBOOK,
    rb"PK\x03\x04": ZIP,
    rb"\xd0\xcf\x11\xe0": FileKind(
        "an old Office file such as .xls, or one with a password", _SAVE_AS_TABLE
    ),
    rb"\x1f\x8b": GZIP,
    rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|\x04\x22\x4d\x18|7z\xbc\xaf|Rar!\x1a": FileKind(
        "a compressed file", "unpack it"
    ),
    rb"PAR1\x15": PARQUET,
    rb"ARROW1\0": FileKind("an Arrow file", _SAVE_AS_TABLE),
    rb"SQLite format 3\0": FileKind("a SQLite database"),
    rb"%PDF-": FileKind("a PDF document", _SAVE_AS_TEXT),
    rb"\{\\rtf": FileKind("a rich text document", _SAVE_AS_TEXT),
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": FileKind("an image"),
    rb"\x80[\x02-\x05]|\x78[\x01\x9c\xda]|\x78\x5e.{0,64}[\x00-\x08\x0e-\x1f]": FileKind(
        "a Python pickle or joblib file", _EXPORT
    ),
    rb"\x93NUMPY|\x89HDF": FileKind("a NumPy or HDF5 file", _EXPORT),
    rb"CBM1.{0,8}\0": FileKind("a CatBoost model", _EXPORT),
    rb"\x08[\x03-\x0f]\x12": FileKind("an ONNX model", _EXPORT),
    rb"\{L\0{7}|binf.{0,8}\0": XGBOOST_BINARY,
    rb"tree\r?\nversion=v\d": LIGHTGBM,
    rb'\s*\{\s*"learner"\s*:': XGBOOST,
    rb'\s*\{\s*"format"\s*:\s*"rtb-bidder-trees"': OWN_ENSEMBLE,
    rb'\s*\{\s*"name"\s*:\s*"tree"\s*,\s*"version"': FileKind(
        "a dump of a LightGBM model", _EXPORT
    ),
    rb'booster\[0\]:|\s*\[\s*\{\s*"nodeid"': FileKind("a dump of an XGBoost model", _EXPORT),
    rb"\|--- ": FileKind("a scikit-learn tree as export_text prints it", _EXPORT),
    rb"version https://git-lfs": FileKind("a Git LFS pointer", "run `git lfs pull`"),
    rb"(?i:\s*<(?:!doctype html|html)[\s>])": FileKind(
        "a web page", "download the file itself, and not the page that shows it"
    ),
    rb"\s*<(?:\?xml|PMML)\s": FileKind("an XML document"),
}
_PATTERNS = [(re.compile(pattern, re.DOTALL), kind) for pattern, kind in _SIGNATURES.items()]
_CONTROL_BYTE = re.compile(rb"[\x01-\x08\x0e-\x19]")
_WIDE_TEXT = re.compile(rb"\xff\xfe|\xfe\xff|\0\0\xfe\xff|[^\0]\0[^\0]|\0[^\0]\0")


def kind_of(start: bytes) -> FileKind | None:
    """Return the kind of file that starts with these bytes, or None for ordinary text."""
    start = start[:START_BYTES].removeprefix(b"\xef\xbb\xbf")
    for pattern, kind in _PATTERNS:
        if pattern.match(start):
            return kind
    has_controls = len(_CONTROL_BYTE.findall(start)) > max(2, len(start) // 50)
    return FileKind("a binary file") if has_controls and not _WIDE_TEXT.match(start) else None


def kind_of_faulty_text(text: str) -> FileKind | None:
    """Return what a text seems to be. It is a guess, so ask only about a text that has errors."""
    start = re.sub(r"(?m)^\s*#.*", "", text[: 4 * START_BYTES]).lstrip()
    found = (kind for sign, kind in _TEXT_SIGNATURES.items() if re.match(sign, start, re.DOTALL))
    return next(found, None)
