"""Drawing a trial's next observation in proportion to its chance times the gap after it.

A rare observation after which the controller is lost can hold most of a belief's gap. By its chance
alone it would seldom be met.
"""

import numpy as np

from rpomdp_kernels.arrays import LANES, Floats, Ints, Longs
from rpomdp_kernels.compiling.jit import inline, inner
from rpomdp_kernels.compiling.simd import at, fma, load, splat, store
from rpomdp_kernels.controller.backup import LowerBound, look_ahead
from rpomdp_kernels.randomness import uniform
from rpomdp_kernels.search.points import best_action


@inline
def _bound_observations(lower: LowerBound, upper: Floats, slots: int) -> None:
    """Write into ``scores.top`` each observation's chance times the corners' bound after it."""
    model, ahead, scores = lower.model, lower.ahead, lower.scores
    for z in range(slots):
        scores.slot[np.uint32(at(scores.panel, z))] = z
        store(scores.top, z * LANES, splat(0.0))
    for g in range(ahead.groups[0]):
        sensor, worth = at(ahead.sensor, g), 0.0
        for j in range(at(ahead.start, g), at(ahead.start, g + 1)):
            first = at(ahead.state, j) * model.actions
            worth += at(ahead.mass, j) * at(upper, first + best_action(upper, first, model.actions))
        for row in range(at(model.row_start, sensor), at(model.row_start, sensor + 1)):
            spot = at(scores.slot, at(model.row_panel, row)) * LANES
            pattern = load(model.patterns, at(model.row_pattern, row) * LANES)
            store(scores.top, spot, fma(pattern, splat(worth), load(scores.top, spot)))
    for z in range(slots):
        scores.slot[np.uint32(at(scores.panel, z))] = -1


@inner
def draw_by_gap(
    lower: LowerBound, upper: Floats, action: int, states: Ints, weights: Floats, stream: Longs
) -> tuple[int, int]:
    """Returns a panel and a lane, and leaves the prediction in ``lower.ahead``."""
    scores, slots = lower.scores, look_ahead(lower, action, states, weights, len(states))[1]
    _bound_observations(lower, upper, slots)
    total, drawn = 0.0, 0
    for k in range(slots * LANES):
        if at(scores.chance, k) > 0.0:
            gap = max(at(scores.top, k) - at(scores.best, k), 1e-300)
            total += gap
            drawn = k if uniform(stream) * total <= gap else drawn
    return at(scores.panel, drawn // LANES), drawn % LANES
