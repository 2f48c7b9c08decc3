"""Reads the bit-packed consent strings: TCF v2 and GPP."""

import base64
from collections.abc import Iterator

TCF_SECTION = 2
US_PRIVACY_SECTION = 6

_MAX_STRING = 16_384
_POLICY_4_REQUIRED_FROM = 16_961_184_000
"""1 October 2023, in tenths of a second."""
_CONSENT_PURPOSES = (1, 3, 4)
_BASIC_ADS = 2
_FORBIDDEN, _NEEDS_CONSENT, _NEEDS_INTEREST = range(3)
_OPTED_OUT = 1
_OPT_OUT_OFFSETS = {
    7: (18, 20, 22),
    **dict.fromkeys((8, 9, 10, 12, 13, 14, 15, 16, 17, 19, 20, 21, 22, 23), (12, 14)),
    **dict.fromkeys((11, 18), (14, 16)),
    **dict.fromkeys((24, 25, 26, 27), (16, 18)),
}
"""For the US national section and the states': the fields on sale, sharing and targeted ads."""
_WITHOUT_GPC = (25, 26, 27)
"""Their second part is about sensitive data, and its first bits can look like a set GPC flag."""
_MAX_SECTION_ID = 4096


class _Bits:
    """Raises ValueError if the text is not base64, or when it runs out."""

    def __init__(self, text: str) -> None:
        text = text.strip().rstrip("=")
        if len(text) > _MAX_STRING:
            raise ValueError("too long")
        data = base64.b64decode(text + "A" * (-len(text) % 4), b"-_", validate=True)
        self._bits = f"{int.from_bytes(data):0{8 * len(data)}b}"[: 6 * len(text)]
        self.offset = 0

    def at(self, offset: int, width: int) -> int:
        if offset + width > len(self._bits):
            raise ValueError("too short")
        return int(self._bits[offset : offset + width] or "0", 2)

    def read(self, width: int) -> int:
        self.offset += width
        return self.at(self.offset - width, width)

    def fibonacci(self) -> int:
        total, weight, next_weight, previous = 0, 1, 2, 0
        while not ((bit := self.read(1)) and previous):
            if weight > _MAX_SECTION_ID:
                raise ValueError("too large")
            total += bit * weight
            weight, next_weight, previous = next_weight, weight + next_weight, bit
        return total

    def range_list_has(self, vendor: int) -> bool:
        found = False
        for _ in range(self.read(12)):
            is_range, first = self.read(1), self.read(16)
            last = self.read(16) if is_range else first
            found |= first <= vendor <= last
        return found

    def vendor_section_has(self, vendor: int) -> bool:
        most, is_range = self.read(16), self.read(1)
        if is_range:
            return self.range_list_has(vendor)
        field = self.read(most)
        return vendor <= most and bool(field >> (most - vendor) & 1)


def tcf_permits(text: str, vendor: int) -> bool:
    """Whether a valid TC string lets the vendor store an id, and pick ads by a profile."""
    try:
        bits = _Bits(text.partition(".")[0])
        is_current = bits.at(132, 6) >= 4 or bits.at(6, 36) < _POLICY_4_REQUIRED_FROM
        if bits.at(0, 6) != 2 or not bits.at(138, 1) or not is_current:
            return False
        bits.offset = 213
        has_consent, has_interest = bits.vendor_section_has(vendor), bits.vendor_section_has(vendor)
        restrictions = set()
        for _ in range(bits.read(12)):
            restriction = bits.read(6), bits.read(2)
            if bits.range_list_has(vendor):
                restrictions.add(restriction)
    except ValueError:
        return False

    def allowed(purpose: int, signal_offset: int, ruled_out_by: int) -> bool:
        barred = {(purpose, _FORBIDDEN), (purpose, ruled_out_by)} & restrictions
        return bool(bits.at(signal_offset + purpose, 1)) and not barred

    def consented(purpose: int) -> bool:
        return has_consent and allowed(purpose, 151, _NEEDS_INTEREST)

    by_interest = has_interest and allowed(_BASIC_ADS, 175, _NEEDS_CONSENT)
    return all(map(consented, _CONSENT_PURPOSES)) and (consented(_BASIC_ADS) or by_interest)


def _section_ids(header: str, most: int) -> Iterator[int]:
    bits = _Bits(header)
    if bits.read(6) != 3:
        raise ValueError("not a GPP header")
    bits.read(6)
    last = 0
    for _ in range(bits.read(12)):
        is_range = bits.read(1)
        first = last + bits.fibonacci()
        last = first + bits.fibonacci() if is_range else first
        yield from range(first, min(last, first + most) + 1)


def gpp_sections(text: str) -> dict[int, str] | None:
    """The sections of a GPP string by id, or None if it cannot be read."""
    if len(text) > _MAX_STRING:
        return None
    header, *sections = text.split("~")
    try:
        return dict(zip(_section_ids(header, len(sections)), sections, strict=True))
    except ValueError:
        return None


def us_privacy_opts_out(text: str) -> bool:
    text = text.strip()
    return len(text) == 4 and text[0] == "1" and text[2] in "Yy"


def gpp_section_opts_out(section: int, text: str) -> bool:
    """For any section but TCF's. One that this bidder cannot read counts as an opt-out."""
    if section == US_PRIVACY_SECTION:
        return us_privacy_opts_out(text)
    if section not in _OPT_OUT_OFFSETS:
        return True
    core, *subsections = text.split(".")
    try:
        bits = _Bits(core)
        has_gpc = section not in _WITHOUT_GPC and any(
            _Bits(subsection).at(0, 3) == 0b011 for subsection in subsections
        )
        return has_gpc or any(bits.at(at, 2) == _OPTED_OUT for at in _OPT_OUT_OFFSETS[section])
    except ValueError:
        return True
