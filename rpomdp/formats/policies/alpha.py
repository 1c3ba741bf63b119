"""pomdp-solve's ``.alpha`` files: each vector's action on one line, and its values on the next."""

from collections.abc import Iterator

import numpy as np

from rpomdp.common.figures import plural
from rpomdp.errors import FormatError
from rpomdp.formats.policies.actions import ActionReader
from rpomdp.formats.policies.vectors import Block, joined, written_states
from rpomdp.formats.words import read_numbers
from rpomdp.formats.writing import decimal
from rpomdp.model.pomdp import POMDP
from rpomdp_kernels.arrays import Floats, Ints


def alpha_lines(model: POMDP, blocks: list[Block], notes: list[str]) -> Iterator[str]:
    """The lines of the file, with a column for each state of the model's ``.pomdp`` file."""
    _, actions, values = joined(model, blocks)
    columns = written_states(model, grouped=False)
    if len(blocks) > 1:
        notes.append(
            "the format has no visible values, so each vector is filled out with a value too low "
            "to be chosen at the states of the others"
        )
    if len(columns) > model.n_states:
        notes.append("the vectors also cover the copies of states in the model's .pomdp file")
    for action, row in zip(actions.tolist(), values, strict=True):
        yield from (str(action), " ".join(map(decimal, row[columns].tolist())), "")


def content_lines(text: str, file: str) -> Iterator[tuple[str, str]]:
    """Each line that is not blank or a comment, after the words that open a message about it."""
    for number, line in enumerate(text.split("\n"), 1):
        if content := line.partition("#")[0].strip():
            yield f"{file}, line {number}", content


def read_alpha(text: str, file: str, model: POMDP) -> tuple[Ints, Floats]:
    """The actions and the vectors, with a column for each of the model's states."""
    widths = {model.n_states, len(written_states(model, grouped=False))}
    lines, actions, rows = content_lines(text, file), [], []
    reader = ActionReader(model)
    for where, word in lines:
        actions.append(reader.read(word, "a vector's action", where))
        following = next(lines, None)
        if following is None:
            raise FormatError(f"{where}: the file ends before the values of this action's vector")
        rows.append(_vector(*following, widths)[: model.n_states])
    if not rows:
        raise FormatError(f"{file} holds no vectors")
    return np.array(actions, np.int32), np.array(rows)


def _vector(where: str, line: str, widths: set[int]) -> Floats:
    values = read_numbers(line, lambda _: where)
    if len(values) not in widths:
        raise FormatError(
            f"{where}: the vector has {plural(len(values), 'value')}, "
            f"but the model has {plural(min(widths), 'state')}"
        )
    return values
