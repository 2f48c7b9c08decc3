"""The cache finds a kernel's imports by a pattern, and must miss none that Python would follow."""

import ast
import re
from pathlib import Path

import app

ROOT = Path(app.__file__).parents[1]


def _is_ours(name):
    return name.partition(".")[0] in ("app", "bidder_core")


def test_files_with_compiled_code_import_ours_only_by_from_at_the_top_level():
    checked, hidden = 0, []
    for path in (*ROOT.glob("app/**/*.py"), *ROOT.glob("bidder_core/**/*.py")):
        text = path.read_text()
        if "bidder_core" in path.parts or re.search(r"^@(kernel|step|subroutine)", text, re.M):
            checked += 1
            for node in ast.walk(ast.parse(text)):
                if isinstance(node, ast.Import):
                    hidden += [(path.name, a.name) for a in node.names if _is_ours(a.name)]
                elif isinstance(node, ast.ImportFrom) and node.col_offset and _is_ours(node.module):
                    hidden.append((path.name, node.module))
    assert checked > 50
    assert hidden == []
