"""The lines of a DRN file, as lists of states, choices and transitions."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

from rpomdp.common import limits
from rpomdp.common.figures import plural
from rpomdp.errors import FormatError
from rpomdp.formats.words import quote, read_numbers, suggest, whole_number

_KEYS = (
    "type",
    "value_type",
    "parameters",
    "placeholders",
    "reward_models",
    "nr_states",
    "nr_choices",
    "model",
)
_TYPES = ("POMDP", "MDP", "DTMC")
_INTERVALS = (
    "is an interval model, whose probabilities or rewards are ranges; rpomdp needs one number "
    "for each"
)
_STATE = re.compile(r"(\S+)\s*(?:\{([^{}]*)\})?\s*(?:\[([^\[\]]*)\])?\s*(?:\{([^{}]*)\})?(.*)")
_RANGE = re.compile(r'^\d+\s*:\s*\[|^[^"]*\[\s*\[')
_LABEL = re.compile(r'"([^"]*)"|(\S+)')


@dataclass
class Listing:
    """A *choice* is one action in one state. Rewards have a number for each reward model."""

    observed: bool  # whether states have observations; if not, the state itself is seen
    reward_models: list[str]
    observation: list[int] = field(default_factory=list)  # by state
    state_rewards: list[list[float]] = field(default_factory=list)
    labels: dict[str, list[int]] = field(default_factory=lambda: defaultdict(list))
    choice_state: list[int] = field(default_factory=list)
    choice_name: list[str] = field(default_factory=list)
    choice_rewards: list[list[float]] = field(default_factory=list)
    choice_line: list[int] = field(default_factory=list)
    move_choice: list[int] = field(default_factory=list)
    move_target: list[int] = field(default_factory=list)
    move_chance: list[float] = field(default_factory=list)


def parse(text: str, file: str) -> Listing:
    lines = _content(text)
    written = _header(lines, file)
    header = {key: words.split() for key, words in written.items()}
    kind = " ".join(header.get("type", ())).upper()
    if kind not in _TYPES:
        raise FormatError(f"{file}: @type must be one of {', '.join(_TYPES)}, not {quote(kind)}")
    if "interval" in written.get("value_type", "").lower():
        raise FormatError(f"{file} {_INTERVALS}")
    if header.get("parameters") or header.get("placeholders"):
        raise FormatError(f"{file} is a parametric model; export it with its constants defined")
    states = _count(header, "nr_states", file)
    limits.check(states, limits.STATES, "states", file)
    listing = Listing(kind == "POMDP", header.get("reward_models", []))
    body = _Body(listing, states, _unnamed_place(written.get("reward_models", "")), file)
    for number, line in lines:
        body.read(number, line.strip())
    if len(listing.observation) != states or not states:
        found = plural(len(listing.observation), "state")
        raise FormatError(f"{file} has {found}, but @nr_states is {states:,}")
    if "nr_choices" in header and len(listing.choice_state) != _count(header, "nr_choices", file):
        found = plural(len(listing.choice_state), "choice")
        raise FormatError(f"{file} has {found}, but @nr_choices is {header['nr_choices'][0]}")
    return listing


def _content(text: str) -> Iterator[tuple[int, str]]:
    for number, raw in enumerate(text.split("\n"), 1):
        if (line := raw.strip()) and not line.startswith(("//", "#")):
            yield number, raw


def _header(lines: Iterator[tuple[int, str]], file: str) -> dict[str, str]:
    """The lines after each key, less the key's own indent, up to ``@model``."""
    header: dict[str, list[str]] = {}
    below: list[str] = []
    indent = ""
    for number, line in lines:
        if not line.lstrip().startswith("@"):
            below.append(line.removeprefix(indent))
            continue
        key, *rest = line.strip()[1:].replace(":", " ", 1).split(None, 1) or [""]
        if key.lower() not in _KEYS:
            hint = suggest(key, _KEYS)
            raise FormatError(f"{file}, line {number}: unknown key {quote('@' + key)}{hint}")
        if key.lower() == "model":
            return {key: "\n".join(given) for key, given in header.items()}
        below = header[key.lower()] = rest
        indent = line.partition("@")[0]
    raise FormatError(f"{file} has no line @model, after which its states would come")


def _unnamed_place(line: str) -> int | None:
    """Where among the reward models one with no name would be, if the line tells.

    Storm writes a space after each name, so an empty one shows as a space too many.
    """
    words = line.rstrip().split(" ")
    if "" not in words:
        return len(words) if line.endswith("  ") else None
    return words.index("") if words.count("") == 1 else None


