"""Writing POMDPX: one hidden state variable and, if there is any, one fully observed."""

from collections.abc import Iterable, Iterator, Sequence
from html import escape
from itertools import chain

import numpy as np

from rpomdp.common.rows import Indices
from rpomdp.formats import translating
from rpomdp.formats.payments import payments
from rpomdp.formats.table import ANY
from rpomdp.formats.writing import decimal, records, sightings, source_rows
from rpomdp.model.pomdp import POMDP
from rpomdp_kernels.arrays import Floats


def pomdpx_lines(model: POMDP, notes: list[str]) -> Iterator[str]:
    """The lines of the file. What had to be restated is added to ``notes``."""
    if model.values == "cost":
        notes.append("POMDPX has only rewards, so costs are negated, and values change sign")
    names = model.state_names
    if model.visible_names not in (None, names) and not translating.is_numbered(names):
        notes.append("states lose their names, and go by their visible value and a hidden index")
    model = translating.group_states(translating.split_states(model, notes), notes)
    return _Writer(model, notes).lines()


class _Writer:
    """State ``s`` is visible value ``s // width`` with hidden value ``s % width``."""

    def __init__(self, model: POMDP, notes: list[str]) -> None:
        self.model = model
        self.notes = notes
        self.declarations: list[str] = []
        self.width = model.n_states // len(model.visible_names or [None])
        self.factors: dict[str, list[str]] = {}
        if model.visible_names is None:
            self._declare_state("hidden", model.state_names, "state")
        else:
            self._declare_state("visible", model.visible_names, "visible value")
            if self.width > 1:
                self._declare_state("hidden", list(map(str, range(self.width))), "state")
        self.observations = self._declare(
            "ObsVar", 'vname="observation"', model.observation_names, "observation", "o"
        )
        self.actions = self._declare(
            "ActionVar", 'vname="action"', model.action_names, "action", "a"
        )
        self.states = [""]
        for words in self.factors.values():
            self.states = [f"{head} {word}".lstrip() for head in self.states for word in words]
        self.before, self.after = (" ".join(f"{f}_{t}" for f in self.factors) for t in (0, 1))

    def _declare_state(self, factor: str, names: Sequence[str], kind: str) -> None:
        seen = str(factor == "visible").lower()
        attributes = f'vnamePrev="{factor}_0" vnameCurr="{factor}_1" fullyObs="{seen}"'
        self.factors[factor] = self._declare("StateVar", attributes, names, kind, "s")

    def _declare(
        self, tag: str, attributes: str, names: Sequence[str], kind: str, prefix: str
    ) -> list[str]:
        """Declare a variable, and return the words for its values."""
        if legal := translating.legal_names(names, kind, translating.pomdpx_word, self.notes):
            words = [escape(word, quote=False) for word in legal]
            values = f"<ValueEnum>{' '.join(words)}</ValueEnum>"
        else:
            words = [f"{prefix}{index}" for index in range(len(names))]
            values = f"<NumValues>{len(names)}</NumValues>"
        self.declarations.append(f"<{tag} {attributes}>{values}</{tag}>")
        return words

    def lines(self) -> Iterator[str]:
        """The whole document."""
        name = escape(translating.pomdpx_word(self.model.name or "model"))
        yield '<?xml version="1.0" encoding="UTF-8"?>'
        yield (
            f'<pomdpx version="1.0" id="{name}" '
            'xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" '
            'xsi:noNamespaceSchemaLocation="pomdpx.xsd">'
        )
        yield "<Description>Written by rpomdp</Description>"
        yield f"<Discount>{decimal(self.model.discount)}</Discount>"
        for tag, content in (
            ("Variable", [*self.declarations, '<RewardVar vname="reward"/>']),
            ("InitialStateBelief", self._start()),
            ("StateTransitionFunction", self._transitions()),
            ("ObsFunction", _function("observation", f"action {self.after}", self._sightings())),
            ("RewardFunction", self._rewards()),
        ):
            yield f"<{tag}>"
            yield from content
            yield f"</{tag}>"
        yield "</pomdpx>"

    def _start(self) -> Iterator[str]:
        start = self.model.start
        if len(self.factors) == 1:
            yield from _function(self.before, "null", [("-", _row(start))])
            return
        joint = start.reshape(-1, self.width)
        marginal = joint.sum(axis=1)
        yield from _function("visible_0", "null", [("-", _row(marginal))])
        conditional = joint / np.where(marginal > 0, marginal, 1)[:, None]
        likeliest = conditional[marginal.argmax()]
        conditional[marginal == 0] = likeliest
        if np.allclose(conditional, likeliest, rtol=1e-14, atol=0):
            yield from _function("hidden_0", "null", [("-", _row(likeliest))])
        else:
            rows = zip(self.factors["visible"], conditional, strict=True)
            yield from _function("hidden_0", "visible_0", ((f"{x} -", _row(p)) for x, p in rows))

    def _transitions(self) -> Iterator[str]:
        target, chance = self.model.dynamics[1:3]
        source, parents = source_rows(self.model), f"action {self.before}"
        if len(self.factors) == 1:
            yield from _function(
                self.after, parents, self._moves(source, target, chance, self.states)
            )
            return

        # P(x', y') = P(x') P(y' | x'). A run is the transitions of one row to one x'.
        visible, hidden = np.divmod(target, self.width)
        runs = np.flatnonzero(np.append(True, (np.diff(source) != 0) | (np.diff(visible) != 0)))
        lengths = np.diff(np.append(runs, len(target)))
        certain = len(runs) == len(self.model.dynamics.row_start) - 1
        marginal = np.ones(len(runs)) if certain else np.add.reduceat(chance, runs)
        entries = self._moves(source[runs], visible[runs], marginal, self.factors["visible"])
        yield from _function("visible_1", parents, entries)
        chance = chance / np.repeat(marginal, lengths)
        if certain:
            entries = self._moves(source, hidden, chance, self.factors["hidden"])
            yield from _function("hidden_1", parents, entries)
            return

        # SARSOP wants a distribution also for the x' that cannot happen. That is the first hidden
        # value, set to zero again in the runs that lack it.
        lacking = runs[hidden[runs] != 0]
        cleared = target[lacking] - hidden[lacking]
        entries = chain(
            [(f"* * * * {self.factors['hidden'][0]}", "1.0")],
            self._moves(source[lacking], cleared, np.zeros(len(lacking)), self.states),
            self._moves(source, target, chance, self.states),
        )
        yield from _function("hidden_1", f"{parents} visible_1", entries)

    def _moves(
        self, source: Indices, target: Indices, chance: Floats, words: list[str]
    ) -> Iterator[tuple[str, str]]:
        for a, s, end, number in records(*np.divmod(source, len(self.states)), target, chance):
            yield f"{self.actions[a]} {self.states[s]} {words[end]}", decimal(number)

    def _sightings(self) -> Iterator[tuple[str, str]]:
        for action, s, o, chance in sightings(self.model, self.actions):
            yield f"{action} {self.states[s]} {self.observations[o]}", decimal(chance)

    def _rewards(self) -> Iterator[str]:
        """The next state and the observation are parents only where they matter."""
        by_outcome, parents = self.model.outcome_rewards, ["action", self.before]
        if by_outcome is not None:
            parents += [self.after, "observation"] if len(by_outcome.extra) else [self.after]
        return _function("reward", " ".join(parents), self._payments(len(parents)))

    def _payments(self, parts: int) -> Iterator[tuple[str, str]]:
        anywhere = " ".join("*" * len(self.factors))
        yield " ".join(["*", anywhere, anywhere, "*"][:parts]), "0.0"
        for a, s, end, o, reward in payments(self.model):
            step = (anywhere if state == ANY else self.states[state] for state in (s, end))
            words = [self.actions[a], *step, "*" if o == ANY else self.observations[o]]
            yield " ".join(words[:parts]), decimal(self.model.sign * reward)


def _row(numbers: Floats) -> str:
    return " ".join(map(decimal, numbers.tolist()))


def _function(variable: str, parents: str, entries: Iterable[tuple[str, str]]) -> Iterator[str]:
    tag, table = ("Func", "ValueTable") if variable == "reward" else ("CondProb", "ProbTable")
    yield f'<{tag}><Var>{variable}</Var><Parent>{parents}</Parent><Parameter type="TBL">'
    for instance, numbers in entries:
        yield f"<Entry><Instance>{instance}</Instance><{table}>{numbers}</{table}></Entry>"
    yield f"</Parameter></{tag}>"
