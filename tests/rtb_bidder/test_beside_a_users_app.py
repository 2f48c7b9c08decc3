"""This project's package is named `app`, and so are many of its users' own modules."""

import ast
import os
import subprocess
import sys
import tomllib
from pathlib import Path

import grimp
import pytest

from app.catalog.load.loader import example_catalog
from app.common.child_process import module_command

ROOT = Path(__file__).parents[2]
USES_THE_API = f"""
import rtb_bidder
from sklearn.tree import DecisionTreeRegressor

rows = {{"user_hour": [1, 20]}}
tree = DecisionTreeRegressor().fit([[1], [20]], [2, 3])
text = rtb_bidder.to_bonsai(tree, ["user_hour"])
assert list(rtb_bidder.score(text, rows, catalog={str(example_catalog())!r})) == [2, 3]
assert rtb_bidder.open_logs(".").sql("SELECT count(*) FROM bids").fetchall() == [(0,)]
"""


def run_in(folder, *command, search_path=()):
    env = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, (*search_path, ROOT)))}
    done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True, input="")
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


def test_a_users_app_package_can_use_the_api_while_it_is_being_imported(tmp_path):
    (package := tmp_path / "app").mkdir()
    (package / "common.py").write_text("OWNER = 'user'")  # This project has an `app.common` too.
    (package / "catalog.py").write_text("OWNER = 'user'")
    (package / "__init__.py").write_text("import app.common\n" + USES_THE_API)
    script = "import app.catalog, app.common; print(app.catalog.OWNER, app.common.OWNER)"
    assert run_in(tmp_path, sys.executable, "-c", script) == "user user\n"


def test_a_users_app_module_runs_only_when_the_user_imports_it(tmp_path):
    (tmp_path / "app.py").write_text("print('theirs')")
    script = """
import sys, rtb_bidder
print("ours")
import app
print([name for name in sys.modules if name.startswith("app.")])
"""
    assert run_in(tmp_path, sys.executable, "-c", script) == "ours\ntheirs\n[]\n"


def test_no_module_behind_the_api_imports_from_app_when_it_is_called():
    """By then `app` may be the user's."""
    graph = grimp.build_graph("app", "bidder_core", "rtb_bidder", cache_dir=None)
    modules = graph.find_upstream_modules("rtb_bidder", as_package=True)
    modules |= graph.find_descendants("rtb_bidder")
    assert "app.catalog.load.loader" in modules
    late = []
    for module in modules:
        path = ROOT.joinpath(*module.split("."))
        tree = ast.parse(
            (path / "__init__.py" if path.is_dir() else path.with_suffix(".py")).read_text()
        )
        for function in ast.walk(tree):
            if isinstance(function, ast.FunctionDef):
                imports = [
                    n for n in ast.walk(function) if isinstance(n, ast.Import | ast.ImportFrom)
                ]
                late += [
                    module for n in imports if ast.unparse(n).split()[1].split(".")[0] == "app"
                ]
    assert late == []


@pytest.fixture
def folder_with_app(tmp_path):
    (tmp_path / "app.py").write_text("raise SystemExit('the wrong app')")
    return tmp_path


def test_the_command_starts_with_a_users_app_first_on_the_path(folder_with_app):
    entry = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["scripts"]["bidder"]
    (script := folder_with_app / "bidder").write_text(
        "from {} import {}\nmain()".format(*entry.split(":"))
    )
    assert "Usage: bidder " in run_in(folder_with_app, sys.executable, script, "--help")


@pytest.mark.parametrize(
    "arguments", [("app.metrics",), ("app.logs", ".", "60", "1"), ("app.cli", "--help")], ids=str
)
def test_child_processes_start_with_a_users_app_first_on_the_path(folder_with_app, arguments):
    module, *rest = arguments
    output = run_in(folder_with_app, *module_command(module, rest), search_path=["."])
    assert ("Usage:" in output) == (module == "app.cli")
