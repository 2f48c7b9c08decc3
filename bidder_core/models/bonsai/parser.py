"""Parses the text of a Bonsai tree, going on after a fault so as to report them all."""

import re
from dataclasses import dataclass, field

from bidder_core.features import Feature, Ref, Vocabulary
from bidder_core.models.bonsai.lexer import LineError
from bidder_core.models.bonsai.statements import HEADERS, Statement, read_statement
from bidder_core.models.bonsai.syntax import Choice, Condition, Fault, Leaf, Node, Tree

MAX_TREE_BYTES = 3 * 2**20
"""A tree's text must be smaller than this."""
MAX_DEPTH = 256
MAX_FAULTS = 500

_MOST_REMEMBERED = 30_000
_BLANKS = " \t\u00a0"
_FIRST_WORD = re.compile(r"[a-z_]*")


@dataclass(slots=True)
class _Line:
    number: int
    indent: str
    text: str
    keyword: str
    children: list["_Line"] = field(default_factory=list)


class _GiveUpError(Exception):
    """The rest of the text is not worth reading."""


class BonsaiParser:
    """Parses trees. It remembers the lines it has read, since generated trees repeat theirs."""

    def __init__(self, vocabulary: Vocabulary) -> None:
        self._vocabulary = vocabulary
        self._statements: dict[tuple[str, Ref | None], Statement] = {}

    def parse(self, text: str) -> Tree:
        """Return the tree that a text describes, with its faults in order."""
        if len(self._statements) > _MOST_REMEMBERED:
            self._statements.clear()
        self._tree = tree = Tree(Leaf(1, 1), [], {}, [])
        self._warned: set[str] = set()
        try:
            size = len(text.encode(errors="replace"))
            if size >= MAX_TREE_BYTES:
                self._give_up(1, f"a tree must be under {MAX_TREE_BYTES:,} bytes, found {size:,}")
            lines = self._nest(text)
            if not lines:
                self._give_up(1, "the tree is empty")
            tree.root = self._node(lines)
        except _GiveUpError:
            pass
        tree.faults.sort()
        return tree

    def _give_up(self, line: int, message: str) -> None:
        """Record an error, and stop parsing."""
        self._tree.faults.append(Fault(line, 1, message))
        raise _GiveUpError

    def _fault(self, line: _Line, message: str, offset: int = 0, is_error: bool = True) -> None:
        """Record an error, or a warning that has not been given yet."""
        if not is_error:
            if message in self._warned or len(self._warned) >= MAX_FAULTS // 2:
                return
            self._warned.add(message)
        column = len(line.indent) + offset + 1
        self._tree.faults.append(Fault(line.number, column, message, is_error))
        if len(self._tree.faults) >= MAX_FAULTS:
            self._give_up(line.number, f"stopped after {MAX_FAULTS} faults")

    def _nest(self, text: str) -> list[_Line]:
        """Hang each line under the line that opens its block."""
        top: list[_Line] = []
        open_blocks: list[list[_Line]] = []
        for number, raw in enumerate(re.split(r"\r\n|\n|\r", text), 1):
            body = raw.lstrip(_BLANKS)
            if not body or body[0] == "#":
                continue
            indent = raw[: len(raw) - len(body)].replace("\u00a0", " ")
            word = _FIRST_WORD.match(body)
            line = _Line(number, indent, body.rstrip(_BLANKS), word[0] if word else "")
            if not open_blocks:
                open_blocks.append(top)
            elif indent != (previous := open_blocks[-1][-1]).indent:
                if indent.startswith(previous.indent):
                    open_blocks.append(previous.children)
                else:
                    self._close_blocks(open_blocks, line)
            if len(open_blocks) > MAX_DEPTH + 1:
                self._give_up(number, f"the tree is nested more than {MAX_DEPTH} levels deep")
            open_blocks[-1].append(line)
        return top

    def _close_blocks(self, open_blocks: list[list[_Line]], line: _Line) -> None:
        """Close blocks until a line's indentation matches an open one."""
        for depth in reversed(range(len(open_blocks))):
            if open_blocks[depth][0].indent == line.indent:
                del open_blocks[depth + 1 :]
                return
        mixed = len(set(line.indent + open_blocks[-1][0].indent)) > 1
        cause = "it mixes tabs and spaces" if mixed else "it matches no open block"
        self._fault(line, f"this line's indentation is ambiguous: {cause}")
        # Guess where the line belongs, so that the lines after it can be checked.
        if line.keyword in ("elif", "else", "case", "default") and len(open_blocks) > 1:
            open_blocks.pop()
        elif open_blocks[-1][-1].keyword in HEADERS and not open_blocks[-1][-1].children:
            open_blocks.append(open_blocks[-1][-1].children)

    def _read(self, line: _Line, switched: tuple[Feature, Ref] | None = None) -> Statement | None:
        """Return a line's statement, or record its fault and return None."""
        key = (line.text, switched[1] if switched else None)
        statement = self._statements.get(key)
        if statement is None:
            try:
                statement = read_statement(line.text, self._vocabulary, switched)
            except LineError as error:
                self._fault(line, error.message, error.offset)
                return None
            self._statements[key] = statement
        for offset, warning in statement.warnings:
            self._fault(line, warning, offset, is_error=False)
        for offset, ref in statement.refs:
            if ref not in self._tree.refs:
                self._tree.refs[ref] = (line.number, len(line.indent) + offset + 1)
        return statement

    def _node(self, lines: list[_Line]) -> Node:
        """Return the one node that the lines of a block make."""
        first = lines[0]
        if first.keyword not in HEADERS:
            return self._leaf(lines)
        if first.keyword != "switch":
            return self._choice(first, lines, "elif", "else", None)
        statement = self._read(first)
        if len(lines) > 1:
            self._fault(lines[1], "text after the end of the node; a block holds one node")
        if not first.children:
            self._fault(first, "'switch' needs indented 'case' lines and a 'default'")
            return Leaf(first.number, 1)
        switched = statement.argument if statement else None
        return self._choice(first, first.children, "case", "default", switched)

    def _choice(
        self,
        opener: _Line,
        lines: list[_Line],
        middle: str,
        last: str,
        switched: tuple[Feature, Ref] | None,
    ) -> Node:
        """Return the node of an `if` or a `switch`. `middle` and `last` are its keywords."""
        branches: list[tuple[Condition, Node]] = []
        otherwise: Node | None = None
        unreadable = False
        for line in lines:
            expected = ("if",) if line is opener else (middle, last)
            # The cases of a faulty switch cannot be read, but their blocks can.
            skip = line.keyword == middle == "case" and switched is None
            statement = None if skip else self._read(line, switched)
            unreadable |= statement is None and line.keyword not in HEADERS
            if statement and otherwise is not None:
                self._fault(line, f"text after the '{last}' block; a block holds one node")
            elif statement and statement.keyword not in expected:
                self._fault(line, "expected " + " or ".join(f"'{word}'" for word in expected))
                unreadable = True

            node: Node = Leaf(line.number, len(line.indent) + 1)
            if line.children:
                if statement and statement.same_line_leaf is not None:
                    self._fault(line.children[0], "this branch has a leaf on its own line already")
                node = self._node(line.children)
            elif statement and statement.same_line_leaf is not None:
                node = Leaf(line.number, len(line.indent) + 1, statement.same_line_leaf)
                self._tree.leaves.append(node)
            elif statement and statement.keyword in expected:
                self._fault(line, "expected an indented block after this line")

            if line.keyword == last:
                otherwise = node
            elif statement:
                branches.append((statement.argument, node))
        if otherwise is None and not unreadable:
            self._fault(opener, f"this '{opener.keyword}' has no '{last}', which is required")
        return Choice(branches, otherwise or Leaf(opener.number, 1))

    def _leaf(self, lines: list[_Line]) -> Node:
        """Return the leaf that the lines of a block describe."""
        leaf = Leaf(lines[0].number, len(lines[0].indent) + 1)
        seen: set[object] = set()
        whole = True
        for line in lines:
            statement = self._read(line)
            if statement is None or statement.keyword in HEADERS:
                if statement and whole:
                    self._fault(line, "text after a leaf; a block holds one node")
                whole = False
                if line.children:
                    self._node(line.children)
                continue
            if line.children:
                self._fault(line.children[0], "unexpected indentation after a leaf")
            keyword, argument = statement.keyword, statement.argument
            entry = (keyword, argument[0]) if keyword == "creative_macros" else keyword
            if entry in seen:
                self._fault(line, f"this leaf has '{keyword}' twice")
            seen.add(entry)
            if keyword == "value":
                leaf.value = argument
            elif keyword == "leaf_name":
                leaf.name = argument
            elif keyword == "creatives":
                leaf.creatives = argument
            elif keyword == "creative_macros":
                leaf.macros[argument[0]] = argument[1]
        if whole:
            self._tree.leaves.append(leaf)
        return leaf
