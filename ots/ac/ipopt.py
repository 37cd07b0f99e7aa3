"""IPOPT, from casadi's wheel: silent, on one thread, and stopped between any two iterations."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from types import FrameType
from typing import Any, NamedTuple

import casadi
import numpy as np
import threadpoolctl

from ots.errors import OutOfTimeError
from ots.problem.instance import Floats

_OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    "option_file_name": "",  # or a stray ipopt.opt would change the results
    "tol": 1e-8,
    "constr_viol_tol": 1e-7,
    "acceptable_tol": 1e-6,
    "acceptable_iter": 5,
    "acceptable_constr_viol_tol": 1e-6,
    "acceptable_compl_inf_tol": 1e-6,
    "bound_relax_factor": 1e-10,
    "max_iter": 500,
    "mu_strategy": "adaptive",
    "mumps_pivot_order": 0,  # minimum degree, which suits power networks and draws no random number
}


class Limits(NamedTuple):
    low: Floats
    high: Floats


class LocalOptimum(NamedTuple):
    values: Floats
    multipliers: Floats


class _BundledBlas(threadpoolctl.OpenBLASController):
    """casadi's own OpenBLAS starts a thread for each core, under a name new to threadpoolctl."""

    filename_prefixes = ("libcasadi-tp-openblas",)


@cache
def _thread_pools() -> threadpoolctl.ThreadpoolController:
    threadpoolctl.register(_BundledBlas)
    return threadpoolctl.ThreadpoolController()


class _Watch(casadi.Callback):
    """IPOPT calls this after each iteration, and stops if it returns 1."""

    def __init__(self, seconds_left: Callable[[], float]) -> None:
        super().__init__()
        self._seconds_left = seconds_left
        self._raised: BaseException | None = None
        self.construct("watch", {})

    def get_n_in(self) -> int:
        return int(casadi.nlpsol_n_out())

    def get_sparsity_in(self, _: int) -> casadi.Sparsity:
        return casadi.Sparsity(0, 0)

    def eval(self, _: Any) -> list[int]:
        return [int(self._raised is not None or self._seconds_left() <= 0)]

    @contextmanager
    def deferring_ctrl_c(self) -> Iterator[None]:
        """casadi would swallow a KeyboardInterrupt, so it is held until IPOPT has stopped."""
        handler = signal.getsignal(signal.SIGINT)
        if not callable(handler) or threading.current_thread() is not threading.main_thread():
            yield
            return

        def hold(number: int, frame: FrameType | None) -> None:
            try:
                handler(number, frame)
            except BaseException as error:
                self._raised = error

        self._raised = None
        signal.signal(signal.SIGINT, hold)
        try:
            yield
        finally:
            if signal.getsignal(signal.SIGINT) is hold:
                signal.signal(signal.SIGINT, handler)
        if self._raised is not None:
            raise self._raised


class Ipopt:
    """min f(x, p) with limits on x and on g(x, p). It is compiled once, for all p and limits."""

    def __init__(self, problem: dict[str, Any], seconds_left: Callable[[], float]) -> None:
        self._seconds_left, self._watch = seconds_left, _Watch(seconds_left)
        options: dict[str, Any] = {
            "ipopt": _OPTIONS,
            "iteration_callback": self._watch,
            "print_time": False,
            "show_eval_warnings": False,
            "calc_lam_p": False,
            "no_nlp_grad": True,
            "inputs_check": False,
        }
        with self._watch.deferring_ctrl_c():
            self._solver = casadi.nlpsol("opf", "ipopt", problem, options)

    def solve(
        self, start: Floats, parameters: Floats, variables: Limits, rows: Limits
    ) -> LocalOptimum | None:
        """None if IPOPT finds none, which does not prove that there is none."""
        if self._seconds_left() <= 0:
            raise OutOfTimeError
        if any((limits.low > limits.high).any() for limits in (variables, rows)):
            return None
        with _thread_pools().limit(limits=1), self._watch.deferring_ctrl_c():
            found = self._solver(
                x0=start,
                p=parameters,
                lbx=variables.low,
                ubx=variables.high,
                lbg=rows.low,
                ubg=rows.high,
            )
        outcome = self._solver.stats()
        if outcome["return_status"] == "User_Requested_Stop":
            raise OutOfTimeError
        if not outcome["success"]:
            return None
        return LocalOptimum(np.ravel(found["x"].full()), np.ravel(found["lam_g"].full()))
