"""Reads TC strings and GPP strings. A string's permissions are a set of the words below."""

import base64
from collections.abc import Iterator
from typing import NamedTuple

from app.engine.consent import us_layouts
from app.engine.consent.us_layouts import Field

TCF_SECTION, CANADA_SECTION, US_PRIVACY_SECTION = 2, 5, 6
NOTHING, EVERYTHING = frozenset(), frozenset({"track", "attribute", "locate"})

_MAX_STRING = 16_384
_POLICY_4_REQUIRED_FROM, _DISCLOSURE_REQUIRED_FROM = 16_961_184_000, 17_723_232_000
"""1 October 2023 and 1 March 2026, in tenths of a second."""
_FORBIDDEN, _NEEDS_CONSENT, _NEEDS_INTEREST = range(3)
_MAX_FIBONACCI_WEIGHT = 2**16


class Vendor(NamedTuple):
    id: int | None
    interests: list[int] = ()
    flexible: list[int] = ()


class _Bits:
    """Raises ValueError if the text is not base64, or when it runs out."""

    def __init__(self, text: str) -> None:
        text = text.rstrip("=")
        if len(text) > _MAX_STRING or "=" in text:
            raise ValueError("too long, or padded in the middle")
        data = base64.b64decode(text + "A" * (-len(text) % 4), b"-_", validate=True)
        self._bits = f"{int.from_bytes(data):0{8 * len(data)}b}"[: 6 * len(text)]
        self.offset, self.size = 0, 6 * len(text)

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
            if weight > _MAX_FIBONACCI_WEIGHT:
                raise ValueError("too large")
            total += bit * weight
            weight, next_weight, previous = next_weight, weight + next_weight, bit
        return total

    def fixed_ranges(self) -> Iterator[range]:
        for _ in range(self.read(12)):
            is_range, first = self.read(1), self.read(16)
            yield range(first, (self.read(16) if is_range else first) + 1)

    def fibonacci_ranges(self) -> Iterator[range]:
        last = 0
        for _ in range(self.read(12)):
            is_range = self.read(1)
            first = last + self.fibonacci()
            last = first + self.fibonacci() if is_range else first
            yield range(first, last + 1)

    def vendor_section_has(self, vendor: int, is_fibonacci: bool = False) -> bool:
        highest, has_ranges = self.read(16), self.read(1)
        if has_ranges:
            ranges = [*(self.fibonacci_ranges() if is_fibonacci else self.fixed_ranges())]
            if is_fibonacci and (ranges[-1][-1] if ranges else 0) != highest:
                raise ValueError("the ranges do not end at the highest id")
            return any(vendor in ids for ids in ranges)
        field = self.read(highest)
        if is_fibonacci and highest and not field & 1:
            raise ValueError("the bits do not end at the highest id")
        return vendor <= highest and bool(field >> (highest - vendor) & 1)


def _tcf_permissions(bits, vendor, needed, features_at, is_fibonacci=False):
    """The vendor sections come next."""
    has_consent, has_interest = (bits.vendor_section_has(vendor.id, is_fibonacci) for _ in "ab")
    restrictions = set()
    for _ in range(bits.read(12)):
        restriction = bits.read(6), bits.read(2)
        if is_fibonacci:
            is_ours = bits.vendor_section_has(vendor.id, is_fibonacci)
        else:
            is_ours = [ids for ids in bits.fixed_ranges() if vendor.id in ids]
        restrictions |= {restriction} if is_ours else set()

    def is_lawful(purpose):
        basis = _NEEDS_INTEREST if purpose in vendor.interests else _NEEDS_CONSENT
        demands = {kind for number, kind in restrictions if number == purpose and kind < 3}
        if _FORBIDDEN in demands or len(demands) > 1:
            return False
        if demands - {basis}:
            if purpose not in vendor.flexible:
                return False
            (basis,) = demands
        if basis == _NEEDS_CONSENT:
            return has_consent and bits.at(features_at + 11 + purpose, 1)
        return has_interest and bits.at(features_at + 35 + purpose, 1)

    if not all(map(is_lawful, needed)):
        return NOTHING
    extras = {"attribute": is_lawful(7), "locate": bits.at(features_at, 1)}
    return {"track", *(name for name, is_allowed in extras.items() if is_allowed)}


def _is_disclosed(segments, vendor_id, is_required):
    for segment in segments:
        try:
            bits = _Bits(segment)
            if bits.read(3) != 1 or not (is_required or bits.at(3, 16)):
                continue
        except ValueError:
            continue
        return bits.vendor_section_has(vendor_id)
    return not is_required


