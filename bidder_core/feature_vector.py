"""The vector of feature values that models read. NaN is a missing value."""

from enum import IntEnum, auto

from bidder_core.features import ALWAYS_READ, FEATURES, Ref, Scope


class KernelFeature(IntEnum):
    """The features that the kernel fills in itself, with their places in the vector."""

    RANDOM1 = 0
    RANDOM2 = auto()
    RANDOM3 = auto()
    ESTIMATED_AVERAGE_PRICE = auto()
    ESTIMATED_CLEARING_PRICE = auto()
    # The rest depend on who is bidding.
    UNIFORM = auto()
    USER_DAY = auto()
    USER_HOUR = auto()
    ADVERTISER_ID = auto()
    ESTIMATED_CLICK_RATE = auto()
    PREDICTED_IAB_VIEW_RATE = auto()
    # The rest describe the chosen creative.
    CREATIVE = auto()
    CREATIVE_SIZE = auto()
    BRAND_CATEGORY = auto()
    MEDIA_TYPE = auto()
    PREDICTED_IAB_VIDEO_VIEW_RATE = auto()
    PREDICTED_VIDEO_COMPLETION_RATE = auto()


FIRST_TEXT_FEATURE = len(KernelFeature)


def text_feature(name: str) -> int:
    """Return the number of a feature that is always read."""
    return FIRST_TEXT_FEATURE + ALWAYS_READ.index(name)


def is_per_line_item(ref: Ref) -> bool:
    """Return whether the feature's value depends on which line item is bidding."""
    if ref.name.upper() in KernelFeature.__members__:
        return KernelFeature[ref.name.upper()] >= KernelFeature.UNIFORM
    return ref.name in FEATURES and FEATURES[ref.name].scope is Scope.HISTORY


class FeatureIndex(dict[Ref, int]):
    """Numbers the features that a catalog uses, after those that all catalogs have."""

    def __init__(self) -> None:
        super().__init__({Ref(own.name.lower()): own.value for own in KernelFeature})
        self.update({Ref(name): text_feature(name) for name in ALWAYS_READ})

    def claim(self, ref: Ref) -> int:
        """Return a feature's number, giving it the next one if it has none."""
        return self.setdefault(ref, len(self))
