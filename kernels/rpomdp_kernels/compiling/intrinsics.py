"""Eight doubles as one value, and the other primitives that Numba lacks.

LLVM maps the type to whatever vector registers the machine has. Indices are not checked and do
not wrap round.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

from rpomdp_kernels.arrays import LANES

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_I32, _I64 = ir.IntType(32), ir.IntType(64)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


_LANES = _LanesType()
Lanes = Any  # for annotations
Pointer = Any  # to doubles, and indexed like an array


def _primitive(name: str, result: Any, arguments: list[Any], emit: Callable[..., Any]) -> Any:
    """An intrinsic. An argument typed None is an array, and `emit` gets its data pointer."""

    def typer(context: Any, *given: Any) -> Any:
        wanted = [got if want is None else want for want, got in zip(arguments, given, strict=True)]

        def generate(target: Any, builder: Any, signature: Any, values: Any) -> Any:
            plain = [
                target.data_model_manager[kind].get(builder, value, "data")
                if isinstance(kind, types.Array)
                else value
                for kind, value in zip(wanted, values, strict=True)
            ]
            made = emit(builder, *plain)
            return target.get_dummy_value() if result is types.none else made

        return (given[0].dtype if result is None else result)(*wanted), generate

    # Numba reads an intrinsic's arity from its Python signature.
    typed: Any = {
        1: lambda context, a: typer(context, a),
        2: lambda context, a, b: typer(context, a, b),
        3: lambda context, a, b, c: typer(context, a, b, c),
        4: lambda context, a, b, c, d: typer(context, a, b, c, d),
        8: lambda context, a, b, c, d, e, f, g, h: typer(context, a, b, c, d, e, f, g, h),
    }[len(arguments)]
    typed.__name__ = typed.__qualname__ = name
    return intrinsic(typed)


def _address(builder: Any, data: Any, index: Any) -> Any:
    return builder.bitcast(builder.gep(data, [index], inbounds=True), _VECTOR.as_pointer())


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_I32, LANES), order))


def _splat(builder: Any, value: Any) -> Any:
    first = builder.insert_element(ir.Constant(_VECTOR, ir.Undefined), value, _I32(0))
    return _shuffle(builder, first, [0] * LANES)


def _fma(builder: Any, a: Any, b: Any, c: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
    name = f"llvm.fmuladd.v{LANES}f64"
    function = builder.module.globals.get(name) or ir.Function(builder.module, kind, name)
    return builder.call(function, [a, b, c])


def _where(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), then, otherwise)


def _maximum(builder: Any, a: Any, b: Any) -> Any:
    return _where(builder, a, b, a, b)


def _minimum(builder: Any, a: Any, b: Any) -> Any:
    return _where(builder, b, a, a, b)


def _add(builder: Any, a: Any, b: Any) -> Any:
    return builder.fadd(a, b)


def _reduce(combine: Callable[..., Any]) -> Callable[..., Any]:
    def emit(builder: Any, vector: Any) -> Any:
        for step in (4, 2, 1):
            partner = _shuffle(builder, vector, [lane ^ step for lane in range(LANES)])
            vector = combine(builder, vector, partner)
        return builder.extract_element(vector, _I32(0))

    return emit


def _any_greater(builder: Any, a: Any, b: Any) -> Any:
    bits = builder.bitcast(builder.fcmp_ordered(">", a, b), ir.IntType(LANES))
    return builder.icmp_unsigned("!=", bits, bits.type(0))


def _call(builder: Any, address: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
    return builder.call(builder.inttoptr(address, kind.as_pointer()), arguments)


_F, _N, _L = types.float64, types.int64, _LANES

at = _primitive("at", None, [None, _N], lambda b, p, i: b.load(b.gep(p, [i], inbounds=True)))
pointer = _primitive(
    "pointer", types.CPointer(_F), [None, _N], lambda b, p, i: b.gep(p, [i], inbounds=True)
)
load = _primitive("load", _L, [None, _N], lambda b, p, i: b.load(_address(b, p, i), align=8))
store = _primitive(
    "store", types.none, [None, _N, _L], lambda b, p, i, v: b.store(v, _address(b, p, i), align=8)
)
splat = _primitive("splat", _L, [_F], _splat)
lane = _primitive("lane", _F, [_L, _N], lambda b, v, i: b.extract_element(v, i))
add = _primitive("add", _L, [_L, _L], _add)
subtract = _primitive("subtract", _L, [_L, _L], lambda b, x, y: b.fsub(x, y))
multiply = _primitive("multiply", _L, [_L, _L], lambda b, x, y: b.fmul(x, y))
divide = _primitive("divide", _L, [_L, _L], lambda b, x, y: b.fdiv(x, y))
fma = _primitive("fma", _L, [_L, _L, _L], _fma)
maximum = _primitive("maximum", _L, [_L, _L], _maximum)
minimum = _primitive("minimum", _L, [_L, _L], _minimum)
where_greater = _primitive("where_greater", _L, [_L, _L, _L, _L], _where)
any_greater = _primitive("any_greater", types.boolean, [_L, _L], _any_greater)
total = _primitive("total", _F, [_L], _reduce(_add))
largest = _primitive("largest", _F, [_L], _reduce(_maximum))
smallest = _primitive("smallest", _F, [_L], _reduce(_minimum))
raised = _primitive(
    "raised",
    types.boolean,
    [None],
    lambda b, p: b.icmp_unsigned("!=", b.load_atomic(p, "monotonic", 8), _I64(0)),
)
call_fallback = _primitive(
    "call_fallback", types.none, [_N, None, _N, None, _N, _N, None, None], _call
)
