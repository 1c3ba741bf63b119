"""Choosing among agents by running them on the same fresh trials.

Nothing here is proved. Each round doubles the trials and drops the agents that have clearly lost.
An agent that never finishes would use up the time, so its trials begin with a low step limit. What
it could still earn after that is taken at the value of the underlying MDP, which flatters it.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rpomdp.model.analysis import final_states
from rpomdp.model.pomdp import POMDP
from rpomdp.policy.best_agent import PROVED
from rpomdp.policy.simulation import Simulation, mean_and_stderr, step_limit, summarised
from rpomdp.policy.trials import NO_TRIALS, Request, Simulator, Trials, joined
from rpomdp.policy.value_function import ValueFunction
from rpomdp.runtime.run import Run
from rpomdp_kernels.arrays import Floats

_FIRST_TRIALS = 8  # enough to see a stall, or a loss many times the spread
_MOST_TRIALS = 2**13  # their standard error is a hundredth of the spread
_LONGER = 4  # times the step limit, for an agent that needs more and may yet win
# Standard errors for a clear difference: about Student's one-sided 1%, which few trials raise.
_CLEAR, _FEW = 2.3, 6.0
_FIRST_SEED = 2**40  # far from those that users choose, so that their trials are fresh too


class Course(NamedTuple):
    """What the trials of all races share."""

    model: POMDP
    known_start: bool
    horizon: int | None
    first_steps: int | None = None  # that a good agent should hardly ever need
    baseline: Floats | None = None  # see `Simulator`


@dataclass
class _Entrant:
    simulator: Simulator
    request: Request
    done: Trials = NO_TRIALS


class Race:
    """``number`` gives each race of a run trials of its own. It is a part of ``run``."""

    def __init__(
        self, course: Course, agents: Mapping[str, ValueFunction], number: int, run: Run
    ) -> None:
        self._model, self._run, model = course.model, run.part(math.inf), course.model
        self._most_steps = step_limit(model, course.horizon, None)
        steps = min(course.first_steps or self._most_steps, self._most_steps)
        request = Request(0, steps, _FIRST_SEED + 2 * number, course.known_start, oracle=False)
        self._entrants = {
            kind: _Entrant(Simulator(model, function, request, run, course.baseline), request)
            for kind, function in agents.items()
        }
        self._must_end = model.must_terminate and model.discount == 1 and course.horizon is None
        self._final, self.running = final_states(model), list(agents)

    def decide(self, seconds: float, bound: float) -> str:
        """The winner. ``bound`` is what the proved agent is proved to earn."""
        time, count = self._run.part(seconds), _FIRST_TRIALS
        while count <= _MOST_TRIALS and not time.is_over():
            for turn, kind in enumerate(self.running):
                share = time.seconds_left / (len(self.running) - turn)
                self._extend(self._entrants[kind], count, share)
            self.running = [kind for kind in self.running if not self._has_lost(kind, bound)]
            if len(self.running) == 1:
                break
            for kind in filter(self._is_cut_short, self.running):
                self._allow_more_steps(self._entrants[kind])
            count *= 2
        return self._winner(bound)

    def measure(self, kind: str, seconds: float) -> Simulation | None:
        """What an agent earns on trials that did not help it win."""
        entrant, time = self._entrants[kind], self._run.part(seconds)
        request = entrant.request._replace(steps=self._most_steps, seed=entrant.request.seed + 1)
        fresh, count = _Entrant(entrant.simulator, request), _FIRST_TRIALS
        while count <= _MOST_TRIALS and not time.is_over():
            self._extend(fresh, count, time.seconds_left)
            count *= 2
        return self._summary(fresh)

    def earnings(self, kind: str) -> Simulation | None:
        """What an agent earned in the race itself."""
        return self._summary(self._entrants[kind]) if kind in self._entrants else None

    def mean(self, kind: str) -> float:
        """The same as a number to be maximised, which flatters trials that were cut short."""
        scores = self._scores(kind)
        return float(scores.mean()) if len(scores) else -np.inf

    def finishes(self, kind: str) -> bool:
        """Whether its trials ran their course, and reached the goal if they must."""
        return not self._is_cut_short(kind) and not (self._must_end and self._is_unfinished(kind))

    def _summary(self, entrant: _Entrant) -> Simulation | None:
        if not (count := len(entrant.done.returns)):
            return None
        return summarised(
            self._model, entrant.request._replace(trials=count), self._run, entrant.done
        )

    def _extend(self, entrant: _Entrant, count: int, seconds: float) -> None:
        request, first = entrant.request._replace(trials=count), len(entrant.done.returns)
        part = self._run.part(seconds)
        more = part.supervise(lambda: entrant.simulator.run(request, part.workers, first))
        entrant.done = joined([entrant.done, more])

    def _allow_more_steps(self, entrant: _Entrant) -> None:
        steps = min(_LONGER * entrant.request.steps, self._most_steps)
        entrant.request, entrant.done = entrant.request._replace(steps=steps), NO_TRIALS

    def _is_unfinished(self, kind: str) -> bool:
        return not np.isin(self._entrants[kind].done.ends, self._final).all()

    def _is_cut_short(self, kind: str) -> bool:
        return self._entrants[kind].request.steps < self._most_steps and self._is_unfinished(kind)

    def _scores(self, kind: str) -> Floats:
        done = self._entrants[kind].done
        flattered = self._is_cut_short(kind) or self._must_end
        return self._model.sign * (done.estimates + done.left * flattered)

    def _lead(self, one: str, other: str) -> tuple[float, float]:
        """The mean difference on the trials of both, and the least that would be clear."""
        ours, theirs = self._scores(one), self._scores(other)
        count = min(len(ours), len(theirs))
        mean, stderr = mean_and_stderr(ours[:count] - theirs[:count])
        return mean, stderr * (_CLEAR + _FEW / max(count - 1, 1))

    def _beats(self, one: str, other: str, bound: float) -> bool:
        lead, clear = self._lead(one, other)
        return self.finishes(one) and lead > clear and (one == PROVED or self.mean(one) > bound)

    def _has_lost(self, kind: str, bound: float) -> bool:
        return any(self._beats(other, kind, bound) for other in self.running)

    def _winner(self, bound: float) -> str:
        """With no proved agent to fall back on, it is the best there is, finished or not."""
        rivals = [kind for kind in self.running if kind != PROVED]
        if PROVED in self.running:
            return PROVED
        if PROVED in self._entrants:
            rivals = [kind for kind in rivals if self.finishes(kind) and self.mean(kind) > bound]
        best = rivals[0] if rivals else PROVED
        for kind in rivals[1:]:
            if (self.finishes(kind), self._lead(kind, best)[0]) > (self.finishes(best), 0):
                best = kind
        return best
