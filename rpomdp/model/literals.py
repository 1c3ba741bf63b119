"""Reading a name back as the value that it prints, without running any of it.

A saved model keeps only the names of its items. Equal items may print differently, as ``(0, 1)``
and ``(np.int64(0), 1.0)`` do, and these values tell that they are the same.
"""

import ast
import re
import warnings
from collections.abc import Hashable
from fractions import Fraction

_OPAQUE = re.compile(r"<[^<>]*>")  # as a member of an enumeration prints inside a tuple
_LONGEST = 10_000  # characters; Python's parser is not made for any depth of brackets


def value_of(name: str, *, typed: bool) -> Hashable | None:
    """None if it is no literal. A record reads as a tuple, led by its class's name if ``typed``."""
    if len(name) > _LONGEST:
        return None
    for text in (name, _OPAQUE.sub(lambda found: repr(found[0]), name)):
        try:
            with warnings.catch_warnings(action="ignore"):  # of odd escapes in a user's text
                return _value(ast.parse(text, mode="eval").body, typed)
        except (SyntaxError, ValueError, TypeError, ArithmeticError, RecursionError, MemoryError):
            continue
    return None


def _value(node: ast.expr, typed: bool) -> Hashable:
    match node:
        case ast.Tuple(elts=parts):
            return tuple(_value(part, typed) for part in parts)
        case ast.Call(func=ast.Name(id="frozenset"), args=[ast.Set(elts=parts)]):
            return frozenset(_value(part, typed) for part in parts)
        case ast.Call(func=ast.Name(id="frozenset"), args=[]):
            return frozenset()
        case ast.Call(func=ast.Name(id="Fraction"), args=[above, below]):
            return Fraction(ast.literal_eval(above), ast.literal_eval(below))
        case ast.Call(func=ast.Attribute(value=ast.Name(id="np")), args=[scalar]):
            return _value(scalar, typed)
        case ast.Attribute(value=ast.Name(id="np"), attr="True_" | "False_" as truth):
            return truth == "True_"
        case ast.Call(func=kind, args=[], keywords=fields):
            values = tuple(_value(field.value, typed) for field in fields)
            return (..., ast.unparse(kind), *values) if typed else values
    hash(value := ast.literal_eval(node))
    return value
