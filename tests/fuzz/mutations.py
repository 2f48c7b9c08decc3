"""Seeded mutations of JSON documents, bytes, texts and Bonsai trees."""

import copy
import re

ODD_VALUES = [
    *(None, True, False, 0, 1, -1, 2, 3, 15, 0.5, 300.0, -0.0, 1e-9, 1e6, 1e12, 1e308),
    *(2**31, -(2**31), 2**53 + 1, 10**30, [], {}, [None], [[]], [{}], [1, 2], {"a": 1}),
    *("", " ", "0", "1", "-1", "1e3", "nan", "inf", "true", "١٢", "a,b", "EUR", "é☃", "\x00"),
    *("]]>", '"><b>', "${AUCTION_PRICE}", "http://", "[", "{}", "x" * 2000),
]
ODD_BYTES = [b"\x00", b"\xff", b"\xc3", b"\\", b'"', b"\\ud83d", b",", b"-", b"9" * 30, b"e999"]
ODD_BYTES += [b"[" * 70, b"{", b"}", b"]", b"null", b".5", b"0", b"\x1f\x8b", b"\xef\xbb\xbf"]
ODD_CHARACTERS = "AB_-=.~/?&%+ 019azZ\x00é"
ODD_NUMBERS = ["0", "-1", "1", "0.5", "23", "100", "101", "1000", "1e308", "1e-300", "9" * 25, "_"]
ODD_WORDS = ["if", "elif", "else:", "not", "any", "every", "in", "range", "absent", "present"]
ODD_WORDS += [
    "no_bid",
    "(",
    ")",
    ",",
    ":",
    '"',
    "..",
    "#",
    "\t",
    "\n",
    "<",
    ">=",
    "!=",
    "[",
    '"<&"',
]
ODD_WORDS += ["user_hour", "country", "segment[41].age", "uniform", "advertiser.recency", "size"]


def _slots(value):
    """Every container in a document, with each of its keys."""
    if isinstance(value, dict | list):
        for key in list(value) if isinstance(value, dict) else range(len(value)):
            yield value, key
            yield from _slots(value[key])


def mutated_document(random, document):
    document = copy.deepcopy(document)
    for _ in range(random.choice([1, 1, 2, 4])):
        slots = list(_slots(document))
        (holder, key), (donor, donor_key) = random.choice(slots), random.choice(slots)
        match random.randrange(8):
            case 0:
                del holder[key]
            case 1:
                holder[key] = [holder[key]] * random.choice([1, 1, 2])
            case 2:
                holder[key] = str(holder[key])
            case 3:
                holder[key] = copy.deepcopy(donor[donor_key])
            case 4 if isinstance(holder, dict) and isinstance(donor, dict):
                holder[donor_key] = copy.deepcopy(donor[donor_key])
            case 4 if isinstance(holder, list):
                holder.append(copy.deepcopy(holder[key]))
            case _:
                holder[key] = copy.deepcopy(random.choice(ODD_VALUES))
    return document


def _spliced(random, sequence, odd_piece):
    """A few cuts, repeats, insertions and replacements, in bytes, a text or a list."""
    for _ in range(random.choice([1, 1, 2, 4])):
        start = random.randrange(len(sequence) + 1)
        end = start + random.choice([1, 1, 2, 8])
        middle = [sequence[:0], sequence[start:end] * 2, odd_piece() + sequence[start:end]]
        middle.append(odd_piece() + sequence[start + 1 : end])
        tail = sequence[end:] if random.random() < 0.95 else sequence[:0]
        sequence = sequence[:start] + random.choice(middle) + tail
    return sequence


def mutated_bytes(random, data):
    return _spliced(random, data, lambda: random.choice([*ODD_BYTES, *[random.randbytes(1)] * 9]))


def mutated_text(random, text):
    if random.random() < 0.5:  # It keeps its length, and so its layout.
        at = random.randrange(len(text))
        return text[:at] + random.choice(ODD_CHARACTERS + text) + text[at + 1 :]
    return _spliced(random, text, lambda: random.choice(ODD_CHARACTERS))


def mutated_tree(random, tree):
    match random.randrange(5):
        case 0:
            return mutated_bytes(random, tree.encode()).decode(errors="replace")
        case 1:
            lines = tree.splitlines(keepends=True)
            return "".join(_spliced(random, lines, lambda: [random.choice(lines)]))
        case 2:
            tokens = re.findall(r"[\w.]+|\s+|.", tree)
            return "".join(_spliced(random, tokens, lambda: [random.choice(ODD_WORDS)]))
    number = random.choice(list(re.finditer(r"\d+(\.\d+)?", tree)))
    return tree[: number.start()] + random.choice(ODD_NUMBERS) + tree[number.end() :]
