"""Two one-thread Dask workers against one on a radius-2 certificate, and the bytes sent.

python bench/cluster.py --model office-a --epsilon 0.01
python bench/cluster.py --locations 200 --epsilon 0.01
"""

import argparse
import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any
from unittest import mock

import numpy as np
from distributed import Client, LocalCluster

import rpomdp
from rpomdp.benchmark.machine import machine
from rpomdp.runtime.cluster.workers import Cluster


@dataclass
class Traffic:
    """Totals over the rounds of one kind of task."""

    rounds: int = 0
    seconds: float = 0.0
    fixed: int = 0
    vectors: int = 0
    jobs: int = 0
    received: int = 0


def metered(solve: Callable[[], rpomdp.Solution]) -> tuple[rpomdp.Solution, dict[str, Traffic]]:
    """A solution, and its traffic by the name of the task."""
    totals: dict[str, Traffic] = {}
    plain = Cluster.map

    def counters(cluster: Cluster) -> dict[str, float]:
        counts = {"rounds": cluster.rounds, "received": cluster.received, **cluster.sent}
        return {"seconds": time.perf_counter(), **counts}

    def counting(cluster: Cluster, task: Callable[..., Any], *arguments: Any) -> list[Any]:
        before, results = counters(cluster), plain(cluster, task, *arguments)
        total = totals.setdefault(task.__name__.strip("_"), Traffic())
        for name, after in counters(cluster).items():
            setattr(total, name, getattr(total, name) + after - before[name])
        return results

    with mock.patch.object(Cluster, "map", counting):
        return solve(), totals


def warm() -> None:
    """Load the kernels into this process."""
    rpomdp.solve(rpomdp.load("tiger"), threads=1, method="points")


def on_workers(
    count: int, model: rpomdp.POMDP, request: dict[str, Any], repeats: int
) -> tuple[rpomdp.Solution, dict[str, Traffic]]:
    """The median run on a new cluster."""
    with (
        LocalCluster(
            n_workers=count,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        Client(cluster) as client,
    ):
        client.run(warm)
        runs = [
            metered(lambda: rpomdp.solve(model, threads=1, client=client, **request))
            for _ in range(repeats)
        ]
    middle = statistics.median_low(run[0].seconds for run in runs)
    return next(run for run in runs if run[0].seconds == middle)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--model", default="office-a", help="a built-in or a file")
    parser.add_argument("--locations", type=int, help="generate an office of this size instead")
    parser.add_argument("--radius", type=int, default=2)
    parser.add_argument("--epsilon", type=float, default=0.01)
    parser.add_argument("--repeats", type=int, default=1)
    given = parser.parse_args()
    if given.locations is None:
        model = rpomdp.load(given.model)
    else:
        model = rpomdp.office(rpomdp.generate_map(given.locations))
    request = {"radius": given.radius, "method": "points", "epsilon": given.epsilon}
    local = rpomdp.solve(model, threads=1, **request)
    print(machine())
    print(f"{model.n_states} states, {len(local.regions)} regions, {local.n_vectors} vectors")
    print(f"one thread, no cluster: {local.seconds:.2f} s, residual {local.residual:.3g}")
    runs = [on_workers(count, model, request, given.repeats) for count in (1, 2)]
    for count, (solution, traffic) in enumerate(runs, 1):
        same = np.array_equal(solution.state_values(), local.state_values())
        once = sum(total.fixed for total in traffic.values()) // count
        print(f"{count} worker(s): {solution.seconds:.2f} s, same values: {same}")
        print(f"  table: {once:,} bytes to each worker, once")
        for task, total in traffic.items():
            print(
                f"  {task}: {total.rounds} rounds in {total.seconds:.2f} s; bytes per round: "
                f"{total.vectors // total.rounds // count:,} of vectors to each worker, "
                f"{total.jobs // total.rounds:,} of jobs, {total.received // total.rounds:,} back"
            )
    (one, slow), (two, fast) = runs
    by_task = "".join(f", {task} {slow[task].seconds / fast[task].seconds:.2f}x" for task in slow)
    print(f"two workers against one: {one.seconds / two.seconds:.2f}x{by_task}")


if __name__ == "__main__":
    main()
