import os
import subprocess
import sys

SOURCE = """
from collections import namedtuple
from bidder_core.jit import kernel
from bidder_core.kernel_cache import on_first_compile

{0} = namedtuple("{0}", "x")

@kernel
def read(pair):
    return pair.x

with on_first_compile(lambda: print("compiling")):
    print(read({0}(7)))
"""


def test_a_cache_that_names_a_class_of_an_older_version_is_replaced(tmp_path):
    (folder := tmp_path / "package").mkdir()
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    for name in ("Old", "Renamed"):
        (folder / "module.py").write_text(SOURCE.format(name))
        command = sys.executable, "-c", "import package.module"
        assert subprocess.check_output(command, cwd=tmp_path, env=environment) == b"compiling\n7\n"
        (index,) = folder.glob("__pycache__/*.nbi")
        assert name.encode() in index.read_bytes()
