"""The vertices of a piecewise linear convex function over a simplex, kept as vectors are added.

A vertex has n *labels*, rising: the facets ``b_i = 0`` (label i) and the vectors (labels from n)
that meet there. Leaving out the label at position p leads along an edge to ``neighbour[v, p]``, or
up from a corner to infinity. A new vector cuts off some vertices, and puts one on each edge that
leaves them. A tie does not cut, which breaks degeneracy as a lexicographic perturbation would.

Why rounding and degeneracy cannot hide part of the simplex: read label sets as simplices with
coefficients modulo 2. A cut replaces a chain by the cone over its boundary, whichever vertices it
takes, so the boundary of the whole never changes. By the degree argument behind the KKM lemma,
every belief then lies in the convex hull of vertices that share a vector's label. A vertex's
``height`` is at most the value there of each vector that labels it. So a convex function that is at
most ``height + g`` at every vertex is at most g above the vectors everywhere. A wrong sign can
loosen that bound, and cannot falsify it.
"""

from typing import NamedTuple

import numpy as np

from rpomdp_kernels.arrays import ROUNDING, Floats, Ints, Longs
from rpomdp_kernels.compiling.jit import inline, inner
from rpomdp_kernels.compiling.simd import at, raised
from rpomdp_kernels.randomness import scramble

AT_INFINITY = -1
HEIGHT, UPPER, SLACK, STATE, FIELDS = range(5)
FREE, INTERPOLATED, EVALUATED = 0.0, 1.0, 2.0
TOP, SPARE, LABELS, QUEUED = range(4)


class Polytope(NamedTuple):
    """Vertex v has ``n + FIELDS`` numbers in ``numbers`` and ``2 n + 2`` in ``links``.

    The numbers are HEIGHT, UPPER (an upper bound on the convex function under test), SLACK,
    STATE and the belief. The links are the labels, the neighbours, the label of the last cut to
    look at the vertex, and whether that cut took it.
    """

    n: int
    capacity: int
    sizes: Longs  # by TOP, SPARE, LABELS, QUEUED
    numbers: Floats
    links: Ints
    spare: Ints  # free vertices below TOP
    taken: Ints  # the vertices that the last cut removed
    made: Ints  # and those that it made
    slots: Longs  # a hash table of (key, vertex * n + position)
    queue: Floats  # a heap of (gap, vertex)


@inline
def with_size(p: Polytope, n: int) -> Polytope:
    """The same storage, for a simplex of n states or fewer than it was made for."""
    return Polytope(
        n, p.capacity, p.sizes, p.numbers, p.links, p.spare, p.taken, p.made, p.slots, p.queue
    )


@inline
def numbers_at(polytope: Polytope, v: int) -> int:
    return v * (polytope.n + FIELDS)


@inline
def _links_at(polytope: Polytope, v: int) -> int:
    return v * (2 * polytope.n + 2)


@inner
def begin(polytope: Polytope, vector: Floats) -> None:
    """Start with one vector: its vertices are the corners, numbered as the states are."""
    n, numbers, links = polytope.n, polytope.numbers, polytope.links
    polytope.sizes[TOP], polytope.sizes[SPARE] = n, 0
    polytope.sizes[LABELS], polytope.sizes[QUEUED] = n + 1, 0
    for v in range(n):
        x, base = numbers_at(polytope, v), _links_at(polytope, v)
        numbers[x + HEIGHT], numbers[x + UPPER] = vector[v], np.inf
        numbers[x + STATE] = INTERPOLATED
        for i in range(n):
            numbers[x + FIELDS + i] = 1.0 if i == v else 0.0
            links[base + i] = i if i < v else i + 1
            links[base + n + i] = links[base + i] if i < n - 1 else AT_INFINITY
        links[base + 2 * n] = 0


@inline
def _look(polytope: Polytope, v: int, vector: Floats, label: int) -> bool:
    """Note the vector's height over a vertex, and return whether it cuts the vertex off."""
    n, x, base = polytope.n, numbers_at(polytope, v), _links_at(polytope, v)
    value = 0.0
    for i in range(n):
        value += at(vector, i) * at(polytope.numbers, x + FIELDS + i)
    slack = value - at(polytope.numbers, x + HEIGHT)
    taken = slack > 16 * ROUNDING * abs(value)
    polytope.numbers[np.uint64(x + SLACK)] = slack
    polytope.links[np.uint64(base + 2 * n)] = label
    polytope.links[np.uint64(base + 2 * n + 1)] = taken
    return taken


