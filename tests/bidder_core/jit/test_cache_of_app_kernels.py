import subprocess
import sys

STEP = """
from bidder_core.jit.decorators import step

@step
def price():
    return {}
"""
KERNEL = """
from app.steps import price
from bidder_core.jit.cache import on_first_compile
from bidder_core.jit.decorators import kernel

@kernel
def bid():
    return price()

with on_first_compile(lambda: print("compiling")):
    print(bid())
"""


def test_a_kernel_expires_with_a_step_that_it_imports_through_a_package(tmp_path, monkeypatch):
    (steps := tmp_path / "app" / "steps").mkdir(parents=True)
    (steps.parent / "__init__.py").touch()
    (steps.parent / "kernels.py").write_text(KERNEL)
    (steps / "__init__.py").write_text("from app.steps.pricing import price\n")
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    command = sys.executable, "-B", "-c", "import app.kernels"
    for price, printed in ((1, "compiling\n1\n"), (1, "1\n"), (2, "compiling\n2\n")):
        (steps / "pricing.py").write_text(STEP.format(price))
        assert subprocess.check_output(command, cwd=tmp_path, text=True) == printed
