"""What a dialect can change. Each member has a default, which is plain OpenRTB."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from app.common.types import Json
from app.engine.workspace import Workspace
from app.openrtb.protobuf_fields import Schema
from bidder_core.jit.decorators import Record, step
from bidder_core.jit.switch import Step

NO_BILLING_ID = 0


class BidDetails(NamedTuple):
    """What a dialect may need, to write its members of a bid."""

    revision: str
    """This and the next two are the ad's."""
    landing_page: str
    restricted_categories: tuple[int, ...]
    billing_id: int
    """What the dialect's `billing_id_for` chose."""
    feedback_token: str
    """It stands for a token that `add_feedback` takes back."""


@step
def _read_nothing(work: Workspace, part: Record) -> None:
    """Leave a request or an impression as it is."""


@step
def _no_billing_id(work: Workspace, imp: Record, source: Record, seconds: int) -> int:
    """Allow every offer."""
    return NO_BILLING_ID


class Dialect(NamedTuple):
    """The first three are compiled steps, and run for every request. The rest run in Python."""

    read_request: Step = _read_nothing
    """It takes the workspace and the request's header, before anything else reads them. It may
    rewrite the record in OpenRTB's own terms, and take feedback."""
    block_ads: Step = _read_nothing
    """It takes the workspace and an impression, and blocks the labels of ads that may not run."""
    billing_id_for: Step = _no_billing_id
    """It takes the workspace, an impression, an OFFER_SOURCE and the ad's length in seconds. It
    returns the id to bid with, NO_BILLING_ID if none is needed, or NONE to refuse the offer."""
    defaults: Mapping[str, Any] = {}
    """Values for the exchange's keys that the catalog leaves out."""
    click_macros: Callable[[dict[str, str], str], dict[str, str]] = lambda values, markup: values
    """It takes the values of a banner's macros and its markup, and returns the values to use."""
    write_bid: Callable[[Json, BidDetails], Json] = lambda bid, details: bid
    """It returns the bid to send. It runs once for each template, and not for each bid."""
    response_members: Callable[[int], Json] = lambda milliseconds: {}
    """It returns further members for every response, given the time since the request came."""
    protobuf_request: Schema = {}
    """This and the next are its extensions' fields, by the message that they extend."""
    protobuf_response: Schema = {}
