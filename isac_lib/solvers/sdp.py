"""(SDR2) in the hands of a semidefinite solver: through cvxpy, or QICS called directly."""

import ctypes
import io
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from typing import Any

import numpy as np

from isac_lib import checks
from isac_lib.solution import ConvergenceError
from isac_lib.solvers.scaled import Scaled


def constraint_matrices(scaled: Scaled, user: int) -> np.ndarray:
    """(K+1, N, N): W_user's coefficient in each constraint. Γ̃_k H_k − A_k, or −A_k; then B."""
    vectors = scaled.vectors.T
    outer = vectors[:, :, None] * vectors.conj()[:, None, :]
    outer[user] /= -scaled.sinr[user]
    outer += scaled.alpha * scaled.magnitudes.T[:, :, None] * np.eye(vectors.shape[1])
    outer[:-1] *= -1
    return outer


def with_cvxpy(scaled: Scaled, solver: str, options: dict[str, Any]) -> tuple[list, np.ndarray]:
    """The K matrices W_k and the K + 1 multipliers.

    cvxpy gets the dual, whose K + 1 scalars its solvers handle many times faster than the
    primal's KN² entries. The W_k are the duals of its matrix inequalities.
    """
    import cvxpy as cp

    checks.choice("solver", solver, ["QICS", *cp.installed_solvers()])
    antennas, rows = scaled.vectors.shape
    multipliers = cp.Variable(rows, nonneg=True)
    inequalities = []
    for user in range(rows - 1):
        flat = constraint_matrices(scaled, user).reshape(rows, -1).T
        used = cp.reshape(flat @ multipliers, (antennas, antennas), order="C")
        inequalities.append(np.eye(antennas) - used >> 0)
    dual = cp.Problem(cp.Maximize(scaled.demands @ multipliers), inequalities)
    try:
        with _silence():
            dual.solve(solver=solver, **options)
    except cp.SolverError as error:
        raise ConvergenceError(f"{solver} failed on (SDR2): {error}") from error
    if multipliers.value is None or inequalities[0].dual_value is None:
        raise ConvergenceError(f"{solver} ended as {dual.status!r} on a feasible (SDR2)")
    matrices = [np.reshape(each.dual_value, (antennas, antennas)) for each in inequalities]
    return matrices, multipliers.value


def with_qics(scaled: Scaled, options: dict[str, Any]) -> tuple[list, np.ndarray]:
    """As `with_cvxpy`, on QICS's complex cone, which spares the doubling to real matrices."""
    import qics

    antennas, rows = scaled.vectors.shape
    users = rows - 1
    blocks = [constraint_matrices(scaled, k).reshape(rows, -1).view(float) for k in range(users)]
    trace = np.eye(antennas, dtype=complex).ravel().view(float)
    cones = [qics.cones.PosSemidefinite(antennas, iscomplex=True) for _ in range(users)]
    with _silence():
        model = qics.Model(
            c=np.concatenate([np.zeros(rows), *[trace] * users])[:, None],
            A=np.hstack([-np.eye(rows), *blocks]),
            b=scaled.demands[:, None].copy(),
            cones=[qics.cones.NonNegOrthant(rows), *cones],
        )
        result = qics.Solver(model, **{"verbose": 0, **options}).solve()
    entries = np.ascontiguousarray(result["x_opt"][rows:, 0])
    return list(entries.view(complex).reshape(users, antennas, antennas)), -result["y_opt"][:, 0]


@contextmanager
def _silence() -> Iterator[None]:
    """Drop a solver's warnings and prints, those from C++ too: the certificate is the judge."""
    sys.stdout.flush()
    saved = os.dup(1)
    try:
        with open(os.devnull, "w") as sink, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            os.dup2(sink.fileno(), 1)
            with redirect_stdout(io.StringIO()):
                yield
    finally:
        with suppress(OSError, TypeError):  # no C library by this name on Windows
            ctypes.CDLL(None).fflush(None)
        os.dup2(saved, 1)
        os.close(saved)
