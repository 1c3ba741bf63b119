"""Large models of many kinds, made to any size: robots, searches, upkeep and stock.

The same arguments always give the same model. SciPy is imported only when a model needs it.
"""

from rpomdp.worlds.odour_search import odour
from rpomdp.worlds.random_offices import costly_office, office
from rpomdp.worlds.redundancy import k_out_of_n
from rpomdp.worlds.rocks import rock_sample
from rpomdp.worlds.stock import inventory
from rpomdp.worlds.tag import pursuit
from rpomdp.worlds.upkeep import maintenance
from rpomdp.worlds.warehouses import warehouse

__all__ = [
    "costly_office",
    "inventory",
    "k_out_of_n",
    "maintenance",
    "odour",
    "office",
    "pursuit",
    "rock_sample",
    "warehouse",
]
