"""Writes TC strings and GPP headers from the standards, sharing no code with the reader."""

import string
from datetime import UTC, datetime

ALPHABET = string.ascii_uppercase + string.ascii_lowercase + string.digits + "-_"
VENDOR = 755
FORBIDDEN, NEEDS_CONSENT, NEEDS_INTEREST = 0, 1, 2
RECENTLY = datetime(2026, 6, 1, tzinfo=UTC)


def number(value, width):
    return format(value, f"0{width}b")


def text_of(bits):
    bits += "0" * (-len(bits) % 6)
    return "".join(ALPHABET[int(bits[at : at + 6], 2)] for at in range(0, len(bits), 6))


def bit_field(ids, width):
    return "".join("01"[n in ids] for n in range(1, width + 1))


def runs(ids):
    """[3, 4, 5, 9] is [(3, 5), (9, 9)]."""
    firsts = sorted(n for n in ids if n - 1 not in ids)
    return list(zip(firsts, sorted(n for n in ids if n + 1 not in ids), strict=True))


def range_list(ids):
    entries = [
        "0" + number(first, 16) if first == last else "1" + number(first, 16) + number(last, 16)
        for first, last in runs(ids)
    ]
    return number(len(entries), 12) + "".join(entries)


def vendor_section(ids, as_ranges):
    most = max(ids, default=0)
    return number(most, 16) + ("1" + range_list(ids) if as_ranges else "0" + bit_field(ids, most))


def tc_string(
    purposes=(1, 2, 3, 4, 7),
    vendors=(VENDOR,),
    interest_purposes=(),
    interest_vendors=(),
    restrictions=(),
    *,
    as_ranges=False,
    version=2,
    policy=5,
    is_service_specific=True,
    created=RECENTLY,
    updated=None,
    special_features=(),
    disclosed=(),
):
    """By default, full consent for VENDOR. A restriction is (purpose, type, vendors).

    The disclosed vendors are by default all that the string names. None leaves their segment out.
    """
    dates = "".join(number(int(at.timestamp() * 10), 36) for at in (created, updated or created))
    bits = number(version, 6) + dates + number(10, 12) + number(1, 12) + number(1, 6)
    bits += number(4, 6) + number(13, 6) + number(80, 12) + number(policy, 6)
    bits += "01"[is_service_specific] + "0" + bit_field(special_features, 12)
    bits += bit_field(purposes, 24) + bit_field(interest_purposes, 24)
    bits += "0" + number(3, 6) + number(4, 6)
    bits += vendor_section(vendors, as_ranges) + vendor_section(interest_vendors, as_ranges)
    bits += number(len(restrictions), 12)
    for purpose, kind, restricted in restrictions:
        bits += number(purpose, 6) + number(kind, 2) + range_list(restricted)
    if disclosed is None:
        return text_of(bits)
    told = vendor_section({*disclosed} or {*vendors, *interest_vendors}, as_ranges)
    return f"{text_of(bits)}.{text_of(number(1, 3) + told)}"


def canadian_section(express=(2, 3, 4), implied=(), restrictions=(), *, as_ranges=False):
    """For VENDOR alone, with its lists as the IAB's library wrote them before Fibonacci coding."""
    bits = number(1, 6) + "0" * 145 + bit_field(express, 24) + bit_field(implied, 24)
    bits += 2 * vendor_section({VENDOR}, as_ranges) + number(len(restrictions), 12)
    for purpose, kind, restricted in restrictions:
        bits += number(purpose, 6) + number(kind, 2) + range_list(restricted)
    return text_of(bits + "0" * (-len(bits) % 8))


def fibonacci(value):
    weights = [1, 2]
    while weights[-1] <= value:
        weights.append(weights[-1] + weights[-2])
    bits = ""
    for weight in reversed(weights):
        bits = "01"[weight <= value] + bits
        value -= weight * (weight <= value)
    return bits.rstrip("0") + "1"


def gpp_string(sections):
    """`sections` maps ids to their texts."""
    entries, previous = [], 0
    for first, last in runs(sections):
        offset = fibonacci(first - previous)
        entries.append("0" + offset if first == last else "1" + offset + fibonacci(last - first))
        previous = last
    header = text_of(number(3, 6) + number(1, 6) + number(len(entries), 12) + "".join(entries))
    return "~".join([header, *(sections[n] for n in sorted(sections))])
