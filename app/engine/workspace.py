"""All that the compiled steps of a bid read and write, apart from the decision's own context."""

from typing import NamedTuple

from app.engine.byte_cache import ByteCache
from app.engine.consent.records import VERDICT_FIELDS, ConsentState
from app.engine.lookups import Lookups
from app.engine.request.reading import RequestReader
from app.engine.request.record import RequestRecord
from app.engine.text.buffer import TextBuffer
from app.engine.tokens.feedback import FeedbackSigner
from app.engine.tokens.sign import TokenSigner
from bidder_core.decision.context import Scratch
from bidder_core.jit.decorators import Array, Box, Record, kernel, record, step

BATCH = record(
    count="i8",
    endpoint="i8",
    no_bid_reason="i8",  # one that holds for every request, or Reason.BID
    hold_until="i8",
    is_dry_run="i8",  # every match is valued, nothing is spent, and Python sees each impression
    has_gpc_header="i8",  # the requests came with `Sec-GPC: 1`
    takes_protobuf="i8",  # their content type is one that protobuf is sent with
    now="f8",
    received_at="f8",
    earliest_deadline="f8",  # of the requests that got a bid
    at="i8",  # the request in hand; this and the rest start at 0
    bids="i8",
    wants_refill="i8",
    feedback="i8",  # the rows of `feedback` in use
    protobufs="i8",  # how many of the requests were protobuf
)
"""The input and the progress of one call for several requests."""
RESULT = record(
    first_bid="i8",
    deadline="f8",
    request_id="i8",  # a span of the output
    is_protobuf="i8",
    # The traffic sampler reads the rest.
    user="i8",
    is_for_sale="?",  # it could be read, and is no test
    may_track="?",
    may_locate="?",
)
"""What is kept of each request."""
REQUEST_CONTEXT = record(
    **VERDICT_FIELDS,
    currency="i8",  # the row of the bids' currency
    taxonomy="i8",  # that of its lists of categories
    needs_dsa="i8",
    exchange_signal="i8",  # a PrivacySignal that the exchange's dialect has found
    has_provider_consent="i8",  # the exchange says that the user has consented to us, outside TCF
    encoding="i8",  # of the bid in hand
    open_lengths="i8",  # the rows of `open_lengths` in use
    impression="i8",  # the row of the impression in hand
    shared_values="i8",  # how many feature values all the impressions have in common
    pod_ads="i8",  # the rows of `pod_ads` in use
    last_mark="i8",
)
"""What follows from the request in hand."""
MARKET = record(deal_row="i8", deal="i8", buyer="i8")
"""A deal, with its feature and an allowed buyer. In the open auction all three are NONE."""
OFFER_SOURCE = record(medium="i8", deal_row="i8", markup_digest="i8", billing_id="i8")
"""Where in the request an offer comes from."""
POD_AD = record(
    pod_id="i8",
    advertiser="i8",  # its label
    ad="i8",
    separates_categories="i8",  # this and the next are those of the bid's own impression
    separates_media_files="i8",
)
"""A bid in a pod. It keeps its advertiser, and perhaps similar ads, out of the rest of that pod."""
FEEDBACK = record(token="i8", outcome="i8", min_to_win_cpm="f8")
"""What a request says of an earlier bid. The token is a span of the output."""
ENDING = record(size="i8", text=("u1", 248))
"""The last bytes of a response."""
USER_ID = record(text="i8", user="i8", erased_at="f8")
"""One of a request's usable ids: its span, its keyed hash, and its last erasure or -inf."""
MOST_USER_IDS = 3
PENDING_OBJECT = record(first_word="i8", program="i8")


class Callbacks(NamedTuple):
    """The addresses of the Python functions that compiled code calls. `driver.py` has them."""

    fit_formats: int
    make_template: int
    note_value: int
    observe: int


class Users(NamedTuple):
    key: Array
    """The key of the users' hashes, padded to a block."""
    digest: Array
    hashes: Array
    """This and the next are those of the `SegmentStore`."""
    memberships: Array
    live_memberships: Array
    """This and the next are the cells of a `UserTable`."""
    privacy_requests: Array
    ids: Array
    """The USER_ID records of the request in hand."""


class Output(NamedTuple):
    """What a batch leaves."""

    text: TextBuffer
    reasons: Array
    """This and the next two have a row for each request."""
    response_spans: Array
    results: Array
    serials: Array
    """This and the next three have a row for each bid."""
    impressions: Array
    """The place of the bid's impression in its request."""
    line_item_ids: Array
    holds: Array
    feedback: Array
    endings: Array
    """They are indexed by whether a response is protobuf, and by whether it has bids."""
    open_lengths: Array
    """Where each protobuf length that is still to be written goes."""
    double: Array
    """Room for one float, whose bytes protobuf needs."""


class Workspace(NamedTuple):
    batch: Array
    context: Array
    text: TextBuffer
    request: RequestRecord
    reader: RequestReader
    lookups: Lookups
    scratch: Scratch
    users: Users
    logged_texts: Array
    marks: Array
    """For each feature, the last mark that it was given. Marks find repeats without clearing."""
    entries: Array
    """The entries of the block list in hand."""
    consent: ConsentState
    markets: Array
    offer_sources: Array
    pod_ads: Array
    pending_objects: Array
    key: Array
    """The key that is being looked up in one of the next two."""
    fitting_formats: ByteCache
    templates: ByteCache
    signer: TokenSigner
    feedback_signer: FeedbackSigner
    signing_secrets: Array
    output: Output
    callbacks: Callbacks
    has_secure_urls: bool
    decide_address: int


@kernel
def box_workspace(workspace: Workspace) -> Box[Workspace]:
    """Put the workspace in a `Box`. The cache of `box` must name no type from outside the core."""
    return Box(workspace)  # type: ignore[no-untyped-call]


@step
def endpoint_of(work: Workspace) -> Record:
    """Return the exchange that sent the batch."""
    return work.lookups.endpoints[work.batch[0].endpoint]


@step
def result_of(work: Workspace) -> Record:
    """Return the RESULT of the request in hand."""
    return work.output.results[work.batch[0].at]


@step
def new_mark(work: Workspace) -> int:
    """Return a mark that no feature has yet."""
    work.context[0].last_mark += 1
    return int(work.context[0].last_mark)
