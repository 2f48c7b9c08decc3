"""Makes random trees for `reference.py`, and writes them as Bonsai in every allowed spelling."""

from tests.bidder_core.models.world import CATEGORIES, DEALS, DOCUMENTED_IDS, NUMBERS, SEGMENTS

_NETWORKS = ["10.0.0.1", "10.0.0.0/23", "10.0.2.0/24", "10.0.0.0/8", "192.0.2.8", "192.0.2.0/29"]
_VALUES = CATEGORIES | NUMBERS | {"deal_id": DEALS, "ip_address": _NETWORKS}
_SIGNS = ["=", "!=", "/=", "<", "<=", "=<", ">", ">="]


def _values(rng, feature):
    return rng.choices(_VALUES[feature], k=rng.choice([1, 1, 2, 4]))


def _test(rng, feature):
    kinds = ["present", "absent", "in", "in", "not in", "=", "=", "!=", "/="]
    kind = rng.choice(kinds + ([*_SIGNS, "range", "range"] if feature in NUMBERS else []))
    if kind in ("present", "absent"):
        return ("bare" if kind == "present" and "[" in feature else kind, feature)
    if kind == "range":
        return (kind, feature, *sorted(rng.choices(_VALUES[feature], k=2)))
    values = _values(rng, feature)
    return (kind, feature, values if kind.endswith("in") else values[0])


def _term(rng):
    roll = rng.random()
    if roll < 0.15:
        return ("not", _term(rng))
    if roll < 0.25:
        return (rng.choice(["bare", "present", "absent"]), rng.choice(SEGMENTS))
    if roll < 0.3:
        features = rng.sample(["segment[43].age", "segment[43].value"], rng.randint(1, 2))
        return ("legacy", [(rng.choice(_SIGNS), f, rng.choice(NUMBERS[f])) for f in features])
    return _test(rng, rng.choice(list(_VALUES)))


def _condition(rng):
    if rng.random() < 0.5:
        return _term(rng)
    joined = (rng.choice(["any", "every"]), [_term(rng) for _ in range(rng.randint(1, 3))])
    return ("not", joined) if rng.random() < 0.3 else joined


def _selector(rng, feature):
    if feature not in NUMBERS or rng.random() < 0.5:
        return ("list", _values(rng, feature))
    low, high = sorted(rng.choices(NUMBERS[feature], k=2))
    return ("span", *rng.choice([(low, high), (low, None), (None, high)]))


def _leaf(rng, scale):
    name = rng.choice([None, f"n{rng.randrange(10**6)}"])
    roll = rng.random()
    if roll < 0.05:
        return ("leaf", None, name)
    if roll < 0.3:
        ranges = [(-1, 2), (-1, 5), (0, 2), (1, 9)]
        given = [rng.choice([None, round(rng.uniform(*span), 3) * scale]) for span in ranges]
        return ("leaf", ("compute", rng.choice(list(NUMBERS)), *given), name)
    return ("leaf", round(rng.uniform(-0.1, 4), 4) * scale, name)


def random_tree(rng, depth=3, scale=1):
    """Its leaves are a few times `scale`."""
    if depth == 0 or rng.random() < 0.1:
        return _leaf(rng, scale)
    *children, last = [random_tree(rng, depth - 1, scale) for _ in range(rng.randint(2, 4))]
    feature, roll = rng.choice(list(_VALUES)), rng.random()
    if roll < 0.3:
        return ("switch", feature, [(_selector(rng, feature), child) for child in children], last)
    if roll < 0.45:
        return ("if", [(_test(rng, feature), child) for child in children], last)
    return ("if", [(_condition(rng), child) for child in children], last)


class Writer:
    def __init__(self, rng):
        self._rng = rng
        self._indent = rng.choice(["\t", "  ", "    ", "\u00a0\u00a0"])

    def text(self, tree):
        lines = []
        for line in self._node(tree):
            lines += self._rng.choice([[]] * 12 + [[""], ["  "], ["# if:"], ["\t# a comment"]])
            lines.append(line + self._space())
        return self._rng.choice(["\n", "\r\n"]).join(lines) + self._rng.choice(["", "\n"])

    def _space(self):
        return self._rng.choice(["", "", " "])

    def _number(self, number):
        return "_" if number is None else self._rng.choice([repr(number), f"{number:.17e}"])

    def _literal(self, feature, value):
        if feature in NUMBERS:
            return self._number(value)
        if feature == "ip_address":
            return value
        spellings = [f'"{value}"']
        if value in DOCUMENTED_IDS.get(feature, {}):
            spellings.append(str(DOCUMENTED_IDS[feature][value]))
        if value.isidentifier() or value.isdecimal():
            spellings.append(value)
        if feature not in ("publisher", "deal_id"):
            spellings.append(f'"{value.title()}"')
        return self._rng.choice(spellings)

    def _list(self, feature, values):
        items = f",{self._space()}".join(self._literal(feature, value) for value in values)
        return f"({items}{self._rng.choice(['', '', ','])})"

    def _condition(self, condition):
        match condition:
            case ("not", inner):
                return f"not {self._condition(inner)}"
            case (("any" | "every") as word, terms):
                return f"{word} {', '.join(map(self._condition, terms))}"
            case ("legacy", parts):
                tests = (f"{feature.split('.')[1]} {sign} {n}" for sign, feature, n in parts)
                return f"segment 43 {' '.join(tests)}"
            case ("bare", feature):
                return feature.replace("[", f"{self._space()}[")
            case (word, feature):
                return f"{feature} {word}"
            case ("range", feature, low, high):
                return f"{feature} range{self._space()}({low}, {high})"
            case ("in", feature, [value]) if self._rng.random() < 0.5:
                return f"{feature} in {self._literal(feature, value)}"
            case (("in" | "not in") as word, feature, values):
                return f"{feature} {word} {self._list(feature, values)}"
        sign, feature, value = condition
        return f"{feature}{self._space()}{sign}{self._space()}{self._literal(feature, value)}"

    def _selector(self, feature, kind, *rest):
        if kind == "list":
            return self._list(feature, *rest)
        low, high = ("" if bound is None else bound for bound in rest)
        return f"({low}{self._space()}..{self._space()}{high})"

    def _indented(self, lines):
        return [self._indent + line for line in lines]

    def _block(self, header, node):
        header += f"{self._space()}:"
        if node[0] == "leaf" and isinstance(node[1], float) and not node[2]:
            return self._rng.choice([[f"{header} {node[1]}"], [header, f"{self._indent}{node[1]}"]])
        return [header, *self._indented(self._node(node))]

    def _leaf(self, value, name):
        if isinstance(value, tuple):
            entry = f"value: compute({value[1]}, {', '.join(map(self._number, value[2:]))})"
        else:
            entry = "no_bid" if value is None else self._number(value)
            entry = f"value: {entry}" if name or self._rng.random() < 0.5 else entry
        entries = [entry, f'leaf_name: "{name}"', "is_learn: true"] if name else [entry]
        return self._rng.sample(entries, len(entries))

    def _node(self, node):
        if node[0] == "leaf":
            return self._leaf(*node[1:])
        lines = []
        if node[0] == "if":
            for condition, child in node[1]:
                word = "elif" if lines else "if"
                lines += self._block(f"{word} {self._condition(condition)}", child)
            return lines + self._block("else", node[2])
        _, feature, cases, default = node
        for selector, child in cases:
            lines += self._block(f"case {self._selector(feature, *selector)}", child)
        return [f"switch {feature}:", *self._indented(lines + self._block("default", default))]
