"""The named cases of the generated worlds, each with the options of `plan` that it is meant for."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from rpomdp.model.pomdp import POMDP
from rpomdp.worlds import (
    costly_office,
    inventory,
    k_out_of_n,
    maintenance,
    odour,
    office,
    pursuit,
    rock_sample,
    warehouse,
)


class Family(NamedTuple):
    make: Callable[[], POMDP]
    known_start: bool = False
    horizon: int | None = None


FAMILIES = {
    "warehouse": Family(warehouse),
    "warehouse-discounted": Family(partial(warehouse, discount=0.99)),
    "warehouse-penalty": Family(partial(warehouse, hazard=1e5)),
    "warehouse-lost": Family(partial(warehouse, lost=True)),
    "warehouse-large": Family(partial(warehouse, 150, seed=1)),
    "costly-office": Family(partial(costly_office, 250), known_start=True),
    "costly-office-large": Family(partial(costly_office, 2500), known_start=True),
    "noisy-office": Family(office, known_start=True),
    "office-deadline": Family(partial(office, noisy=False), known_start=True, horizon=100),
    "odour": Family(odour),
    "odour-large": Family(partial(odour, 53, length=3.0, rate=2.0, hits=3)),
    "pursuit": Family(pursuit),
    "inventory": Family(inventory),
    "maintenance": Family(maintenance),
    "2-out-of-4": Family(partial(k_out_of_n, 2)),
    "4-out-of-4": Family(partial(k_out_of_n, 4)),
    "4-out-of-5": Family(partial(k_out_of_n, 4, 5), horizon=50),
    "rock-sample-7-8": Family(rock_sample),
    "rock-sample-11-11": Family(partial(rock_sample, 11, 11)),
}
