"""Regions made of the beliefs that an agent meets, against regions by radius, at equal time."""

from pathlib import Path

import numpy as np
from tables import heading, line, run_sections

import rpomdp

SECONDS = 5.0


def met_regions(model: rpomdp.POMDP, plan: rpomdp.Plan, size: int) -> list[list[int]]:
    """For each state, the states that hold the most belief while it is the true one."""
    mass = np.zeros((model.n_states, model.n_states))
    for seed in range(300):
        trace = rpomdp.simulate(model, plan, trials=1, steps=100, seed=seed).trace.tolist()
        belief = model.belief(trace[0][0])
        for state, action, observation in trace:
            mass[state] += belief
            belief = model.update_belief(belief, action, observation)
    np.fill_diagonal(mass, np.inf)
    sets = dict.fromkeys(
        frozenset(int(s) for s in np.argsort(-row)[:size] if row[s] > 0) for row in mass
    )
    return [sorted(own) for own in sets if not any(own < other for other in sets)]


def compare(_: Path) -> None:
    """Upper bounds on the known-start value after 5 s of solving. Making regions is not timed."""
    columns = ["Radius 1", "Radius 2", "Radius 3", "4 met", "10 met", "20 met"]
    heading(["World", *columns, "Radius 2 and 6 met"])
    for name in ("office-a-noisy", "office-b-noisy"):
        model = rpomdp.load(name)
        plan = rpomdp.plan(model, time_limit=SECONDS, known_start=True)
        systems = [{"radius": radius} for radius in (1, 2, 3)]
        systems += [{"regions": met_regions(model, plan, size)} for size in (4, 10, 20)]
        near, met = rpomdp.solve(model, radius=2, horizon=1).regions, met_regions(model, plan, 6)
        both = [
            sorted({*own, *max(met, key=lambda m, own=own: len({*m} & {*own}))}) for own in near
        ]
        systems.append({"regions": both})
        uppers = [rpomdp.solve(model, gap=1e-4, time_limit=SECONDS, **s).upper for s in systems]
        line(name, *(f"{upper:.4f}" for upper in uppers))


if __name__ == "__main__":
    run_sections(__doc__, compare)
