"""The statements of a ``.pomdp`` file that come before its tables."""

import re

import numpy as np

from rpomdp.common import limits
from rpomdp.common.figures import plural
from rpomdp.common.rows import Rows
from rpomdp.errors import FormatError, ModelError
from rpomdp.formats.pomdp.syntax import PREAMBLE, Source, Statement
from rpomdp.formats.table import ANY
from rpomdp.formats.words import is_number, quote, read_numbers, suggest, whole_number
from rpomdp.model import checking
from rpomdp.model.names import Names
from rpomdp_kernels.arrays import Floats

_LIMITS = {"state": limits.STATES, "action": limits.ACTIONS, "observation": limits.OBSERVATIONS}
_BARE_KEY = re.compile(
    rf"\n[^\S\n]*+({'|'.join(PREAMBLE)}|start)[^\S\n]++(\S[^\n]*+)", re.IGNORECASE
)
_NUMERAL = re.compile(r"[-+]?[.,]?[0-9][-+.,0-9eE]*+")
_VALUES = {"reward": "reward", "rewards": "reward", "cost": "cost", "costs": "cost"}


class Declared(dict[str, int]):
    """The states, actions or observations: maps a name, an index or ``*`` to an index.

    A word that is none of these raises ``KeyError``.
    """

    def __init__(self, source: Source, statement: Statement) -> None:
        kind, words = statement.key[:-1], statement.body.split()
        count = whole_number(words[0]) if len(words) == 1 else None
        number = len(words) == 1 and is_number(words[0]) and not words[0].isalpha()
        if not words or (number and not count):
            raise source.error(
                statement.start, f"'{kind}s:' needs a whole number above 0 or a list of names"
            )
        where = source.where(statement.start)
        limits.check(count or len(words), _LIMITS[kind], statement.key, where)
        if "*" in statement.body:
            raise source.error(statement.start, f"'*' is the wildcard; no {kind} name may hold it")
        self.given = None if count else words
        try:
            self.names = Names(kind, count or len(words), self.given)
        except ModelError as error:
            raise source.error(statement.start, str(error)) from None
        super().__init__({name: index for index, name in enumerate(self.given or ())})
        self["*"] = ANY

    def __missing__(self, word: str) -> int:
        index = whole_number(word)
        if index is None or index >= self.names.count:
            raise KeyError(word)
        self[word] = index
        return index

    def knows(self, word: str) -> bool:
        """Whether the word is a name, an index or ``*``."""
        try:
            self[word]
        except KeyError:
            return False
        return True

    def complaint(self, word: str) -> str:
        """What to say of a word that is not known."""
        kind = self.names.kind
        if self.given is None or whole_number(word) is not None:
            return f"no {kind} {quote(word)}: {kind}s are numbered 0 to {self.names.count - 1}"
        return f"unknown {kind} {quote(word)}{suggest(word, self.given)}"


def check_colons(
    source: Source, statement: Statement, states: Declared | None, repairs: list[str]
) -> None:
    """Refuse a list of names that has run on into a statement with no colon.

    A keyword at the head of a line is a name, unless the rest of the line fits its statement and
    the file has no other such statement.
    """
    first = len(statement.body) - len(statement.body.lstrip())
    for line in _BARE_KEY.finditer(statement.body, first):
        word, rest, offset = line[1], line[2].split(), statement.body_start + line.start(1)
        key = word.lower()
        if _NUMERAL.fullmatch(rest[0]):
            missing = True
        elif key == "discount" or _has_key(source, key):
            missing = False
        elif key == "values":
            missing = rest[0].lower() in _VALUES
        elif key == "start":
            missing = rest[0] in ("uniform", "include", "exclude")
            if not missing and _could_list_start(source, word, rest, states):
                # pomdp-solve reserves the word in lower case, and takes it as a name otherwise.
                missing = word == key
                repairs.append(
                    f"{source.where(offset)}: {word!r} is read as one of the {statement.key}; "
                    "if it gives the start, put a colon after it"
                )
        else:
            missing = key != "observations" or _has_key(source, "O")
        if missing:
            raise source.error(offset, f"a colon is missing after {word!r}")


def _has_key(source: Source, key: str) -> bool:
    pattern = rf"(?<!\S){key}(?:\s++(?:in|ex)clude)?\s*+:"
    return re.search(pattern, source.text, re.IGNORECASE) is not None


def _could_list_start(source: Source, word: str, rest: list[str], states: Declared | None) -> bool:
    """Whether only states follow the word, and nothing else shows that it is a name."""
    if states is None or states.knows(word) or not all(map(states.knows, rest)):
        return False
    return re.search(rf":\s*+{word}(?![^\s:])", source.text) is None


def read_values(source: Source, statement: Statement) -> str:
    """``"reward"`` or ``"cost"``."""
    word = " ".join(statement.body.split())
    if word.lower() not in _VALUES:
        hint = suggest(word, ("reward", "cost"))
        raise source.error(statement.start, f"'values:' cannot be {quote(word)}{hint}")
    return _VALUES[word.lower()]


def read_start(
    source: Source, statement: Statement, states: Declared, repairs: list[str]
) -> Floats:
    """The start belief, in any of its forms."""
    words, count = statement.body.split(), states.names.count
    mode = statement.key.removeprefix("start").strip()
    first = words[0].lower() if words and not states.knows(words[0]) else ""
    if not mode and first == "uniform" and len(words) == 1:
        return np.full(count, 1 / count)
    if not mode and first in ("include", "exclude"):
        mode, words = first, words[1:]
    if not mode and _lists_probabilities(words, states):
        return _read_probabilities(source, statement, states, repairs)
    chosen = np.zeros(count, bool)
    for word in words:
        if not states.knows(word):
            where = source.where_word(statement, statement.body.split().index(word))
            raise FormatError(f"{where}: {states.complaint(word)}")
        chosen[slice(None) if word == "*" else states[word]] = True
    if mode == "exclude":
        chosen = ~chosen
    if not chosen.any():
        raise source.error(statement.start, "the start belief leaves out every state")
    return chosen / chosen.sum()


def _lists_probabilities(words: list[str], states: Declared) -> bool:
    if len(words) == 1 and states.knows(words[0]):
        return False
    if words and not is_number(words[0].replace(",", ".").rstrip(".;")):
        return False
    return len(words) == states.names.count or not all(word in states.names for word in words)


def _read_probabilities(
    source: Source, statement: Statement, states: Declared, repairs: list[str]
) -> Floats:
    start = read_numbers(statement.body, lambda i: source.where_word(statement, i))
    if len(start) != states.names.count:
        listed = all(map(states.knows, statement.body.split()))
        raise source.error(
            statement.start,
            f"'start:' has {plural(len(start), 'number')} for {plural(states.names.count, 'state')}"
            + "; to list states by index, write 'start include:'" * listed,
        )
    place = f"{source.where(statement.start)}: the start probabilities"
    if start.min() < 0:
        state = states.names.describe(int(start.argmin()))
        raise FormatError(f"{place} give {state} a negative number ({start.min():g})")
    row = Rows.from_dense(start[None])
    row = checking.check_distributions(row, lambda _: place, states.names, repairs)
    start[row.column] = row.value
    return start
