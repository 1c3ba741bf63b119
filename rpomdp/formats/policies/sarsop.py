"""SARSOP's policy files: XML, and the syntax of its older versions, which is only read."""

import re
from collections.abc import Iterator
from html import escape
from typing import NamedTuple

import numpy as np

from rpomdp.common import limits
from rpomdp.common.figures import plural
from rpomdp.errors import FormatError
from rpomdp.formats.policies.vectors import (
    Block,
    floor_of,
    own_columns,
    parted,
    read_index,
    states_by_visible,
    written_states,
)
from rpomdp.formats.safe_xml import Element, parse_xml
from rpomdp.formats.translating import pomdpx_word
from rpomdp.formats.words import quote, read_numbers, whole_number
from rpomdp.formats.writing import decimal
from rpomdp.model.pomdp import POMDP
from rpomdp_kernels.arrays import Floats, Longs

_PLANE = re.compile(
    r"\s*+\{\s*+action\s*+=>\s*+(?P<action>[^\s,]++)\s*+,"
    r"(?:\s*+observed state val\s*+=>\s*+(?P<visible>[^\s,]++)\s*+,)?"
    r"\s*+numEntries\s*+=>\s*+(?P<count>[^\s,]++)\s*+,"
    r"\s*+entries\s*+=>\s*+\[(?P<entries>[^\[\]{}]*+)\]\s*+\}\s*+,?"
)


class _Vector(NamedTuple):
    """A vector as the file has it. A dense one has no ``places``."""

    where: str
    action: str
    visible: str
    places: list[str] | None
    values: Floats


def policy_lines(model: POMDP, blocks: list[Block], notes: list[str]) -> Iterator[str]:
    """The lines of the XML, for the states of the model's POMDPX file."""
    layout = written_states(model, grouped=True).reshape(len(blocks), -1)
    if not np.array_equal(layout.ravel(), np.arange(model.n_states)):
        notes.append("states are numbered as in the POMDPX file that rpomdp writes for this model")
    name = escape(pomdpx_word(model.name or "model")).encode("ascii", "xmlcharrefreplace").decode()
    yield '<?xml version="1.0" encoding="ISO-8859-1"?>'
    yield (
        f'<Policy version="0.1" type="value" model="{name}" '
        'xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" '
        'xsi:noNamespaceSchemaLocation="policyx.xsd">'
    )
    yield (
        f'<AlphaVector vectorLength="{layout.shape[1]}" numObsValue="{len(blocks)}" '
        f'numVectors="{sum(len(block.actions) for block in blocks)}">'
    )
    for visible, (states, actions, values) in enumerate(blocks):
        columns = np.searchsorted(states, layout[visible])
        for action, row in zip(actions.tolist(), values, strict=True):
            numbers = " ".join(map(decimal, row[columns].tolist()))
            yield f'<Vector action="{action}" obsValue="{visible}">{numbers} </Vector>'
    yield "</AlphaVector> </Policy>"


def read_policy_xml(text: str, file: str, model: POMDP) -> list[Block]:
    """The vectors of an XML policy. What a sparse vector leaves out is zero."""
    root = parse_xml(text, file)
    if root.tag != "Policy":
        raise root.error(f"this XML is no policy: its root is <{root.tag}>, not <Policy>")
    table = root.one("AlphaVector")
    shape = _count(table, "numObsValue"), _count(table, "vectorLength")
    layouts = _layouts(model)
    layout = next((layout for layout in layouts if layout.shape == shape), None)
    if layout is None:
        raise table.error(
            f"the policy has numObsValue {shape[0]} and vectorLength {shape[1]}, "
            f"but the model needs {layouts[0].shape[0]} and {layouts[0].shape[1]}"
        )
    vectors = [_xml_vector(element) for element in table.only(("Vector", "SparseVector"))]
    if "numVectors" in table.attributes and _count(table, "numVectors") != len(vectors):
        stated = _count(table, "numVectors")
        raise table.error(f"numVectors is {stated}, but there are {len(vectors)}")
    return _blocks(vectors, layout, 0.0, file, model)


def _count(element: Element, name: str) -> int:
    word = element.attribute(name)
    if (count := whole_number(word)) is None:
        raise element.error(f"{name} must be a whole number, not {quote(word)}")
    return count


