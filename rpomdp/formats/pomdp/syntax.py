"""Cutting the text of a ``.pomdp`` file into statements."""

import re
from itertools import islice
from typing import NamedTuple

from rpomdp.errors import FormatError
from rpomdp.formats.words import is_number, quote, suggest

PREAMBLE = ("discount", "values", "states", "actions", "observations")
KEYS = (*PREAMBLE, "start", "T", "O", "R")

_KEY = re.compile(r"\s*+(start\s++(?:in|ex)clude|[^\s:]++)\s*+:", re.IGNORECASE)
_FIELD = re.compile(r"\s*+(\*|[^\s:*]++)(\s*+:)?")
_WORD = re.compile(r"\S+")
_LONE_SIGN = re.compile(r"([-+])(?<!\S.)(\s++)(?=[.0-9])")
_NUMERIC = ("T", "O", "R", "discount", "start")
_SPELLINGS = {key.lower(): key for key in (*KEYS, "start include", "start exclude")}
_DIALECTS = {
    "costs": "write costs as negative R entries, or say 'values: cost'",
    "init_state": "write 'start:'",
    "oo": "observations that depend on the previous state need POMDPX or Python",
    "e": "it marks end states, which need no mark once they are absorbing; delete the line",
}


class Statement(NamedTuple):
    """``key: field : field body``. The offsets are those of the key, the body and what follows."""

    key: str
    fields: list[str]
    body: str
    start: int
    body_start: int
    end: int


def join_signs(body: str) -> str:
    """Move each lone sign up to its number, which keeps its offset and its line."""
    return _LONE_SIGN.sub(r"\2\1", body) if "-" in body or "+" in body else body


class Source:
    """The text of a file without its comments, and the file's name for messages."""

    def __init__(self, text: str, name: str) -> None:
        self.text = re.sub(r"#[^\n]*", "", text).rstrip()
        self.name = name

    def where(self, offset: int) -> str:
        """The file and line of an offset."""
        line = self.text.count("\n", 0, offset) + 1
        return f"{self.name}, line {line}"

    def where_word(self, statement: Statement, index: int) -> str:
        """The file and line of a word of a statement's body."""
        word = next(islice(_WORD.finditer(statement.body), index, None), None)
        return self.where(statement.body_start + word.start() if word else statement.start)

    def error(self, offset: int, message: str) -> FormatError:
        """An error about the line of an offset."""
        return FormatError(f"{self.where(offset)}: {message}")

    def statement(self, offset: int) -> Statement:
        """The statement that starts at or after an offset."""
        key, start, position = self._key(offset)
        fields = []
        while key in ("T", "O", "R") and (field := _FIELD.match(self.text, position)):
            fields.append(field[1])
            position = field.end()
            if not field[2]:
                break
        end = self._next_key(position)
        if end < len(self.text):
            self._key(end, previous=start)
        body = self.text[position:end]
        body = join_signs(body) if key in _NUMERIC else body
        return Statement(key, fields, body, start, position, end)

    def _key(self, offset: int, previous: int | None = None) -> tuple[str, int, int]:
        """The key that comes next, where it starts, and where its colon ends."""
        match = _KEY.match(self.text, offset)
        if match is None:
            word = _WORD.search(self.text, offset)
            assert word is not None
            found = quote(word[0])
            if word[0].lower() in _SPELLINGS:
                raise self.error(word.start(), f"a colon is missing after {found}")
            raise self.error(word.start(), f"expected a key such as 'states:', but found {found}")
        written, start = " ".join(match[1].split()), match.start(1)
        if key := _SPELLINGS.get(written.lower()):
            return key, start, match.end()
        if previous is not None and "\n" not in self.text[previous:start]:
            raise self.error(
                start, f"a colon is missing before {quote(written)}, or stray after it"
            )
        if is_number(written):
            raise self.error(start, f"a stray colon follows {quote(written)}")
        hint = suggest(written, KEYS)
        if advice := _DIALECTS.get(written.lower()):
            nearest = hint if hint.endswith("?") else ""
            hint = f", which belongs to another dialect: {advice}{nearest}"
        raise self.error(start, f"unknown key {quote(written + ':')}{hint}")

    def _next_key(self, position: int) -> int:
        """Where the word before the next colon starts, or else the end of the text."""
        colon = self.text.find(":", position)
        if colon < 0:
            return len(self.text)
        before = self.text[position:colon].rstrip()
        words = before.rsplit(None, 2)
        if not words:
            raise self.error(colon, "a name is missing before a colon")
        if [word.lower() for word in words[-2:]] in (["start", "include"], ["start", "exclude"]):
            before = before[: -len(words.pop())].rstrip()
        return position + len(before) - len(words[-1])
