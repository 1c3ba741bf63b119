"""Taking and joining the links of controllers."""

from collections.abc import Iterable

import numpy as np

from rpomdp.common.rows import Indices, entries_of, starts_of
from rpomdp_kernels.arrays import LANES, Ints, Longs
from rpomdp_kernels.controller.links import Links


def links_of(links: Links, nodes: Indices) -> Links:
    rows, lengths = entries_of(links.start, nodes)
    targets = links.target.reshape(-1, LANES).take(rows, axis=0).ravel()
    return Links(starts_of(lengths), links.panel[rows], targets, links.default[nodes])


def redirected(links: Links, number: Ints) -> Links:
    """Each link to a node ``k`` goes to ``number[k]``."""
    return links._replace(target=number[links.target], default=number[links.default])


def joined_starts(starts: Iterable[Longs]) -> Longs:
    return starts_of(np.concatenate([np.diff(start) for start in starts]))


def joined_links(parts: list[Links]) -> Links:
    _, panel, target, default = map(np.concatenate, zip(*parts, strict=True))
    return Links(joined_starts(part.start for part in parts), panel, target, default)
