"""Parsing XML from any source: no entities, no outside references, and bounded nesting.

This drives Expat directly, since ElementTree keeps no line numbers for messages.
"""

import re
from collections.abc import Collection
from dataclasses import dataclass, field
from xml.parsers import expat

from rpomdp.common import limits
from rpomdp.errors import FormatError
from rpomdp.formats.words import suggest

# The text is already decoded, so the declaration has nothing to add and may stand anywhere.
_DECLARATION = re.compile(r"<\?xml\s[^<>]*+>")
_CHARACTER = r"(?:amp|lt|gt|quot|apos|#[0-9]++|#x[0-9a-fA-F]++);"
_NO_CHARACTER = re.compile(rf"&(?!{_CHARACTER})")
# SARSOP reads and writes "&" unescaped. In a description or an attribute even "R&D;" is plain
# text. Among a model's values it would be an entity, and is left for Expat to refuse.
_AMPERSANDS = re.compile(
    r"(?P<verbatim><!\[CDATA\[.*?(?:\]\]>|\Z)|<!--.*?(?:-->|\Z))"
    r"|<Description\s*+>.*?(?:</Description|\Z)"
    r"|<[^<>&]*+&[^<>]*+"
    rf"|&(?!{_CHARACTER}|[^\W\d][\w.-]*+;)",
    re.DOTALL,
)


@dataclass(slots=True, eq=False)
class Element:
    """An XML element that knows where it stands in its file."""

    tag: str
    attributes: dict[str, str]
    file: str
    line: int
    text: str = ""
    children: list["Element"] = field(default_factory=list)

    @property
    def where(self) -> str:
        """The file and line, to open a message."""
        return f"{self.file}, line {self.line}"

    def error(self, message: str) -> FormatError:
        """An error about this element."""
        return FormatError(f"{self.where}: {message}")

    def only(self, tags: Collection[str]) -> list["Element"]:
        """The children, each of which must have one of these tags."""
        for child in self.children:
            if child.tag not in tags:
                hint = suggest(child.tag, tags)
                raise child.error(f"<{child.tag}> does not belong in <{self.tag}>{hint}")
        return self.children

    def optional(self, *tags: str) -> "Element | None":
        """The child with one of these tags, if there is one. Two are an error."""
        found = [child for child in self.children if child.tag in tags]
        if len(found) > 1:
            raise found[1].error(f"<{self.tag}> already has a <{found[0].tag}>")
        return found[0] if found else None

    def one(self, *tags: str) -> "Element":
        """The one child with one of these tags."""
        child = self.optional(*tags)
        if child is None:
            raise self.error(f"<{self.tag}> needs a {' or '.join(f'<{tag}>' for tag in tags)}")
        return child

    def attribute(self, name: str) -> str:
        """An attribute that must be there, without white space around it."""
        value = self.attributes.get(name, "").strip()
        if not value:
            raise self.error(f"<{self.tag}> needs the attribute {name}")
        return value


def _escape_ampersands(text: str) -> str:
    if not _NO_CHARACTER.search(text):
        return text
    return _AMPERSANDS.sub(lambda m: m["verbatim"] or _NO_CHARACTER.sub("&amp;", m[0]), text)


def parse_xml(text: str, file: str) -> Element:
    """The root element of the text of ``file``, or a ``FormatError`` with the line."""
    parser = expat.ParserCreate("utf-8")
    parser.buffer_text = True
    document = Element("", {}, file, 0)
    open_elements: list[tuple[Element, list[str]]] = [(document, [])]
    count = 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal count
        count += 1
        element = Element(tag, attributes, file, parser.CurrentLineNumber)
        if len(open_elements) > limits.NESTING or count > limits.ELEMENTS:
            limits.check(len(open_elements), limits.NESTING, "levels of nesting", element.where)
            limits.check(count, limits.ELEMENTS, "XML elements", element.where)
        open_elements[-1][0].children.append(element)
        open_elements.append((element, []))

    def end(_tag: str) -> None:
        element, pieces = open_elements.pop()
        text = "".join(pieces)
        element.text = "" if text.isspace() else text

    def doctype(_name: str, system: str | None, public: str | None, subset: bool) -> None:
        if system or public or subset:
            raise FormatError(
                f"{file}, line {parser.CurrentLineNumber}: a DOCTYPE with entities or outside "
                "references is not read; remove it"
            )

    parser.StartElementHandler = start
    parser.EndElementHandler = end
    parser.CharacterDataHandler = lambda piece: open_elements[-1][1].append(piece)
    parser.StartDoctypeDeclHandler = doctype
    text = _DECLARATION.sub(lambda match: "\n" * match[0].count("\n"), text, count=1)
    try:
        parser.Parse(_escape_ampersands(text).encode("utf-8", "replace"), True)
    except expat.ExpatError as error:
        inside = open_elements[-1][0]
        context = f" (inside the <{inside.tag}> of line {inside.line})" if inside.line else ""
        raise FormatError(
            f"{file}, line {error.lineno}: invalid XML at column {error.offset + 1}: "
            f"{expat.ErrorString(error.code)}{context}"
        ) from None
    return document.children[0]
