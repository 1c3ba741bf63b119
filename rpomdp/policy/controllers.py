"""Finite-state controllers, and what they earn."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import LinearOperator, bicgstab

from rpomdp.common.rows import Rows, entries_of
from rpomdp.model.pomdp import POMDP
from rpomdp.regions.systems import owners, visible_labels
from rpomdp_kernels.arrays import Floats, Ints, Longs

MOST_WORK = 30_000_000  # nodes times outcomes, up to which a controller is evaluated
_VISIT_STEPS = 60  # visits only guide the choice of links, so a truncated sum will do
_ACCURACY = 1e-12  # of each Bellman residual, relative to its terms; well above their rounding
_SWEEPS = 16  # between checks, which cost two sweeps each
_REFINEMENTS = 8  # each gains about twelve digits, so this covers penalties of 1e80


class Controller(NamedTuple):
    """Node ``n`` takes ``actions[n]``, and on ``signals[k]`` moves to ``links[n, k]``.

    A signal is all that the agent learns in a step: ``visible value * observations +
    observation``. A link is -1 where its signal cannot come. ``starts`` holds the first node for
    each visible value of the start belief, if that is known.
    """

    actions: Ints
    links: Ints
    signals: Longs
    starts: Longs

    def edges(self, node: int) -> dict[int, list[int]]:
        """The columns of ``links`` that lead from a node to each next one."""
        found: dict[int, list[int]] = {}
        for column in np.flatnonzero(self.links[node] >= 0).tolist():
            found.setdefault(int(self.links[node, column]), []).append(column)
        return found

    def reachable(self) -> list[int]:
        """The nodes that links lead to from the start, nearest first."""
        order = self.starts.tolist()
        seen = {-1, *order}
        for node in order:
            fresh = [n for n in dict.fromkeys(self.links[node].tolist()) if n not in seen]
            seen.update(fresh)
            order.extend(fresh)
        return order


class Outcomes(NamedTuple):
    """One action's pairs of a next state and a signal, and ``chance[state, pair]``."""

    state: Longs
    signal: Longs
    chance: csr_array


def outcomes_of(model: POMDP) -> list[Outcomes]:
    """The outcomes of each action, in order of signal."""
    dynamics, n, labels = model.dynamics, model.n_states, visible_labels(model).astype(np.int64)
    found = []
    for action in range(model.n_actions):
        moves, lengths = entries_of(dynamics.row_start, action * n + np.arange(n))
        sights = Rows(*dynamics[4:]).take(dynamics.sensor[moves])
        move = owners(sights.start)
        source, target = np.arange(n).repeat(lengths)[move], dynamics.target[moves][move]
        signal = labels[target] * model.n_observations + sights.column
        pairs, pair = np.unique(signal * n + target, return_inverse=True)
        weights = dynamics.probability[moves][move] * sights.value
        chance = csr_array((weights, (source, pair)), shape=(n, len(pairs)))
        signals, states = np.divmod(pairs.astype(np.int64), n)
        found.append(Outcomes(states, signals, chance))
    return found


def work_of(controller: Controller, outcomes: list[Outcomes]) -> int:
    """The size of one sweep of `evaluate`."""
    return int(np.array([len(each.state) for each in outcomes])[controller.actions].sum())


def _steps(
    model: POMDP, controller: Controller, outcomes: list[Outcomes]
) -> list[tuple[Longs, csr_array, Longs]]:
    """By action: its nodes, discounted chances, and the next ``node * S + state[pair, node]``."""
    steps = []
    for action, (state, signal, chance) in enumerate(outcomes):
        nodes = np.flatnonzero(controller.actions == action)
        links = controller.links[nodes][:, np.searchsorted(controller.signals, signal)]
        places = np.where(links < 0, nodes[:, None], links) * np.int64(model.n_states) + state
        steps.append((nodes, model.discount * chance, np.ascontiguousarray(places.T)))
    return steps


def visits(model: POMDP, controller: Controller, outcomes: list[Outcomes], first: Floats) -> Floats:
    """Roughly, the discounted visits to each ``[node, state]`` from the distribution ``first``."""
    steps = [(n, chance.T.tocsr(), to) for n, chance, to in _steps(model, controller, outcomes)]
    total, now = first.copy(), first
    for _ in range(_VISIT_STEPS):
        arrivals = [
            np.bincount(places.ravel(), (chance @ now[nodes].T).ravel(), now.size)
            for nodes, chance, places in steps
        ]
        now = np.sum(arrivals, axis=0).reshape(now.shape)
        total += now
    return total


def evaluate(
    model: POMDP, controller: Controller, outcomes: list[Outcomes], *, gross: bool = False
) -> Floats:
    """``value[node, state]``, costs negated. Where a link is missing, the node stays as it is.

    A value's error scales with the rewards that are met from there, and not with a penalty that is
    paid elsewhere. ``gross`` gives that scale: the value of the rewards' absolute sizes.
    """
    shape = len(controller.actions), model.n_states
    steps = _steps(model, controller, outcomes)

    def future(values: Floats) -> Floats:
        expected = np.empty(shape)
        for nodes, chance, places in steps:
            expected[nodes] = (chance @ values[places]).T
        return expected.ravel()

    rewards = model.sign * model.rewards[controller.actions].ravel()
    return _fixed_point(np.abs(rewards) if gross else rewards, future).reshape(shape)


def _fixed_point(rewards: Floats, future: Callable[[Floats], Floats]) -> Floats:
    """Solve ``values = rewards + future(values)``, each equation to its own scale."""
    sizes = np.abs(rewards)
    sizes += sizes[sizes > 0].min() if sizes.any() else 0  # so that values near 0 can settle

    def errors(values: Floats) -> Floats:
        """The residuals, with zeros for those that are small enough."""
        residuals = rewards + future(values) - values
        allowed = _ACCURACY * (sizes + future(np.abs(values)))
        return np.where(np.abs(residuals) > allowed, residuals, 0.0)

    system = LinearOperator((len(rewards),) * 2, lambda v: v - future(v), dtype=float)
    values = np.zeros_like(rewards)
    for _ in range(_REFINEMENTS):
        wrong = errors(values)
        if not (scale := np.abs(wrong).max()):
            return values
        with np.errstate(all="ignore"):
            change = bicgstab(system, wrong / scale, rtol=1e-13, maxiter=1000)[0]
            if not np.abs(system @ change - wrong / scale).max() < 0.5:
                break
        values += scale * change
    # The Krylov method can break down. Plain sweeps cannot.
    while errors(values).any():
        for _ in range(_SWEEPS):
            values = rewards + future(values)
    return values
