"""Checks privacy strings that come without a bid request, by the rules that bids follow."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from app.catalog.schema.sections import Privacy
from app.engine.consent.bits import MOST_CHARACTERS
from app.engine.consent.gpp import section_bit
from app.engine.consent.records import (
    TCF_VENDORS,
    VERDICT_FIELDS,
    ConsentState,
    PrivacySignal,
    new_consent_state,
)
from app.engine.consent.vendors import tcf_vendors
from app.engine.consent.verdict import judge_signals
from app.engine.text.buffer import TextBuffer
from app.engine.text.spans import Span
from app.engine.text.unicode import Texts
from bidder_core.jit.decorators import NONE, Array, kernel, record


class Consent(NamedTuple):
    """What some privacy signals allow."""

    privacy_signal: PrivacySignal
    gdpr_applies: bool
    may_attribute: bool
    may_locate: bool

    @property
    def may_track(self) -> bool:
        """Whether the user's id and data may be used."""
        return self.privacy_signal is PrivacySignal.NONE


@kernel
def _judge(
    buffer: TextBuffer, state: ConsentState, vendors: Array, flag: int, verdict: Array
) -> None:
    """Write the verdict on the signals in the state."""
    judge_signals(buffer, state, vendors[0], flag, verdict[0])


class ConsentChecker:
    """Checks the signals that a URL's parameters carry. Its first check compiles its kernel."""

    def __init__(self) -> None:
        self._texts, self._state = Texts(()), new_consent_state()
        self._verdict = np.zeros(1, record(**VERDICT_FIELDS))

    def check(
        self,
        privacy: Privacy,
        *,
        gdpr: bool | None = None,
        gdpr_consent: str = "",
        gpp: str = "",
        gpp_sid: Iterable[int] = (),
        us_privacy: str = "",
        has_gpc: bool = False,
    ) -> Consent:
        """Return what these signals allow a bidder whose catalog has this `privacy` section."""
        buffer, signals = self._texts.buffer, self._state.signals
        buffer.state["used"] = 0
        signals["gdpr"] = NONE if gdpr is None else gdpr
        signals["section_ids"] = sum({*map(section_bit, gpp_sid)})
        signals["tc_strings"][0, 0] = self._span(gdpr_consent)
        signals["gpp_strings"][0, 0] = self._span(gpp)
        signals["us_privacy_strings"][0, 0] = self._span(us_privacy)
        flag = PrivacySignal.GPC if has_gpc else PrivacySignal.NONE
        vendors = np.array([tcf_vendors(privacy)], TCF_VENDORS)
        _judge(buffer, self._state, vendors, flag.value, self._verdict)
        signal, *answers = self._verdict[0].tolist()
        return Consent(PrivacySignal(signal), *map(bool, answers))

    def _span(self, text: str) -> Span:
        """Add a text to the buffer. One that is cut to fit is still too long to be read."""
        return self._texts.append(text[: 4 * MOST_CHARACTERS].encode(errors="replace"))
