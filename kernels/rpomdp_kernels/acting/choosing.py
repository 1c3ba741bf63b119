"""The best vector at a tracked belief, with no lookahead."""

from typing import NamedTuple

from rpomdp_kernels.acting.belief import Belief
from rpomdp_kernels.arrays import Floats, Ints, Regions, Vectors
from rpomdp_kernels.backups.backup import best_vector
from rpomdp_kernels.compiling.jit import inner, kernel


class Choice(NamedTuple):
    """Each region's vectors, and work space with room for every state."""

    regions: Regions
    vectors: Vectors
    places: Ints
    weights: Floats


@inner
def place_in(regions: Regions, region: int, state: int) -> int:
    """The state's index in the region, or -1 if it lies outside."""
    for k in range(regions.holder_start[state], regions.holder_start[state + 1]):
        if regions.holder[k] == region:
            return regions.position[k]
    return -1


@inner
def fullest_region(regions: Regions, belief: Belief, state: int) -> int:
    """Of the regions that hold the state, the first with the most of the belief."""
    fullest, most = -1, -1.0
    for k in range(regions.holder_start[state], regions.holder_start[state + 1]):
        mass = 0.0
        for t in range(belief.size[0]):
            if place_in(regions, regions.holder[k], belief.states[t]) >= 0:
                mass += belief.weights[t]
        if mass > most:
            fullest, most = regions.holder[k], mass
    return fullest


@kernel
def choose(choice: Choice, region: int, states: Ints, weights: Floats, size: int) -> int:
    """The slot of the region's first best vector, at the part of a sparse belief that it holds."""
    held = 0
    for t in range(size):
        place = place_in(choice.regions, region, states[t])
        if place >= 0:
            choice.places[held], choice.weights[held] = place, weights[t]
            held += 1
    return best_vector(choice.vectors, region, choice.places, choice.weights, held)[0]
