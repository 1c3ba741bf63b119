"""Trials that tighten both bounds from the roots: down a path of beliefs, then backups up it.

One call is one worker's share of a round. It reads the shared arena, writes only its own part of
it, and may stop in the middle of a trial and go on in the next round.
"""

from rpomdp_kernels.arrays import Floats, Longs, Roots, Scratch, Table, Vectors
from rpomdp_kernels.backups.backup import best_vector
from rpomdp_kernels.compiling.jit import inner, kernel
from rpomdp_kernels.compiling.simd import raised
from rpomdp_kernels.randomness import draw, locate, uniform
from rpomdp_kernels.search.floor import Floor
from rpomdp_kernels.search.guided import guided_step
from rpomdp_kernels.search.probing import probing_step
from rpomdp_kernels.search.sawtooth import Ceiling
from rpomdp_kernels.search.walker import (
    AIM,
    DEBT,
    DEPTH,
    DESCENDING,
    GUIDED,
    LEAST_MASS,
    ROOT,
    STYLE,
    TRUTH,
    WORK,
    Round,
    Walker,
)

_STEP_WORK = 600
_WHOLLY_GUIDED = 0.1  # of guided trials; the others follow the guide at up to 30% of their steps


@inner
def _start_trial(roots: Roots, walker: Walker, settings: Round) -> None:
    status, stream = walker.status, walker.stream
    root = locate(settings.urgency, uniform(stream))
    m = 0
    for t in range(roots.start[root], roots.start[root + 1]):
        if roots.mass[t] > LEAST_MASS:
            walker.state[m], walker.mass[m] = roots.state[t], roots.mass[t]
            m += 1
    walker.region[0], walker.start[1] = roots.region[root], m
    status[DEPTH], status[DESCENDING], status[ROOT], status[GUIDED] = 0, 1, root, status[DEBT] > 0
    aim = max(settings.least_aim, (settings.upper[root] - settings.lower[root]) / 2)
    if status[GUIDED]:
        status[TRUTH] = walker.state[draw(walker.mass, 0, m, uniform(stream))]
        walker.trial[AIM] = 0.3 * aim
        walker.trial[STYLE] = 1.0 if uniform(stream) < _WHOLLY_GUIDED else 0.3 * uniform(stream)
    else:
        status[TRUTH], walker.trial[AIM], walker.trial[STYLE] = -1, aim, uniform(stream) < 0.5


@kernel
def search(
    table: Table,
    roots: Roots,
    floor: Floor,
    ceiling: Ceiling,
    walker: Walker,
    settings: Round,
    scratch: Scratch,
    stop: Longs,
) -> None:
    """Take steps until the round's budget, a region's free slots or the arena's part is used up."""
    status, vectors = walker.status, floor.vectors
    end = status[WORK] + settings.budget
    while status[WORK] < end and not raised(stop):
        if status[DEPTH] < 0:
            _start_trial(roots, walker, settings)
        r, before = walker.region[status[DEPTH]], status[WORK]
        if (
            walker.free[0] > walker.free[1]
            or vectors.first[r] + vectors.count[r] == vectors.first[r + 1]
            or ceiling.first[r] + ceiling.count[r] == ceiling.first[r + 1]
        ):
            return
        status[WORK] += _STEP_WORK
        if status[GUIDED]:
            guided_step(table, floor, ceiling, walker, scratch, settings)
        else:
            probing_step(table, roots, floor, ceiling, walker, scratch, settings)
        status[DEBT] += int((settings.guided_share - status[GUIDED]) * (status[WORK] - before))


@kernel
def value_roots(roots: Roots, vectors: Vectors, slots: Longs, values: Floats) -> None:
    """The best vector at each root, and its value."""
    for k in range(len(slots)):
        lo, m = roots.start[k], roots.start[k + 1] - roots.start[k]
        slots[k], values[k] = best_vector(
            vectors, roots.region[k], roots.state[lo:], roots.mass[lo:], m
        )
