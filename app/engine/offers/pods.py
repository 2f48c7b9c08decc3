"""Ad pods: how many ads and seconds an impression takes, and which ads must not share a pod."""

import math

from app.engine.features.values import add_value
from app.engine.lookups import Block
from app.engine.text.spans import Span, are_equal, places
from app.engine.workspace import Workspace
from bidder_core.decision.context import MAX_WINNERS, CatalogTables
from bidder_core.decision.pod_rivals import rival_label_rows
from bidder_core.jit.decorators import NONE, Record, step

_DEDUPE_BY_CATEGORY, _DEDUPE_BY_MEDIA_FILE = 2, 4
"""Values of `poddedupe`. An advertiser, and so a creative, is never in a pod twice."""


@step
def _is_dynamic(stream: Record) -> bool:
    """Return whether one video or audio object is a whole pod, which several ads may fill."""
    return bool(stream.poddur > 0 or stream.maxseq > 0)


@step
def _shared_pod_id(stream: Record) -> Span:
    """Return the id of the pod that other impressions may be in too, or NONE.

    Before OpenRTB 2.6, the impressions of a request's one pod have a sequence number and no id.
    """
    is_shared = stream.podid != 0 or (stream.sequence != 0 and not _is_dynamic(stream))
    return int(stream.podid) if is_shared else NONE


@step
def _block_rivals_in(work: Workspace, catalog: CatalogTables, pod_id: Span) -> None:
    """Block the advertisers that already have a bid in this pod, and the ads too like theirs.

    Two ads are kept apart if either of their impressions asks for it.
    """
    text, impression = work.text.data, work.scratch.impression[0]
    for row in range(work.context[0].pod_ads if pod_id != NONE else 0):
        earlier = work.pod_ads[row]
        if are_equal(text, earlier.pod_id, text, pod_id):
            add_value(work, earlier.advertiser, float(Block.POD.value))
            by_category = (earlier.separates_categories | impression.separates_categories) != 0
            by_file = (earlier.separates_media_files | impression.separates_media_files) != 0
            for at in rival_label_rows(catalog.ads[earlier.ad], by_category, by_file):
                add_value(work, catalog.labels[at], float(Block.POD.value))


@step
def _join_pod(work: Workspace, stream: Record) -> None:
    """Hold the impression to the limits of the pod that this video or audio object is in."""
    impression = work.scratch.impression[0]
    impression.is_in_pod += _is_dynamic(stream) or _shared_pod_id(stream) != NONE
    if _is_dynamic(stream):
        most_ads = max(stream.maxseq, 0) or MAX_WINNERS
        impression.pod_ads = min(impression.pod_ads or MAX_WINNERS, most_ads)
        if stream.poddur:
            impression.pod_seconds = min(impression.pod_seconds, stream.poddur)
    for at in places(stream.poddedupe):
        impression.separates_categories |= work.request.items[at] == _DEDUPE_BY_CATEGORY
        impression.separates_media_files |= work.request.items[at] == _DEDUPE_BY_MEDIA_FILE


@step
def describe_pods(work: Workspace, catalog: CatalogTables, imp: Record) -> None:
    """Tell the decision about the impression's pods. With video and audio, both limits hold."""
    impression = work.scratch.impression[0]
    impression.is_in_pod, impression.pod_ads, impression.pod_seconds = 0, 0, math.inf
    impression.separates_categories = impression.separates_media_files = 0
    _join_pod(work, imp.video)
    _join_pod(work, imp.audio)
    for pod_id in (_shared_pod_id(imp.video), _shared_pod_id(imp.audio)):
        _block_rivals_in(work, catalog, pod_id)


@step
def note_pod_ad(work: Workspace, catalog: CatalogTables, imp: Record, winner: Record) -> None:
    """Remember that a winner's ad has a bid in the impression's pods."""
    context, impression = work.context[0], work.scratch.impression[0]
    for pod_id in (_shared_pod_id(imp.video), _shared_pod_id(imp.audio)):
        if pod_id != NONE:
            pod_ad = work.pod_ads[context.pod_ads]
            pod_ad.pod_id, pod_ad.ad = pod_id, winner.ad
            pod_ad.advertiser = catalog.line_items[winner.line_item].buyer
            pod_ad.separates_categories = impression.separates_categories
            pod_ad.separates_media_files = impression.separates_media_files
            context.pod_ads += 1
