"""Answers computed the slow way for the checks to compare with. None of it uses the solvers."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from rpomdp.errors import OptionError
from rpomdp.model.pomdp import POMDP
from rpomdp_kernels.arrays import Floats

# Rounding allowed, relative to the values compared.
ROUNDING = 1e-9

# What the agent learns in a step: the observation, the visible label and the oracle's region.
Signal = tuple[int, int, int]


def require(condition: Any, message: str) -> None:
    """Like ``assert``, but it also acts under ``python -O``."""
    if not condition:
        raise AssertionError(message)


def show(array: Any) -> str:
    """An array, short enough for a message."""
    return np.array2string(np.asarray(array), precision=6, threshold=12, separator=", ")


def need_an_end(model: POMDP, horizon: int | None) -> None:
    if horizon is None and model.discount == 1:
        raise OptionError("a model with discount 1 needs a horizon")


def typical_reward(model: POMDP) -> float:
    """The size of a reward, unmoved by a few huge penalties."""
    sizes = np.abs(model.rewards[model.rewards != 0])
    return float(np.quantile(sizes, 0.5, method="lower")) if len(sizes) else 0.0


def sample_beliefs(n_states: int, samples: int, rng: np.random.Generator) -> Floats:
    """Corners, then random beliefs near the faces and in the middle, one to a row."""
    corners = rng.permutation(n_states)[:samples, None] == np.arange(n_states)
    inner = [rng.dirichlet(np.full(n_states, spread), (samples + 1) // 2) for spread in (0.2, 1.0)]
    return np.vstack([corners, *inner])


def spread_out(beliefs: Floats, region: Any, n_states: int) -> Floats:
    """Beliefs over a region as beliefs over all states."""
    whole = np.zeros((len(beliefs), n_states))
    whole[:, region] = beliefs
    return whole


def simple_bounds(model: POMDP, steps: int | None) -> tuple[Floats, Floats]:
    """Vectors for repeating each action blindly, and for taking it and then seeing the state."""
    rewards = model.sign * model.rewards
    moves = [model.transition_matrix(a) for a in range(model.n_actions)]
    low, high = np.zeros_like(rewards), np.zeros_like(rewards)
    if steps is None:
        low += rewards.min() / (1 - model.discount)
        high += rewards.max() / (1 - model.discount)
        steps = min(int(20 / (1 - model.discount)), 5000)
    for _ in range(steps):
        best = high.max(axis=0)
        low = rewards + model.discount * np.array([t @ low[a] for a, t in enumerate(moves)])
        high = rewards + model.discount * np.array([t @ best for t in moves])
    return low, high


class Tree:
    """A model's belief tree, with the oracle of Section 6.4 if there are regions.

    Values are maximised. Beliefs are rows and stay unnormalised, so that values simply add up.
    """

    def __init__(self, model: POMDP, regions: Sequence[Any] | None = None) -> None:
        self.model = model
        self.rewards = model.sign * model.rewards
        self.labels = np.zeros(model.n_states, int) if model.visible is None else model.visible
        listed = [range(model.n_states)] if regions is None else regions
        self._regions = [{model.state_index(s) for s in region} for region in listed]
        self._holders = defaultdict(list)
        for r, region in enumerate(self._regions):
            for s in region:
                self._holders[s].append(r)
        require(len(self._holders) == model.n_states, "the regions do not cover every state")
        self.branches = [self._branches(a) for a in range(model.n_actions)]

    def _branches(self, action: int) -> dict[Signal, csr_array]:
        """P(s', signal | s, action) for each possible signal."""
        n = self.model.n_states
        entries = defaultdict(list)
        for s in range(n):
            for o, chances in self._outcomes(action * n + s).items():
                for after, chance in chances.items():
                    signal = (o, int(self.labels[after]), self._report(after, chances))
                    entries[signal].append((chance, s, after))
        branches = {}
        for signal, cells in entries.items():
            values, rows, columns = zip(*cells, strict=True)
            branches[signal] = csr_array((values, (rows, columns)), shape=(n, n))
        return branches

    def _outcomes(self, row: int) -> dict[int, dict[int, float]]:
        d = self.model.dynamics
        outcomes: dict[int, dict[int, float]] = defaultdict(dict)
        for k in range(d.row_start[row], d.row_start[row + 1]):
            for j in range(d.sensor_start[d.sensor[k]], d.sensor_start[d.sensor[k] + 1]):
                chance = float(d.probability[k] * d.likelihood[j])
                outcomes[int(d.observation[j])][int(d.target[k])] = chance
        return outcomes

    def _report(self, state: int, chances: dict[int, float]) -> int:
        holders = self._holders[state]
        if len(holders) == 1:
            return holders[0]
        supports = {r: sum(p for s, p in chances.items() if s in self._regions[r]) for r in holders}
        best = max(supports.values())
        return next(r for r in holders if supports[r] >= best * (1 - 1e-12))

    def backup(self, beliefs: Floats, value: Callable[[Floats, int], Floats]) -> Floats:
        """One step of lookahead on ``value(next beliefs, their region)``."""
        q = self.rewards @ beliefs.T
        for a, branches in enumerate(self.branches):
            for (_, _, region), matrix in branches.items():
                sources = np.flatnonzero(np.diff(matrix.indptr))
                live = np.flatnonzero(beliefs[:, sources].any(axis=1))
                if len(live):
                    after = beliefs[np.ix_(live, sources)] @ matrix[sources].toarray()
                    q[a, live] += self.model.discount * value(after, region)
        return q.max(axis=0)

    def bracket(self, beliefs: Floats, horizon: int | None, work: int) -> tuple[float, float]:
        """Bounds on the beliefs' total value, from as many full levels as ``work`` numbers hold.

        Below the last level the agent repeats one action (low) or sees the state (high).
        """
        levels = [beliefs]
        links: list[tuple[Any, Any]] = []
        width = sum(map(len, self.branches))
        while len(links) < (40 if horizon is None else horizon):
            if levels[-1].size * width > work:
                break
            actions, parents, children = zip(*self._children(levels[-1]), strict=True)
            links.append((np.concatenate(actions), np.concatenate(parents)))
            levels.append(np.vstack(children))
        low, high = simple_bounds(self.model, None if horizon is None else horizon - len(links))
        totals = []
        for vectors in (low, high):
            values = (vectors @ levels[-1].T).max(axis=0)
            for level, link in zip(levels[-2::-1], links[::-1], strict=True):
                q = self.rewards @ level.T
                np.add.at(q, link, self.model.discount * values)
                values = q.max(axis=0)
            totals.append(float(values.sum()))
        return totals[0], totals[1]

    def _children(self, beliefs: Floats) -> Iterator[tuple[Any, Any, Floats]]:
        for a, branches in enumerate(self.branches):
            for matrix in branches.values():
                after = beliefs @ matrix
                possible = np.flatnonzero(after.any(axis=1))
                yield np.full(len(possible), a), possible, after[possible]

    def split(self, belief: Floats, known: bool = False) -> Floats:
        """The parts of a start belief that the agent can tell apart, one to a row."""
        labels = np.arange(len(belief)) if known else self.labels
        return (np.unique(labels[belief > 0])[:, None] == labels) * belief
