"""Finds this project's `app` package, even where a user's own `app.py` or `app/` comes first.

This package stands apart because it must be importable before anything of `app` is. Run as a
script, it is `python -m` for the module of `app` that its first argument names.
"""

import importlib.util
import runpy
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

_ROOT = Path(__file__).resolve().parents[1]
"""The folder that holds this project's packages."""
_APP_FILE = _ROOT / "app" / "__init__.py"


def main() -> None:
    """Run the `bidder` command."""
    _run_module("app.cli")


@contextmanager
def own_app_package() -> Iterator[None]:
    """Make `app` mean this project's package inside the block, and the user's again afterwards.

    The modules imported in the block go on working, provided that they import nothing more from
    `app` when they are called.
    """
    if _app_is_ours():
        yield
        return
    users_modules = _remove_app_modules()
    try:
        spec = importlib.util.spec_from_file_location("app", _APP_FILE)
        assert spec is not None
        assert spec.loader is not None
        sys.modules["app"] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(sys.modules["app"])
        yield
    finally:
        _remove_app_modules()
        sys.modules.update(users_modules)


def _app_is_ours() -> bool:
    """Return whether `import app` gives this project's package, without importing anything."""
    if "app" in sys.modules:
        file = getattr(sys.modules["app"], "__file__", None)
    else:
        spec = importlib.util.find_spec("app")
        file = spec and spec.origin
    return bool(file) and Path(str(file)).resolve() == _APP_FILE


def _remove_app_modules() -> dict[str, ModuleType]:
    """Take `app` and its submodules out of `sys.modules`, and return them."""
    names = [name for name in list(sys.modules) if name.partition(".")[0] == "app"]
    return {name: sys.modules.pop(name) for name in names}


def _run_module(module: str) -> None:
    """Run a module of `app` as the program. Processes that it spawns inherit the search path."""
    if not _app_is_ours():
        sys.path.insert(0, str(_ROOT))
    runpy.run_module(module, run_name="__main__")


if __name__ == "__main__":
    _run_module(sys.argv.pop(1))
