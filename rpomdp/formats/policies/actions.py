"""The actions of a policy file, which may be given by number or by name."""

from rpomdp.errors import FormatError
from rpomdp.formats.translating import is_numbered, legal_names, pomdp_word
from rpomdp.formats.words import is_number, quote, suggest, whole_number
from rpomdp.model.pomdp import POMDP


class ActionReader:
    """Knows each action by its index, its name, and its name in the model's ``.pomdp`` file."""

    def __init__(self, model: POMDP) -> None:
        self._names = model.action_names
        written = legal_names(self._names, "action", pomdp_word, []) or ()
        self._indices = {
            " ".join(name.split()): index
            for names in (written, self._names)
            for index, name in enumerate(names)
        }

    def find(self, text: str) -> int | None:
        """The action, if there is one. A number that can be an index is one."""
        index = whole_number(text)
        if index is not None and index < len(self._names):
            return index
        return self._indices.get(" ".join(text.split()))

    def read(self, text: str, what: str, where: str) -> int:
        """The action. ``where`` and ``what`` open the message if there is none."""
        if (index := self.find(text)) is not None:
            return index
        indices = f"from 0 to {len(self._names) - 1}"
        if is_number(text) or is_numbered(self._names):
            raise FormatError(f"{where}: {what} must be {indices}, not {quote(text)}")
        raise FormatError(
            f"{where}: {what} must be a name or a number {indices}, not {quote(text)}"
            f"{suggest(text, self._names)}"
        )