def _count(header: dict[str, list[str]], key: str, file: str) -> int:
    given = " ".join(header.get(key, ()))
    if (count := whole_number(given)) is None:
        raise FormatError(f"{file}: @{key} must give a whole number, not {quote(given)}")
    return count


class _Body:
    """Reads the lines after ``@model``."""

    def __init__(self, listing: Listing, states: int, unnamed: int | None, file: str) -> None:
        self.listing, self._states, self._file, self._number = listing, states, file, 0
        self._unnamed = unnamed  # until the first rewards say whether there is such a model

    def read(self, number: int, line: str) -> None:
        self._number = number
        if "[" in line and _RANGE.search(line):
            raise self._fault(f"this {_INTERVALS}")
        if line[0].isdigit():
            self._transition(line)
            return
        word, rest = [*line.split(None, 1), ""][:2]
        if word.lower() == "state":
            self._state(rest)
        elif word.lower() == "action":
            self._action(rest)
        else:
            raise self._fault(f"expected a state, an action or a transition, not {quote(line)}")

    def _state(self, text: str) -> None:
        listing, state, match = self.listing, len(self.listing.observation), _STATE.fullmatch(text)
        if match is None or whole_number(match[1]) != state or state >= self._states:
            wanted = f"state {state}" if state < self._states else f"only {plural(state, 'state')}"
            raise self._fault(f"expected {wanted}, not state {quote(text)}")
        seen = whole_number((match[2] or match[4] or "").strip()) if listing.observed else state
        if seen is None or seen >= 2**31:
            raise self._fault(f"state {state} needs the number of its observation, as in {{3}}")
        listing.observation.append(seen)
        listing.state_rewards.append(self._rewards(match[3]))
        for quoted, plain in _LABEL.findall(match[5]):
            if plain.startswith(("[", "{", '"')):
                raise self._fault(f"{quote(plain)} is out of place, or is not closed")
            listing.labels[quoted or plain].append(state)

    def _action(self, text: str) -> None:
        listing, (name, bracket, rewards) = self.listing, text.partition("[")
        if not listing.observation or not name.strip() or (bracket and rewards[-1:] != "]"):
            raise self._fault("an action follows a state, and has a name and then any [rewards]")
        listing.choice_state.append(len(listing.observation) - 1)
        listing.choice_name.append(name.strip())
        listing.choice_rewards.append(self._rewards(rewards[:-1] if bracket else None))
        listing.choice_line.append(self._number)

    def _transition(self, line: str) -> None:
        listing, (word, colon, chance) = self.listing, line.partition(":")
        if not listing.choice_state or listing.choice_state[-1] != len(listing.observation) - 1:
            raise self._fault("a transition must follow an action")
        target = whole_number(word.strip())
        if not colon or target is None or target >= self._states:
            raise self._fault(
                f"expected 'next state : probability' with a state from 0 to {self._states - 1}, "
                f"not {quote(line)}"
            )
        if len(listing.move_target) >= limits.ENTRIES:
            limits.check(len(listing.move_target) + 1, limits.ENTRIES, "transitions", self._where())
        if (probability := self._real(chance)) < 0:
            raise self._fault(f"the probability {probability:g} is negative")
        listing.move_choice.append(len(listing.choice_state) - 1)
        listing.move_target.append(target)
        listing.move_chance.append(probability)

    def _rewards(self, text: str | None) -> list[float]:
        """A reward model may have no name, and is then known only by its numbers."""
        if text is None:
            return []
        rewards, names = [self._real(word) for word in text.split(",")], self.listing.reward_models
        if self._unnamed is not None and len(rewards) == len(names) + 1:
            names.insert(self._unnamed, "")
        self._unnamed = None
        if len(rewards) != len(names):
            counts = f"{plural(len(rewards), 'reward')} for {plural(len(names), 'reward model')}"
            hint = "; give each a name under @reward_models" * (len(rewards) > len(names))
            raise self._fault(f"found {counts} in {quote(f'[{text}]')}{hint}")
        return rewards

    def _real(self, text: str) -> float:
        """A decimal number or a fraction."""
        above, slash, below = text.partition("/")
        try:
            number = float(above) / float(below) if slash else float(text)
            if math.isfinite(number) and "_" not in text:
                return number
        except (ValueError, ZeroDivisionError):
            pass
        if not slash and len(text.split()) == 1:
            read_numbers(text, lambda _: self._where())
        raise self._fault(f"{quote(text.strip())} is not a number")

    def _where(self) -> str:
        return f"{self._file}, line {self._number}"

    def _fault(self, what: str) -> FormatError:
        return FormatError(f"{self._where()}: {what}")
