"""Ad pods: how many ads and seconds an impression takes, and no advertiser twice in one pod."""

import math

from app.engine.features.values import add_value
from app.engine.lookups import Block
from app.engine.text.spans import Span, are_equal
from app.engine.workspace import Workspace
from bidder_core.decision.context import MAX_WINNERS
from bidder_core.jit.decorators import NONE, Record, step, subroutine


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


@subroutine
def _block_advertisers_in(work: Workspace, pod_id: Span) -> None:
    """Block the advertisers that already have a bid in this pod."""
    text = work.text.data
    for row in range(work.context[0].pod_ads if pod_id != NONE else 0):
        if are_equal(text, work.pod_ads[row].pod_id, text, pod_id):
            add_value(work, work.pod_ads[row].advertiser, float(Block.POD.value))


@step
def _join_pod(work: Workspace, stream: Record) -> None:
    """Hold the impression to the limits of the pod that this video or audio object is in."""
    impression, pod_id = work.scratch.impression[0], _shared_pod_id(stream)
    impression.is_in_pod += _is_dynamic(stream) or pod_id != NONE
    if _is_dynamic(stream):
        most_ads = max(stream.maxseq, 0) or MAX_WINNERS
        impression.pod_ads = min(impression.pod_ads or MAX_WINNERS, most_ads)
        if stream.poddur:
            impression.pod_seconds = min(impression.pod_seconds, stream.poddur)
    _block_advertisers_in(work, pod_id)


@step
def describe_pods(work: Workspace, imp: Record) -> None:
    """Tell the decision about the impression's pods. With video and audio, both limits hold."""
    impression = work.scratch.impression[0]
    impression.is_in_pod, impression.pod_ads, impression.pod_seconds = 0, 0, math.inf
    _join_pod(work, imp.video)
    _join_pod(work, imp.audio)


@step
def note_pod_ad(work: Workspace, imp: Record, advertiser: int) -> None:
    """Remember that this advertiser's label has a bid in the impression's pods."""
    context = work.context[0]
    for pod_id in (_shared_pod_id(imp.video), _shared_pod_id(imp.audio)):
        if pod_id != NONE:
            pod_ad = work.pod_ads[context.pod_ads]
            pod_ad.pod_id, pod_ad.advertiser = pod_id, advertiser
            context.pod_ads += 1