@inline
def _same_edge(links: Ints, n: int, left: int, p: int, right: int, q: int) -> bool:
    """Whether two label lists are equal once each leaves out one position."""
    differ = 0
    for i in range(n - 1):
        differ |= at(links, left + i + (i >= p)) ^ at(links, right + i + (i >= q))
    return differ == 0


@inline
def _split_edge(polytope: Polytope, v: int, p: int, w: int, vector: Floats, label: int) -> None:
    """Put vertex w where the vector crosses edge p of the removed vertex v."""
    n, numbers, links = polytope.n, polytope.numbers, polytope.links
    old, new = _links_at(polytope, v), _links_at(polytope, w)
    u = at(links, old + n + p)
    xv, xw = numbers_at(polytope, v), numbers_at(polytope, w)
    xu = xv if u == AT_INFINITY else numbers_at(polytope, u)
    above, below = at(numbers, xv + SLACK), max(-at(numbers, xu + SLACK), 0.0)
    near, far = below / (above + below), above / (above + below)
    value = 0.0
    for i in range(n):
        weight = near * at(numbers, xv + FIELDS + i) + far * at(numbers, xu + FIELDS + i)
        numbers[np.uint64(xw + FIELDS + i)] = weight
        value += weight * at(vector, i)
    height = near * at(numbers, xv + HEIGHT) + far * at(numbers, xu + HEIGHT)
    numbers[np.uint64(xw + HEIGHT)] = value if u == AT_INFINITY else min(value, height)
    upper, state = at(numbers, xu + UPPER), at(numbers, xu + STATE)
    if near > 0.0:
        upper, state = near * at(numbers, xv + UPPER) + far * upper, INTERPOLATED
    numbers[np.uint64(xw + UPPER)], numbers[np.uint64(xw + STATE)] = upper, state
    for i in range(n - 1):
        links[np.uint64(new + i)] = at(links, old + i + (i >= p))
    links[np.uint64(new + n - 1)], links[np.uint64(new + 2 * n - 1)] = label, u
    links[np.uint64(new + 2 * n)] = 0
    if u != AT_INFINITY:
        other = _links_at(polytope, u)
        for q in range(n):
            if at(links, other + n + q) == v and _same_edge(links, n, old, p, other, q):
                links[np.uint64(other + n + q)] = w
                break


@inner
def _join(polytope: Polytope, made: int, stop: Longs) -> None:
    """Link the new vertices that share an edge. Each edge turns up an even number of times."""
    n, links, slots = polytope.n, polytope.links, polytope.slots
    size = 4
    while size < made * (n - 1):
        size *= 2
    for slot in range(size):
        slots[2 * slot + 1] = -1
    for t in range(made):
        if raised(stop):
            return
        w = at(polytope.made, t)
        base, whole = _links_at(polytope, w), 0
        for p in range(n - 1):
            whole ^= scramble(at(links, base + p))
        for p in range(n - 1):
            key = whole ^ scramble(at(links, base + p))
            slot = key & (size - 1)
            while True:
                entry = at(slots, 2 * slot + 1)
                if entry == -1:
                    slots[np.uint64(2 * slot)], slots[np.uint64(2 * slot + 1)] = key, (w << 16) + p
                    break
                if entry >= 0 and at(slots, 2 * slot) == key:
                    other, q = _links_at(polytope, entry >> 16), entry & 0xFFFF
                    if _same_edge(links, n, base, p, other, q):
                        links[np.uint64(base + n + p)] = entry >> 16
                        links[np.uint64(other + n + q)] = w
                        slots[np.uint64(2 * slot + 1)] = -2
                        break
                slot = (slot + 1) & (size - 1)


