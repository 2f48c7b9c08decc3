"""The kernels' cache, as a new process sees it. Each start is forked from one that has numba."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

STEP = """
from bidder_core.jit.decorators import step

@step
def price():
    return {}
"""
KERNELS = """
from collections import namedtuple
from app.steps import price
from bidder_core.jit.decorators import kernel

Pair = namedtuple("Pair", "x")

@kernel
def bid(pair):
    return price() * pair.x

@kernel
def other():
    return 0
"""
# For each line of input, a child imports the kernels, calls them, and prints what the cache did.
STARTER = """
import importlib, os, sys, traceback
import numba
from bidder_core.jit.cache import observed_by
from bidder_core.jit.decorators import kernel, step
numba.njit(lambda: 1)()
for line in sys.stdin:
    if os.fork():
        os.wait()
        continue
    try:
        folder, cache = line.split()
        sys.path.insert(0, folder)
        numba.config.reload_config = lambda: None
        numba.config.CACHE_DIR = cache.strip("-")
        os.environ["XDG_CACHE_HOME"] = folder + "/home"
        if os.geteuid() == 0:
            os.seteuid(65534)  # Permissions do not bind root.
        events = []
        with observed_by(lambda event, name: events.append(f"{name[12:]}:{event.name.lower()}")):
            from app.kernels import Pair, bid, other
            price = bid(Pair(1)) + other()
        print(price, *(event for event in events if "compiling" not in event), flush=True)
    except BaseException:
        print(repr(traceback.format_exc()), flush=True)
    os._exit(0)
"""
COMPILED, LOADED = "1 bid:compiled other:compiled", "1 bid:loaded other:loaded"


@pytest.fixture(scope="module")
def starter(tmp_path_factory):
    with subprocess.Popen(
        (sys.executable, "-B", "-c", STARTER),
        cwd=tmp_path_factory.mktemp("starter"),
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as process:
        yield process


class Project:
    def __init__(self, folder, starter):
        self.folder, self.cache, self._starter = folder, folder / "cache", starter
        (folder / "app" / "steps").mkdir(parents=True)
        self.write("__init__.py", "")
        self.write("kernels.py", KERNELS)
        self.write("steps/__init__.py", "from app.steps.pricing import price\n")
        self.write("steps/pricing.py", STEP.format(1))
        self.allow_writing(True)

    def write(self, name, text):
        (self.folder / "app" / name).write_text(text)

    def allow_writing(self, is_allowed):
        for path in (self.folder, *self.folder.rglob("*")):
            path.chmod(0o777 if is_allowed else 0o555)

    def start(self):
        print(self.folder, self.cache, file=self._starter.stdin, flush=True)
        return self._starter.stdout.readline().strip()


@pytest.fixture
def project(starter):
    folder = Path(tempfile.mkdtemp())  # pytest's own folders are closed to other users.
    yield (made := Project(folder, starter))
    made.allow_writing(True)
    shutil.rmtree(folder)


@pytest.fixture(params=["chosen folder", "beside the source"])
def warm(project, request):
    if request.param == "beside the source":
        project.cache = "-"
    assert project.start() == COMPILED
    return project


def test_editing_a_step_that_is_imported_through_a_package_expires_the_kernel(warm):
    assert warm.start() == LOADED
    warm.write("steps/pricing.py", STEP.format(2))
    assert warm.start() == "2 bid:compiled other:compiled"
    assert warm.start() == "2 bid:loaded other:loaded"


def _with_a_flipped_bit(data):
    at = data.index(b"\x7fELF") + 100 if b"\x7fELF" in data else len(data) // 2
    return data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]


def test_a_damaged_file_compiles_only_its_own_kernel_again(warm):
    (file,) = warm.folder.rglob("*.bid.*")
    for damage in (lambda _: b"", lambda d: d[:-9], lambda d: bytes(len(d)), _with_a_flipped_bit):
        file.write_bytes(damage(file.read_bytes()))
        assert warm.start() == "1 bid:damaged bid:compiled other:loaded"
        assert warm.start() == LOADED


def test_a_warm_cache_that_is_read_only_is_loaded(warm):
    warm.allow_writing(False)
    assert warm.start() == LOADED


def test_what_a_read_only_cache_lacks_is_kept_in_the_users_folder(warm):
    next(warm.folder.rglob("*.bid.*")).write_bytes(b"")
    warm.allow_writing(False)
    warm.folder.chmod(0o777)
    assert warm.start() == "1 bid:damaged bid:compiled other:loaded"
    assert warm.start() == "1 bid:damaged bid:loaded other:loaded"


def test_with_no_folder_to_write_the_kernels_still_run(project):
    project.allow_writing(False)
    assert project.start() == "1 bid:compiled bid:not_saved other:compiled other:not_saved"


def test_a_cache_that_names_a_class_that_has_moved_is_replaced(project):
    """A kernel can be given a type from a module that it does not import."""
    imported = "import importlib\nPair = importlib.import_module('app.names').Pair"
    project.write("kernels.py", KERNELS.replace('Pair = namedtuple("Pair", "x")', imported))
    for name, expected in (("Old", COMPILED), ("New", "1 bid:compiled other:loaded")):
        text = f"import collections\nPair = {name} = collections.namedtuple('{name}', 'x')"
        project.write("names.py", text)
        assert project.start() == expected
