"""Modified policy iteration on a block of regions: point backups, then many cheap evaluations."""

from typing import NamedTuple

from rpomdp_kernels.arrays import Floats, Longs, Matrix, Scratch, Table, Vectors
from rpomdp_kernels.backups.evaluation import Forms, evaluate, fix_policy, point_gain, revert
from rpomdp_kernels.backups.sweep import (
    EVALUATED,
    GAINED,
    SEEN,
    back_up_region,
    is_finding_policy,
    successor_drift,
)
from rpomdp_kernels.compiling.jit import kernel
from rpomdp_kernels.compiling.simd import raised
from rpomdp_kernels.regions.graph import Successors
from rpomdp_kernels.regions.table import source_size

_ROUNDS_PER_POLICY = 3  # a policy kept for longer leaves errors that take a second pass to mend
_SWEEPS = 10  # of the forms, which then cost about as much as writing them
_SETTLED = 0.1  # of the threshold: a sweep of the forms that gains less is the last


class Ledger(NamedTuple):
    """Work space for one round."""

    worth: Floats  # by point: its value before the evaluation
    drift: Floats  # by place in the order: the region's before the evaluation
    start: Longs  # and where its fixed vectors start among the forms


@kernel
def policy_round(
    table: Table,
    vectors: Vectors,
    points: Vectors,
    order: Longs,
    graph: Successors,
    drift: Floats,
    history: Matrix,
    threshold: float,
    scratch: Scratch,
    fresh: Floats,
    forms: Forms,
    ledger: Ledger,
    stop: Longs,
) -> int:
    """Improve the regions whose policy is old or has been evaluated to the end, and then evaluate
    those whose successors have drifted. Returns how many there were of both.

    The arguments are those of `sweep`. All the improvements come first, since they move vectors to
    other slots, and the forms name slots.
    """
    backups, start = 0, ledger.start
    for turn in range(len(order)):
        r, evaluations = order[turn], history[turn, EVALUATED]
        now = successor_drift(graph, turn, drift)
        stale = now - history[turn, SEEN] > threshold
        if evaluations >= _ROUNDS_PER_POLICY or (evaluations > 0 and not stale):
            improve = evaluations > 0  # always, but a literal would compile the backup again
            rise = back_up_region(table, r, vectors, points, turn, scratch, fresh, improve, stop)
            finding = is_finding_policy(rise, history[turn, GAINED], threshold)
            history[turn, SEEN], history[turn, GAINED] = now, rise
            history[turn, EVALUATED] = _ROUNDS_PER_POLICY if finding else 0
            drift[r], backups = drift[r] + rise, backups + 1
    forms.used[0] = forms.used[1] = start[0] = 0
    for turn in range(len(order)):
        r = order[turn]
        ledger.drift[turn] = drift[r]
        stale = successor_drift(graph, turn, drift) - history[turn, SEEN] > threshold
        if stale and not raised(stop):
            if fix_policy(table, r, vectors, points, turn, scratch, forms, ledger.worth, stop):
                # Once now, so that the regions after this one see that it has moved.
                evaluate(forms, start[turn], forms.used[1], vectors.values)
                gain = point_gain(vectors, r, source_size(table, r), points, turn, ledger.worth)
                drift[r], backups = drift[r] + max(gain, 0.0), backups + 1
            else:
                history[turn, EVALUATED] = _ROUNDS_PER_POLICY
        start[turn + 1] = forms.used[1]
    for _ in range(_SWEEPS):
        if evaluate(forms, start[0], forms.used[1], vectors.values) < _SETTLED * threshold:
            break
    for turn in range(len(order)):
        if start[turn + 1] > start[turn]:
            r, gain = order[turn], -1.0  # once the flag is raised, the rest are put back unseen
            if not raised(stop):
                gain = point_gain(vectors, r, source_size(table, r), points, turn, ledger.worth)
            drift[r] = ledger.drift[turn] + max(gain, 0.0)
            history[turn, EVALUATED] += 1
            if gain < 0.0:
                revert(forms, start[turn], start[turn + 1], vectors.values)
                history[turn, EVALUATED] = _ROUNDS_PER_POLICY
    for turn in range(len(order)):
        if start[turn + 1] > start[turn]:
            history[turn, SEEN] = successor_drift(graph, turn, drift)
    return backups
