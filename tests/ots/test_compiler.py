"""Where a kernel is kept, and that it is compiled once. A tiny one stands in for the search."""

import os
import subprocess
import sys

import pytest

from tests.paths import ROOT

KERNEL = """
from ots import compiler

@compiler.entry_point
def double(x):
    return 2 * x

def on_whole_numbers():
    double(1)

if __name__ == "__main__":
    import kernel

    calls = lambda: kernel.double(1.0), kernel.on_whole_numbers
    compiler.load("the doubling", kernel.double, *calls)
    assert kernel.double.stats.cache_hits or kernel.double.stats.cache_path is None
    print(kernel.double(21.0))
"""


@pytest.fixture
def start(tmp_path):
    (tmp_path / "install").mkdir()
    (tmp_path / "install" / "kernel.py").write_text(KERNEL)
    (tmp_path / "tmp").mkdir()
    env = {k: v for k, v in os.environ.items() if not k.startswith(("NUMBA_", "XDG_"))}
    env |= {
        "HOME": str(tmp_path / "home"),
        "TMPDIR": str(tmp_path / "tmp"),
        "PYTHONPATH": str(ROOT),
    }

    def start(count):
        command, pipe = [sys.executable, str(tmp_path / "install" / "kernel.py")], subprocess.PIPE
        children = [
            subprocess.Popen(command, env=env, stdout=pipe, stderr=pipe, text=True)
            for _ in range(count)
        ]
        outputs = [child.communicate() for child in children]
        assert [out for out, _ in outputs] == ["42.0\n"] * count, outputs
        return "".join(err for _, err in outputs)

    return start


def make_unwritable(tmp_path):
    """A file in a folder's place stops root too, which permissions do not."""
    (tmp_path / "install" / "__pycache__").touch()
    (tmp_path / "home").touch()


def test_of_several_processes_only_one_compiles(start):
    assert start(3) == "Compiling the doubling, once on this machine.\n"
    assert start(1) == ""


def test_with_no_writable_install_or_home_a_private_folder_serves(start, tmp_path):
    make_unwritable(tmp_path)
    said = start(1)
    [folder] = (tmp_path / "tmp").iterdir()
    assert f"kept in {folder}" in said and not folder.stat().st_mode & 0o077
    assert start(1) == ""


def test_a_folder_that_others_can_write_is_not_trusted(start, tmp_path):
    make_unwritable(tmp_path)
    (folder := tmp_path / "tmp" / f"ots-cache-{os.getuid()}").mkdir()
    folder.chmod(0o777)
    assert "set NUMBA_CACHE_DIR" in start(1) and not list(folder.iterdir())
