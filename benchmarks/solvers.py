"""One graphical lasso against its peers, at equal or better optimality."""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from harness import PEERS, need_python, need_r, timed

from surcli import graphical_lasso
from surcli.base.linalg import Array
from surcli.commands.simulation.designs import Cell, draw


def band_covariance(n: int) -> Array:
    data = draw(Cell("band", n, 200), 1, 0)
    errors = data.system.y - data.beta[:, None] * data.system.x[:, 0]
    return errors @ errors.T / 200


def violation(s: Array, omega: Array, penalty: float) -> float:
    """The largest breach of the optimality conditions, on the correlation scale."""
    omega = (omega + omega.T) / 2
    gradient, bound = np.linalg.inv(omega) - s, penalty * (1 - np.eye(len(s)))
    breach = np.where(omega != 0, np.abs(gradient - bound * np.sign(omega)), np.abs(gradient) - bound)
    return float((breach / np.sqrt(np.outer(np.diag(s), np.diag(s)))).max())


def clocked(solve: Callable[[], Array]) -> tuple[float, Array]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        start = time.perf_counter()
        omega = solve()
        return time.perf_counter() - start, omega


def r_glasso(s: Array, penalty: float, folder: Path) -> tuple[float, Array]:
    need_r("glasso")
    s.tofile(folder / "s.bin")
    run = timed("Rscript", PEERS / "glasso_solve.R", folder / "s.bin", len(s), penalty, folder / "omega.bin")
    return float(run.output), np.fromfile(folder / "omega.bin").reshape(s.shape)


def scikit_learn(s: Array, penalty: float, folder: Path) -> tuple[float, Array]:
    from sklearn.covariance import graphical_lasso as solve

    return clocked(lambda: solve(s, penalty)[1])


def huge(s: Array, penalty: float, folder: Path) -> tuple[float, Array]:
    need_python("pyhuge")
    import pyhuge

    return clocked(lambda: pyhuge.huge_glasso(s, [penalty], verbose=False, input_type="covariance").icov[0])


def one_solve(peer: Callable[[Array, float, Path], tuple[float, Array]], folder: Path) -> list[str]:
    """The two take turns, so that a slow spell of the machine hits both. The first turn only warms."""
    given, penalty = band_covariance(400), 0.19
    # pyhuge penalises the diagonal, which is the same as adding the penalty to that of S.
    s = given + penalty * np.eye(len(given)) * (peer is huge)
    times = []
    for _ in range(6):
        seconds, theirs = peer(given, penalty, folder)
        goal = violation(s, theirs, penalty)
        own, ours = clocked(lambda tol=goal: graphical_lasso(s, penalty, tol=tol).omega)
        times.append((own, seconds))
    own, seconds = np.median(times[1:], axis=0)
    reached, gap = violation(s, ours, penalty), np.abs(ours - theirs).max()
    if not (reached <= goal and gap < 0.02):
        raise AssertionError(f"violation {reached:.1e} against {goal:.1e}; the solutions differ by {gap:.1e}")
    return [
        f"{own:.3g} s",
        f"{seconds:.3g} s",
        f"{seconds / own:.1f} times faster",
        f"violation {reached:.0e} against {goal:.0e}",
    ]


CASES = {
    f"glasso-{name}": (f"one graphical lasso, N = 400, against {title}", partial(one_solve, peer))
    for name, title, peer in (
        ("r", "R glasso", r_glasso),
        ("sklearn", "scikit-learn", scikit_learn),
        ("pyhuge", "pyhuge", huge),
    )
}