def european_permissions(text: str, vendor: Vendor):
    core, *segments = text.strip().split(".")
    try:
        bits = _Bits(core)
        made_at = max(bits.at(6, 36), bits.at(42, 36))
        is_current = bits.at(132, 6) >= 4 or made_at < _POLICY_4_REQUIRED_FROM
        if not vendor.id or bits.at(0, 6) != 2 or not bits.at(138, 1) or not is_current:
            return NOTHING
        if not _is_disclosed(segments, vendor.id, made_at >= _DISCLOSURE_REQUIRED_FROM):
            return NOTHING
        bits.offset = 213
        return _tcf_permissions(bits, vendor, (1, 2, 3, 4), 140)
    except ValueError:
        return NOTHING


def canadian_permissions(text: str, vendor: Vendor):
    for is_fibonacci in (True, False):
        try:
            bits = _Bits(text.partition(".")[0])
            if not vendor.id or bits.at(0, 6) != 1:
                return NOTHING
            bits.offset = 199
            return _tcf_permissions(bits, vendor, (2, 3, 4), 139, is_fibonacci)
        except ValueError:
            continue
    return NOTHING


def gpp_sections(text: str) -> dict[int, str] | None:
    """The sections of a GPP string by id, or None if it cannot be read."""
    header, *sections = text.strip().split("~")
    if header.startswith("C") and not sections:
        return {TCF_SECTION: header}
    try:
        bits = _Bits(header.partition(".")[0])
        if len(text.strip()) > _MAX_STRING or bits.read(6) != 3:
            return None
        bits.read(6)
        ids = (n for run in bits.fibonacci_ranges() for n in run)
        return dict(zip(ids, map(str.strip, sections), strict=True))
    except ValueError:
        return None


def us_privacy_opts_out(text: str) -> bool:
    data = text.strip().encode()
    return data[:1] == b"1" and data[2:3] in (b"Y", b"y")


def _us_answers(section, text):
    """Return each field with its value. Raises ValueError."""
    parts = [*map(_Bits, text.split("."))]
    version = parts[0].read(6)
    if section < us_layouts.FIRST_WITH_HEADER:
        if version not in ((1, 2) if section == 7 else (1,)):
            raise ValueError("an unknown version")
    elif version == section:
        if parts.pop(0).read(6) != 1 or not parts:
            raise ValueError("an unknown version, or no core")
        parts[0].read(6)
    core, *subsections = parts
    is_short = section == 7 and core.size <= 66
    layout = us_layouts.SHORT_NATIONAL if is_short else us_layouts.LAYOUTS[section]
    answers = {(field, core.read(2)) for field in layout}
    for bits in subsections:
        if section >= us_layouts.FIRST_WITH_SENSITIVE_SUBSECTION:
            answers |= {(field, bits.read(2)) for field in us_layouts.SENSITIVE_SUBSECTION}
        elif bits.at(0, 3) == 0b011:
            answers.add(("gpc", 1))
    return answers


def us_section_permissions(section: int, text: str):
    try:
        answers = _us_answers(section, text) if section in us_layouts.LAYOUTS else None
    except ValueError:
        return NOTHING
    if answers is None:
        return NOTHING

    def has(field, *values):
        return any((field, value) in answers for value in values)

    choices = (Field.SALE, Field.SHARING, Field.TARGETING)
    notices = (Field.SALE_NOTICE, Field.SHARING_NOTICE, Field.TARGETING_NOTICE)
    if (
        any(
            has(choice, 1, 3) or has(notice, 2, 3) or (has(choice, 2) and has(notice, 0))
            for choice, notice in zip(choices, notices, strict=True)
        )
        or has(Field.GENERAL_NOTICE, 2, 3)
        or (has(Field.SHARING, 2) and has(Field.GENERAL_NOTICE, 0))
        or has("gpc", 1)
        or has(Field.CHILD, 1, 2, 3)
        or has(Field.TEENAGER, 1, 3)
        or has(Field.OTHER_USES, 2, 3)
        or has(Field.COVERED, 0, 3)
        or has(Field.SERVICE_PROVIDER, 1, 3)
        or has(Field.MODE, 2, 3)
    ):
        return NOTHING
    refuses_location = (
        has(Field.LOCATION, 1, 3)
        or has(Field.SENSITIVE_NOTICE, 2, 3)
        or (has(Field.LOCATION, 2) and has(Field.SENSITIVE_NOTICE, 0))
    )
    return EVERYTHING - {"locate"} if refuses_location else EVERYTHING


def section_permissions(section: int, text: str, canadian_vendor: Vendor):
    """For any section but Europe's. One that this bidder cannot read allows nothing."""
    if section == US_PRIVACY_SECTION:
        return NOTHING if us_privacy_opts_out(text) else EVERYTHING
    if section == CANADA_SECTION:
        return canadian_permissions(text, canadian_vendor)
    return us_section_permissions(section, text)
