"""The flat arrays that hold all the models of a catalog."""

from enum import IntEnum, auto
from typing import NamedTuple

from bidder_core.jit.decorators import Array, record
from bidder_core.models.ensembles.tables import EnsembleTables


class ModelSlot(IntEnum):
    """Where a model can be attached to a line item. Those that price a bid come first."""

    EXPECTED_VALUE = 0
    EV_CLICK = auto()
    CLICK_IMP = auto()
    EV_CONV = auto()
    CONV_IMP = auto()
    CONV_CLICK = auto()
    CADENCE = auto()
    BID_MODIFIER = auto()
    CREATIVE_SELECTION = auto()
    NONVALUATION = auto()


VALUATION_SLOTS = ModelSlot.CREATIVE_SELECTION.value

# Compiled code can index an array with a plain integer, but not with a member of an enum.
EXPECTED_VALUE = ModelSlot.EXPECTED_VALUE.value
EV_CLICK = ModelSlot.EV_CLICK.value
CLICK_IMP = ModelSlot.CLICK_IMP.value
EV_CONV = ModelSlot.EV_CONV.value
CONV_IMP = ModelSlot.CONV_IMP.value
CONV_CLICK = ModelSlot.CONV_CLICK.value
CADENCE = ModelSlot.CADENCE.value
BID_MODIFIER = ModelSlot.BID_MODIFIER.value


class PredictorType(IntEnum):
    SCALAR = 0
    LOOKUP = auto()
    HASHED = auto()


# A jump in a tree is the index of a test, or the bitwise complement of the index of a leaf.
# A test jumps to `yes` if the value is in [low, high], else to `no`. If it has a `case_filter`,
# `yes` is its first case, and the jump is that of the case that holds the value, else `no`. The
# filter has the `filter_bit` of each value that a case may hold, so most others skip the search.
TEST = record(low="f8", high="f8", feature="i4", yes="i4", no="i4", case_filter="u4")
CASE = record(low="f8", high="f8", jump="i4", count="i4")
LEAF = record(value="f8", compute="i4", weights="i4")
COMPUTE = record(factor="f8", offset="f8", low="f8", high="f8", feature="i4")
WEIGHT_TABLE = record(start="i8", mask="i8")

DESCRIPTOR = record(default="f8", feature="i4", range_log="i1", bucket_log="i1", categorical="?")
PREDICTOR = record(
    weight="f8",  # a scalar's coefficient, or a table's default
    bucket_mask="u8",
    seed="u4",
    first_descriptor="i4",
    table_start="i4",
    table_mask="i4",
    descriptor_count="i2",
    predictor_type="i2",
)
MODEL = record(
    highest="f8",  # no output is above it
    kind="i1",  # a ModelKind
    is_tree="?",  # the look-ahead can follow it from `root`
    root="i4",
    first_predictor="i4",
    end_predictor="i4",
    first_descriptor="i4",
    end_descriptor="i4",
    first_input="i4",  # in `inputs`: the models whose outputs it needs, deepest first
    end_input="i4",
    output_feature="i4",
    ensemble="i4",  # its row in `ensembles`, or NONE for another kind
    beta0="f8",
    scale="f8",
    offset="f8",
    low="f8",
    high="f8",
)


class ModelTables(NamedTuple):
    models: Array
    inputs: Array
    tests: Array
    cases: Array
    leaves: Array
    computes: Array
    weight_tables: Array
    """For each leaf with `creatives`, a table in `cells` of weights by creative id."""
    predictors: Array
    descriptors: Array
    cells: Array
    keys: Array
    """Room for the keys of one predictor."""
    wanted: Array
    """Room for the table keys of several predictors."""
    ensembles: EnsembleTables


def filter_bit(value: float) -> int:
    """Return a value's bit in a `case_filter`. Both Python and compiled code call it."""
    return 1 << (int(min(max(value, -1e18), 1e18)) & 31)
