"""Recognises the rows that reports add to their data: totals, subtotals and footers."""

import re
from collections.abc import Sequence

_TOTAL = (
    "(?:grand |sub[ -]?|overall |report )?totals?|sum|summe?|summa|summary|totaal|totale|totalt"
    "|total général|total general|sous-total|gesamt(?:summe|ergebnis)?|zwischensumme|ergebnis"
    "|insgesamt|somme|suma|soma|razem|celkem|toplam|yhteensä|i alt"
    "|итого|всего|合計|合计|总计|総計|합계"
    "|average|avg|mean|median|mittelwert|durchschnitt|moyenne|promedio"
)
_WEAK = "all|overall|count|min|max|minimum|maximum"
_EDGE = r'[,;\t|"\n]'

MAY_HOLD_TOTALS = (
    rf"(?i)(?:^|{_EDGE})[ *=-]*(?:(?:{_TOTAL})[ :(*.]|(?:{_TOTAL}|{_WEAK})(?:{_EDGE}|$))"
    rf"| (?:total|ergebnis) *(?:{_EDGE}|$)"
)
"""CSV text that this does not match has no totals. It is written for both RE2 and Python."""

_ANY_LABEL = re.compile(rf"(?:^|[\n *=-])(?:{_TOTAL}|{_WEAK})(?![^\W_])")
_LABEL = re.compile(rf"[ *=-]*(?:{_TOTAL})[ *.=-]*(?::.*|\(.*\):?)?", re.IGNORECASE)
_LOOSE_LABEL = re.compile(rf"(?:{_TOTAL}) .*|.* (?:total|ergebnis)|{_WEAK}", re.IGNORECASE)
_FOOTER = re.compile(
    r"""(?: (?:report|data|file|list)\ )?
        (?:generated|exported|created|downloaded|printed|updated) (?::|\ (?:on|at|by|from)\b|\ \d).*
      | (?:source|notes?|rows|records|row\ count|date\ range|report\ time|filters?):(?:\ .*)?
      | \(?[\d,.]+\ (?:rows?|records?|results?|items?|entries)\b.* | page\ \d+(?:\ of\ \d+)?
      | end\ of\ (?:report|file|list) | (?:©|copyright\ ).* | confidential | ```\w* | [-=_*]{3,}""",
    re.IGNORECASE | re.VERBOSE,
)
_NO_EARLY_DIGIT = re.compile(r"\n(?:[^\d\n]{3}|[^\d\n]+$)", re.MULTILINE)
_UNIT = re.compile(r"[(\[]?(?:[-\u2013$€£%°]|usd|eur|gbp|cpm|utc|km|deg)[)\]]?", re.IGNORECASE)


def may_have_words(cells: Sequence[str]) -> bool:
    """Return False for a row of only ids, numbers and times. It spares the slower tests."""
    return " " in (text := "\n" + "\n".join(cells)) or bool(_NO_EARLY_DIGIT.search(text))


def is_units(cells: Sequence[str]) -> bool:
    """Return whether a row has only units, or dashes in place of them."""
    return all(map(_UNIT.fullmatch, filter(None, cells)))


def is_total(cell: str) -> bool:
    """Return whether a cell is the label of a row of totals or averages, and nothing else."""
    return bool(_LABEL.fullmatch(cell))


def totals_label(cells: Sequence[str], previous: Sequence[str]) -> int | None:
    """Return which cell labels a row as totals, or None. `previous` is the last row of data.

    A label such as `Total Sports` may be a name. It counts only if the row has fewer cells than
    the data, or if it stands under a number or a date, or if it is Excel's `Sports Total`.
    """
    if not _ANY_LABEL.search("\n".join(cells).lower()):
        return None
    is_sparse = sum(map(bool, cells)) < sum(map(bool, previous))
    for place, cell in enumerate(cells):
        above = previous[place] if place < len(previous) else ""
        is_under_a_number = above[:1].isdigit() and not re.search("[a-su-y]", above.lower())
        is_unlike_data = is_sparse or is_under_a_number or cell.rpartition(" ")[0] == above != ""
        if is_total(cell) or (is_unlike_data and cell != above and _LOOSE_LABEL.fullmatch(cell)):
            return place
    return None


def is_footer(cell: str) -> bool:
    """Return whether a cell has words that only a report's footer has."""
    return bool(_FOOTER.fullmatch(cell))


def is_note(cell: str) -> bool:
    """Return whether a cell that is alone in its row is a footer, a comment or a sentence."""
    is_sentence = " " in cell and not cell[0].isdigit()
    is_comment = cell.startswith("#") and not cell[1:2].isupper()  # #N/A is a failed formula.
    return is_sentence or is_comment or cell.endswith(":") or is_footer(cell)
