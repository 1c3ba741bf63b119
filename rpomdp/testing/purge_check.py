"""The check on a purged set of vectors."""

from typing import Any

import numpy as np
from scipy.optimize import linprog

from rpomdp.testing.brute_force import ROUNDING, require, show
from rpomdp_kernels.arrays import Floats


def check_purge(vectors: Any, kept: Any, *, tolerance: float = 0.0) -> None:
    """``kept`` is a purge of ``vectors``; both have one vector to a row, and are maximised.

    The kept vectors are among those given, lose at most ``tolerance`` at any belief, and are
    each the only best one somewhere. A failure rests on a checked belief or mixture of vectors,
    never on a linear program's word alone.
    """
    vectors, kept = np.asarray(vectors, float), np.asarray(kept, float)
    require(len(kept) or not len(vectors), "the purge kept no vector")
    for i, vector in enumerate(kept):
        require(
            (vectors == vector).all(axis=1).any(),
            f"kept vector {i}, {show(vector)}, is not among the vectors given",
        )
    for i, vector in enumerate(vectors):
        gaps = kept - vector
        if (gaps >= 0).all(axis=1).any():
            continue
        for belief in [*np.eye(len(vector)), _best_belief_and_mixture(gaps)[0]]:
            loss = -(gaps @ belief).max()
            require(
                loss <= tolerance + ROUNDING * np.abs(vector) @ belief,
                f"the purge loses {loss:.6g} at {show(belief)} "
                f"by dropping vector {i}, {show(vector)}",
            )
    for i, vector in enumerate(kept if len(kept) > 1 else ()):
        gaps = np.delete(kept, i, axis=0) - vector
        mixture = _best_belief_and_mixture(gaps)[1]
        mixed = (mixture @ gaps >= -1e-14 * mixture @ np.abs(gaps)).all()
        require(
            not mixed and not (gaps >= 0).all(axis=1).any(),
            f"kept vector {i}, {show(vector)}, is needless: it is the only best one at no belief",
        )


def _best_belief_and_mixture(gaps: Floats) -> tuple[Floats, Floats]:
    """Where a vector does best against its rivals, and the mixture of them that best covers it.

    Row ``j`` of ``gaps`` is rival ``j`` less the vector. The two answers are primal and dual.
    """
    count, n = gaps.shape
    sizes = np.abs(gaps).max(axis=1)
    sizes[sizes == 0] = 1.0
    answer = linprog(
        np.append(np.zeros(n), -1),
        A_ub=np.column_stack([gaps / sizes[:, None], np.maximum(sizes.min() / sizes, 1e-8)]),
        b_ub=np.zeros(count),
        A_eq=[np.append(np.ones(n), 0)],
        b_eq=[1],
        bounds=[(0, None)] * n + [(None, None)],
        options={"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10},
    )
    if not answer.success:
        return np.full(n, 1 / n), np.full(count, 1 / count)
    belief, mixture = answer.x[:n].clip(0), (-answer.ineqlin.marginals).clip(0) / sizes
    return belief / belief.sum(), mixture / mixture.sum()