@inner
def cut(polytope: Polytope, vector: Floats, seed: int, stop: Longs) -> int:
    """Add a vector that lies above vertex ``seed``.

    Returns how many vertices were made; 0 if it is not above, and -1 if they would not fit. In
    those two cases the polytope is as it was. One cut in hundreds of states can take seconds, so it
    heeds ``stop``, after which the polytope is of no use.
    """
    n, links, sizes = polytope.n, polytope.links, polytope.sizes
    label = sizes[LABELS]
    sizes[LABELS] += 1
    if not _look(polytope, seed, vector, label):
        return 0
    polytope.taken[0] = seed
    taken, head, needed = 1, 0, 0
    while head < taken:
        base = _links_at(polytope, at(polytope.taken, head))
        head += 1
        for p in range(n):
            u = at(links, base + n + p)
            if u != AT_INFINITY:
                mark = _links_at(polytope, u) + 2 * n
                if at(links, mark) != label and _look(polytope, u, vector, label):
                    polytope.taken[np.uint64(taken)] = u
                    taken += 1
                needed -= at(links, mark + 1)
            needed += 1
    if needed > sizes[SPARE] + polytope.capacity - sizes[TOP] or 4 * needed * n > len(
        polytope.slots
    ):
        return -1
    made = 0
    for t in range(taken):
        if raised(stop):
            return -1
        v = at(polytope.taken, t)
        for p in range(n):
            u = at(links, _links_at(polytope, v) + n + p)
            if u != AT_INFINITY and at(links, _links_at(polytope, u) + 2 * n + 1):
                continue
            if sizes[SPARE] > 0:
                sizes[SPARE] -= 1
                w = int(polytope.spare[sizes[SPARE]])
            else:
                w = sizes[TOP]
                sizes[TOP] += 1
            _split_edge(polytope, v, p, w, vector, label)
            polytope.made[np.uint64(made)] = w
            made += 1
    _join(polytope, made, stop)
    for t in range(taken):
        polytope.numbers[numbers_at(polytope, polytope.taken[t]) + STATE] = FREE
        polytope.spare[sizes[SPARE] + t] = polytope.taken[t]
    sizes[SPARE] += taken
    return made


@inline
def gap_at(polytope: Polytope, v: int) -> float:
    x = numbers_at(polytope, v)
    if at(polytope.numbers, x + STATE) == FREE:
        return -np.inf
    return at(polytope.numbers, x + UPPER) - at(polytope.numbers, x + HEIGHT)


@inline
def _sift_up(queue: Floats, spot: int, gap: float, v: float) -> None:
    while spot > 0 and at(queue, (spot - 1) & ~1) < gap:
        parent = (spot - 1) >> 1
        queue[np.uint64(2 * spot)] = at(queue, 2 * parent)
        queue[np.uint64(2 * spot + 1)] = at(queue, 2 * parent + 1)
        spot = parent
    queue[np.uint64(2 * spot)], queue[np.uint64(2 * spot + 1)] = gap, v


@inner
def enqueue(polytope: Polytope, v: int, floor: float) -> None:
    """Queue a vertex if its gap is above the floor. A full queue is rebuilt without stale items."""
    sizes = polytope.sizes
    lo, hi = v, v + 1
    if 2 * sizes[QUEUED] == len(polytope.queue):
        sizes[QUEUED], lo, hi = 0, 0, sizes[TOP]
    for w in range(lo, hi):
        if gap_at(polytope, w) > floor:
            _sift_up(polytope.queue, sizes[QUEUED], gap_at(polytope, w), float(w))
            sizes[QUEUED] += 1


@inner
def widest(polytope: Polytope) -> int:
    """Take the queued vertex with the largest gap, or -1 if there is none."""
    queue, sizes = polytope.queue, polytope.sizes
    while sizes[QUEUED] > 0:
        gap, v = queue[0], int(queue[1])
        sizes[QUEUED] -= 1
        size, spot = sizes[QUEUED], 0
        while 2 * spot + 1 < size:
            child = 2 * spot + 1
            child += child + 1 < size and at(queue, 2 * child + 2) > at(queue, 2 * child)
            queue[np.uint64(2 * spot)] = at(queue, 2 * child)
            queue[np.uint64(2 * spot + 1)] = at(queue, 2 * child + 1)
            spot = child
        _sift_up(queue, spot, at(queue, 2 * size), at(queue, 2 * size + 1))
        if gap_at(polytope, v) == gap:
            return v
    return -1
