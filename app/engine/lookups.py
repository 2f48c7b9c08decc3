"""The tables in which compiled code looks up what a request says.

`serving/lookup_builder.py` fills them.
"""

from enum import IntEnum, auto
from typing import NamedTuple

from app.engine.area_tree import AreaTree
from app.engine.consent.records import TCF_VENDORS
from app.engine.text.tables import TextTable
from bidder_core.features import FEATURES, Scope
from bidder_core.jit.decorators import Array, record


class Section(IntEnum):
    """The sections of the text table, with the values that a text has in each."""

    COUNTRY = 0
    """A code of two or three letters has its row in `countries`."""
    CURRENCY = auto()
    """A code has its row in `currencies`."""
    SEGMENT = auto()
    """An id has the features of its presence, its value and its age, each of which may be NONE.

    Then, for each range of ages that a rule names, it has a feature and the two ends in minutes.
    """
    PROVIDER = auto()
    """A data provider's id or name has the section in which its segments have their feature."""
    SEGMENT_TAXONOMY = auto()
    """A `segtax` has the section in which its segments have their feature."""
    OWN_SEGMENT = auto()
    """An id has the feature that only a loaded segment sets."""
    RESERVED_SEGMENT = auto()
    """An id of the catalog's `own_segments` has 1."""
    EID_SOURCE = auto()
    """A source of extended ids has its place in the catalog's order of preference."""
    DEAL = auto()
    """An id has its own feature or NONE, and then the feature of each deal list that it is in."""
    POSTAL_CODE = auto()
    """A postal code's number has the feature of each list that it is in."""
    ADVERTISER = auto()
    """An advertiser's domain has its label."""
    ADVERTISERS_UNDER = auto()
    """A domain has the label of each advertiser and landing page at or under it."""
    CATEGORY = auto()
    """A code has the row in `categories` of that category, and of each one under it."""
    CONTENT_CATEGORY = auto()
    """A code has the feature of each targeted content category that it is at or under."""
    BUNDLE = auto()
    """An advertised app has its label."""
    CREATIVE_REVISION = auto()
    """The `crid` that a dialect gives an ad has its label."""
    BILLING_IDS = auto()
    """An exchange's id has the billing ids that we may bid with there."""
    LANGUAGE_CODE = auto()
    """A code such as `en` has the label of each language tag that starts with it."""
    LANGUAGE_RANGE = auto()
    """A range such as `zh-hant` has the label of each language tag that it covers."""


class Spelling(IntEnum):
    """How a feature's text is normalised. `app/catalog/vocabulary.py` has the rules in Python."""

    FOLDED = 0
    STRIPPED = auto()
    LANGUAGE = auto()
    AREA = auto()
    CITY = auto()
    OS_VERSION = auto()


class Block(IntEnum):
    """The rule that blocks an ad. A request gives it as the value of one of the ad's labels."""

    BADV = 1
    BCAT = auto()
    ACAT = auto()
    BAPP = auto()
    WLANG = auto()
    SECURE = auto()
    DSA = auto()
    POD = auto()
    JS = auto()
    EXCLUDED_CREATIVES = auto()
    ALLOWED_RESTRICTED_CATEGORY = auto()


class Medium(IntEnum):
    """Each is named after its object in an impression."""

    BANNER = 0
    VIDEO = auto()
    AUDIO = auto()
    NATIVE = auto()


SOURCE_FEATURES = [f for f in FEATURES.values() if f.scope is Scope.REQUEST and not f.keyed]
"""The features that have one source in a request, in the order of their sources' numbers."""
SOURCE = record(
    number="i4",
    feature="i4",  # its place in the feature vector, or NONE if only a list needs it
    id_section="i4",  # the section that has its documented and mapped ids, or NONE
    spelling="i1",
    column="i1",  # its place among the logged texts; all that are not logged share the last
    is_read="?",  # whether the catalog or the logs use it
    is_targeted="?",
    is_listed="?",  # whether a postal code list is in use
)
SOURCES = record(**{feature.name: SOURCE for feature in SOURCE_FEATURES})

SETTINGS = record(
    tcf_vendors=TCF_VENDORS,
    account_currency="i8",  # a row of `currencies`
    default_currency="i8",  # that of a request that names none, or NONE if it has no rate
    names_segment_owners="?",
    lists_eid_sources="?",
    targets_content="?",  # whether a rule names a content category
    uncategorised="i8",  # this and the next five are labels, or NONE if no ad has that one
    insecure="i8",
    needs_script="i8",
    no_dsa="i8",
    renders_dsa="i8",
    leaves_dsa_to_publisher="i8",
    formats_digests=("i8", len(Medium)),  # stands for the creative formats of each medium
)
COUNTRY = record(code="i8", has_gdpr="?", least_utc_offset="i4", most_utc_offset="i4")
CURRENCY = record(code="i8", rate="f8")
"""The rate is the account currency for one unit. Here and above, a code is a span of the table."""
CATEGORY = record(label="i8", taxonomy="i8")
RESTRICTED_CATEGORY = record(id="i8", label="i8")

ENDPOINT = record(
    checksum="i8",
    digest="i8",  # stands for all that a bid's text takes from the exchange
    bills_on=("u1", len(Medium)),
    view_billed_media="i8",  # a bit for each Medium that is billed on its view
    is_price_encrypted="?",
    notice_seconds="i8",
    network_ms="f8",
    auction="i8",  # this and the next two are for a request that does not give its own
    tmax_ms="f8",  # 0 for none
    taxonomy="i8",
    is_secure="?",
    view_risk_premium="f8",
    seller_member_id="f8",  # NaN for none
    dialect="i8",  # a DialectName
    provider_id="i8",  # NONE for none
    id="i8",  # a span of the table
    seat="i8",  # this and the next are spans of the table, which are empty if there is no seat
    seat_member="i8",  # as it is written in a response
)
CHARGES = record(
    line_item_id="i8",
    advertiser_id="i8",
    insertion_order_id="i8",  # or NO_ORDER
    earns_on="i8",  # the Route of the view or the click that earns revenue, or 0 for the bill
    event_nanos="i8",
    markup="f8",
    flat_cpm="f8",  # NaN if each bid's own revenue is charged
)
"""What a bid's token says about its line item."""
AD = record(creative_id="i8", digest="i8", uses_models="?")
"""The digest stands for all that the ad's text follows from, but for the leaves it reaches."""


class Lookups(NamedTuple):
    table: TextTable
    sources: Array
    """One row of SOURCES."""
    settings: Array
    countries: Array
    currencies: Array
    categories: Array
    taxonomy_labels: Array
    """A CATEGORY for each taxonomy of each label that says in which ones an ad has its codes."""
    languages: Array
    """The labels of the languages that a request can block."""
    restricted_categories: Array
    areas: AreaTree
    endpoints: Array
    charges: Array
    """This and the next have a row for each row of the compiled line items, and of the ads."""
    ads: Array
