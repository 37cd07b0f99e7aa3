"""How numba compiles the kernel."""

from collections.abc import Callable
from hashlib import sha256
from pathlib import Path
from typing import Any

from numba import njit

# Sums may be reordered, which lets them use vector instructions; infinities keep their meaning.
# Nothing allocates, so reference counting is off: on these tuples it would cost more than a pivot.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
    "no_cfunc_wrapper": True,
    "_nrt": False,
}
_SOURCES = sha256(b"".join(map(Path.read_bytes, sorted(Path(__file__).parent.glob("*.py")))))
compiled: Callable[..., Any] = njit(no_cpython_wrapper=True, **_OPTIONS)


def entry_point(function: Callable[..., Any]) -> Callable[..., Any]:
    """For what Python calls. It is compiled once on a machine, and cached.

    numba would miss a change in a file that the function only calls, so its name carries a digest
    of them all.
    """
    function.__qualname__ += "_" + _SOURCES.hexdigest()[:12]
    return njit(cache=True, **_OPTIONS)(function)