def _xml_vector(element: Element) -> _Vector:
    head = element.where, element.attribute("action"), element.attribute("obsValue")
    if element.tag == "Vector":
        return _Vector(*head, None, read_numbers(element.text, lambda _: element.where))
    words = []
    for entry in element.only(("Entry",)):
        if len(pair := entry.text.split()) != 2:
            raise entry.error("an <Entry> holds an index and a value")
        words += pair
    if element.text:
        raise element.error("a <SparseVector> holds its values in <Entry> elements")
    values = read_numbers(" ".join(words[1::2]), lambda i: element.children[i].where)
    return _Vector(*head, words[::2], values)


def read_planes(text: str, file: str, model: POMDP) -> list[Block]:
    """The vectors of the older syntax. A plane promises nothing at the states it leaves out."""
    text = re.sub(r"#[^\n]*+", "", text)
    opening = re.search(r"\bplanes\s*+=>\s*+\[", text)
    if opening is None:
        raise FormatError(f"{file}: there is no 'planes => [' in this policy")
    vectors, at, counted, line = [], opening.end(), 0, 1
    while True:
        plane = _PLANE.match(text, at)
        first = plane.start("action") if plane else len(text) - len(text[at:].lstrip())
        line, counted = line + text.count("\n", counted, first), first
        if plane is None:
            break
        vectors.append(_plane(plane, f"{file}, line {line}"))
        at = plane.end()
    if "".join(text[at:].split()) != "]}":
        raise FormatError(
            f"{file}, line {line}: expected a plane with action, numEntries and entries, "
            "or the closing ] and }"
        )
    stated = re.search(r"numPlanes\s*+=>\s*+(\d++)", text[: opening.start()])
    if stated and whole_number(stated[1]) != len(vectors):
        raise FormatError(f"{file}: numPlanes is {stated[1][:40]}, but there are {len(vectors)}")
    flat = all(vector.visible == "0" for vector in vectors)
    least = min((float(v.values.min()) for v in vectors if len(v.values)), default=0.0)
    return _blocks(vectors, _layouts(model)[flat], floor_of(model, least), file, model)


def _plane(plane: re.Match[str], where: str) -> _Vector:
    words = plane["entries"].replace(",", " ").split()
    if whole_number(plane["count"]) != len(words) / 2:
        raise FormatError(
            f"{where}: numEntries is {quote(plane['count'])}, but the entries, each an index and "
            f"a value, have {plural(len(words), 'number')}"
        )
    values = read_numbers(" ".join(words[1::2]), lambda _: where)
    return _Vector(where, plane["action"], plane["visible"] or "0", words[::2], values)


def _layouts(model: POMDP) -> list[Longs]:
    """``state[obsValue, place]`` for the model's POMDPX file, its ``.pomdp`` file, and itself."""
    return [
        written_states(model, grouped=True).reshape(len(states_by_visible(model)), -1),
        written_states(model, grouped=False)[None],
        np.arange(model.n_states)[None],
    ]


def _blocks(
    vectors: list[_Vector], layout: Longs, absent: float, file: str, model: POMDP
) -> list[Block]:
    count, width = layout.shape
    limits.check(len(vectors) * width, limits.FILE_BYTES // 2, "values", file)
    groups: list[list[tuple[int, Floats]]] = [[] for _ in layout]
    for where, action, visible, places, values in vectors:
        if places is not None:
            row = np.full(width, absent)
            row[[read_index(word, width, "an entry's index", where) for word in places]] = values
        elif len(row := values) != width:
            raise FormatError(f"{where}: the vector has {plural(len(row), 'value')}, not {width}")
        group = groups[read_index(visible, count, "obsValue", where)]
        group.append((read_index(action, model.n_actions, "the action", where), row))
    blocks = []
    for label, (group, written) in enumerate(zip(groups, layout, strict=True)):
        if not group:
            raise FormatError(f"{file} holds no vectors for obsValue {label}")
        actions, rows = zip(*group, strict=True)
        own = own_columns(written)
        states = written[own].astype(np.int32)
        blocks.append(Block(states, np.array(actions, np.int32), np.array(rows)[:, own]))
    return blocks if count > 1 else parted(model, *blocks[0][1:])
