"""The markets in which an impression is sold: the open auction, and each deal that we may use."""

from app.engine.features.block_lists import split_entries
from app.engine.lookups import Section
from app.engine.text.spans import Span, are_equal, places
from app.engine.text.spelling import host_of
from app.engine.text.tables import look_up_one
from app.engine.workspace import Workspace, endpoint_of, new_mark
from bidder_core.jit.decorators import NONE, Record, step, subroutine


@subroutine
def names_our_seat(work: Workspace, seats: Span) -> bool:
    """Return whether a list of seats has ours at this exchange."""
    seat = endpoint_of(work).seat
    for at in places(seats if seat else 0):
        if are_equal(work.text.data, work.request.items[at], work.lookups.table.text, seat):
            return True
    return False


@step
def _add_market(work: Workspace, count: int, deal_row: int, deal: int, buyer: int) -> int:
    """Add a market to the `count` that are listed, and return the new count."""
    market = work.markets[count]
    market.deal_row, market.deal, market.buyer = deal_row, deal, buyer
    return count + 1


@step
def _add_deal(work: Workspace, count: int, deal_row: int, feature: int) -> int:
    """Add a deal's markets: one for all buyers, or one for each advertiser that it names."""
    deal, mark = work.request.deals[deal_row], new_mark(work)
    seats = deal.wseat or deal.wseats
    if deal.unreadable or (seats and not names_our_seat(work, seats)):
        return count
    if not deal.wadomain:
        return _add_market(work, count, deal_row, feature, NONE)
    for entry in range(split_entries(work, deal.wadomain)):
        host = host_of(work.text, work.entries[entry])
        buyer = look_up_one(work.lookups.table, Section.ADVERTISER.value, work.text.data, host)
        if buyer != NONE and work.marks[buyer] != mark:
            work.marks[buyer], count = mark, _add_market(work, count, deal_row, feature, buyer)
    return count


@step
def list_markets(work: Workspace, marketplace: Record) -> int:
    """Fill `work.markets`, and count them. Only deals that the catalog names are of use.

    Of two deals with one id only the first counts, as a bid could not say which it is for.
    """
    count = 0 if marketplace.private_auction else _add_market(work, 0, NONE, NONE, NONE)
    mark = new_mark(work)
    for row in places(marketplace.deals):
        deal_id = work.request.deals[row].id
        feature = look_up_one(work.lookups.table, Section.DEAL.value, work.text.data, deal_id)
        if feature != NONE and work.marks[feature] != mark:
            work.marks[feature], count = mark, _add_deal(work, count, row, feature)
    return count
