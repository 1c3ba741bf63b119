"""A policy's quality against the radius of its regions."""

import math

from matplotlib.axes import Axes

from rpomdp.errors import OptionError
from rpomdp.evaluation.tradeoff import Tradeoff
from rpomdp.plots.canvas import COLOURS, axes_for, require


def plot_tradeoff(tradeoff: Tradeoff, *, ax: Axes | None = None) -> Axes:
    """Simulated returns with and without the oracle at each radius, ± two standard errors."""
    require(tradeoff, Tradeoff)
    if not tradeoff.stages:
        raise OptionError("this tradeoff finished no radius, so there is nothing to plot")
    ax, radii = axes_for(ax), [stage.radius for stage in tradeoff.stages]
    for way, colour, aside in (("with", COLOURS[1], -0.02), ("without", COLOURS[0], 0.02)):
        runs = [getattr(stage, f"{way}_oracle") for stage in tradeoff.stages]
        errors = [2 * run.stderr if math.isfinite(run.stderr) else 0 for run in runs]
        means, label = [run.mean for run in runs], f"{way} the oracle"
        places = [radius + aside for radius in radii]
        ax.errorbar(places, means, errors, fmt="o-", capsize=3, color=colour, label=label)
    costs = tradeoff.stages[0].solution.model.values == "cost"
    ax.set(xlabel="radius", xticks=radii, ylabel=f"simulated {'cost' if costs else 'return'}")
    ax.set_xlim(radii[0] - 0.3, radii[-1] + 0.3)
    ax.legend(frameon=False)
    return ax
