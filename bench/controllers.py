"""The value of a small controller against its size."""

from pathlib import Path

from tables import heading, line, run_sections

import rpomdp


def _table(models: Path, names: list[str], sizes: list[int], seconds: float) -> None:
    heading(["Model", *(f"{size} nodes" for size in sizes), "Upper bound"])
    for name in names:
        model = rpomdp.load(models / name)
        plans = [rpomdp.plan(model, max_nodes=size, time_limit=seconds) for size in sizes]
        line(
            name,
            *(f"{round(plan.lower, 9) + 0:.5g}" for plan in plans),
            f"{min(p.upper for p in plans):.5g}",
        )


def small(models: Path) -> None:
    """4 s each. Tiger should be optimal with 5 nodes, and the others within 1% with 20."""
    _table(
        models,
        [f"{name}.95.POMDP" for name in ("tiger", "4x3", "cheese", "shuttle")],
        [5, 10, 20],
        4,
    )


def larger(models: Path) -> None:
    """20 s each."""
    _table(models, ["hallway.POMDP", "cit.POMDP"], [5, 10, 20, 40], 20)


if __name__ == "__main__":
    run_sections(__doc__, small, larger)
