"""Reads the bytes of a file that was saved in a code page, and not in UTF-8.

A file does not say which code page it has. A word that is spelled as Western European languages
spell is read as Windows-1252. The bytes of any other word are kept as private characters, so that
a comment or an unused column may hold them, and a value that is used can be refused.
"""

import re

_PRIVATE = 0xF7F00
"""An ambiguous byte is kept as the character with this code point plus its value."""
_AMBIGUOUS = re.compile(f"[{chr(_PRIVATE + 0x80)}-{chr(_PRIVATE + 0xFF)}]")
_UNDECODED_WORD = re.compile(r"(?<![A-Za-z])[A-Za-z]*+[\udc80-\udcff][A-Za-z\udc80-\udcff]*")
_CONSONANT = "[b-df-hj-np-tv-xz]"
_WESTERN_WORD = re.compile(
    rf"""(?: [a-z] | [áàäåéíóôöúüß] | [çñ](?=[aeiouãõáéíó]) | ã(?=o) | õ(?=e)
        | (?<={_CONSONANT}) (?: [èæø](?={_CONSONANT}) | ø$ ) | (?<=i)è(?=[gmr]e)
        | [€…\u2018\u2019“”•™\xa0©®°«»·§] | £$ | (?<![a-z])[\u2013—] | [\u2013—](?![a-z]) )+""",
    re.VERBOSE,
)
"""A letter counts only where the same byte is unlikely to be another Latin code page's letter."""


def _is_western(word: str) -> bool:
    """Return whether a word, read as Windows-1252, is spelled as a Western European one is."""
    letters = "".join(filter(str.isalpha, word))
    plain = sum(map(str.isascii, letters))
    is_latin = len(letters) <= 2 * plain + bool(plain) or letters in ("à", "À")
    return is_latin and bool(_WESTERN_WORD.fullmatch(word.lower()))


def _decoded_word(match: re.Match[str]) -> str:
    """Return a word as Windows-1252, or with its ambiguous bytes as private characters."""
    data = match[0].encode("ascii", "surrogateescape")
    if _is_western(word := data.decode("cp1252", "replace")):
        return word
    return "".join(chr(byte if byte < 0x80 else _PRIVATE + byte) for byte in data)


def with_code_page(text: str) -> str:
    """Read the bytes that decoding as UTF-8 with `surrogateescape` left in a text."""
    if text.isascii():
        return text
    try:
        text.encode()
    except UnicodeEncodeError:
        return _UNDECODED_WORD.sub(_decoded_word, text)
    return text


def is_ambiguous(text: str) -> bool:
    """Return whether a text has bytes whose letters depend on the file's code page."""
    return not text.isascii() and bool(_AMBIGUOUS.search(text))


def as_western(text: str) -> str:
    """Return a text with its ambiguous bytes read as Windows-1252."""
    return _AMBIGUOUS.sub(
        lambda match: bytes([ord(match[0]) - _PRIVATE]).decode("cp1252", "replace"), text
    )


def ambiguity(text: str) -> str:
    """Return the message for an ambiguous text. It quotes only the first such word."""
    word = next(filter(is_ambiguous, text.split()))
    return (
        f"the file is not UTF-8, and '{as_western(word)[:40]}' reads differently in each code"
        " page; save the file as UTF-8"
    )
