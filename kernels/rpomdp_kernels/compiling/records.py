"""Passing a named tuple of arrays as one pointer.

Numba passes each of an array's seven members for every field, so a call with a nested record has
hundreds of arguments, and most of the compiler's time would go into copying them. Here the fields
are laid out once, when Python calls the kernel, and each is loaded where it is used.
"""

import zlib
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import NativeValue, lower_getattr_generic, models, register_model, unbox

_ADDRESS, _LENGTH = ir.IntType(8).as_pointer(), ir.IntType(64)
_SPAN = ir.LiteralStructType([_ADDRESS, _LENGTH])  # an array's data and length
_ARRAY_HEAD = ir.LiteralStructType([_ADDRESS, ir.IntType(32), _LENGTH.as_pointer()])  # see `_span`


class RecordPointer(types.Type):
    """A kernel can only read its fields by name, and pass it on."""

    def __init__(self, record: Any) -> None:
        self.members = dict(zip(record.fields, map(by_pointer, record.types), strict=True))
        kinds = ", ".join(map(str, self.members.values()))
        super().__init__(name=f"&{record.instance_class.__qualname__}({kinds})")

    @property
    def key(self) -> Any:
        return self.name, tuple(self.members)

    @property
    def mangling_args(self) -> tuple[str, tuple[Any, ...]]:
        """Symbols would otherwise be thousands of characters long."""
        return f"record{zlib.crc32(self.name.encode()):x}", ()


def by_pointer(kind: Any) -> Any:
    """The type under which a kernel gets a value: a pointer for a record with any array in it."""
    if isinstance(kind, types.BaseNamedTuple):
        record = RecordPointer(kind)
        if any(isinstance(each, types.Array | RecordPointer) for each in record.members.values()):
            return record
    return kind


def _is_span(kind: Any) -> bool:
    return isinstance(kind, types.Array) and kind.ndim == 1 and kind.layout == "C"


def _layout(context: Any, record: RecordPointer) -> Any:
    fields = [_SPAN if _is_span(k) else context.get_value_type(k) for k in record.members.values()]
    return ir.LiteralStructType(fields)


def size_of(context: Any, record: RecordPointer) -> int:
    return int(context.get_abi_sizeof(_layout(context, record)))


@register_model(RecordPointer)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, record: RecordPointer) -> None:
        super().__init__(manager, record, _ADDRESS)


@infer_getattr
class _Fields(AttributeTemplate):
    key = RecordPointer

    def generic_resolve(self, record: RecordPointer, name: str) -> Any:  # type: ignore[override]
        return record.members.get(name)


@lower_getattr_generic(RecordPointer)
def _field(context: Any, builder: Any, record: RecordPointer, address: Any, name: str) -> Any:
    kind, index = record.members[name], list(record.members).index(name)
    fields = builder.bitcast(address, _layout(context, record).as_pointer())

    def load(*path: int) -> Any:
        value = builder.load(cgutils.gep_inbounds(builder, fields, 0, index, *path))
        # No store to an array can change it, so it may stay in a register.
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value

    if not _is_span(kind):
        value = load()
        if isinstance(kind, RecordPointer):
            for fact, count in (("dereferenceable", size_of(context, kind)), ("align", 8)):
                value.set_metadata(fact, builder.module.add_metadata([_LENGTH(count)]))
        return value
    model, length = context.data_model_manager[kind], load(1)
    item = context.get_data_type(kind.dtype)
    size = _LENGTH(context.get_abi_sizeof(item))
    blank = {"itemsize": size, "strides": ir.ArrayType(_LENGTH, 1)([size])}
    array = model.get_value_type()([blank.get(member) for member in model._fields])
    array = model.set(builder, array, builder.bitcast(load(0), item.as_pointer()), "data")
    array = model.set(builder, array, length, "nitems")
    return builder.insert_value(array, length, [model.get_field_position("shape"), 0])


def _span(builder: Any, array: Any) -> Any:
    """From NumPy's own struct, which begins with the data, the rank and a pointer to the shape."""
    head = cgutils.pointer_add(builder, array, object.__basicsize__, _ARRAY_HEAD.as_pointer())
    data, shape = (builder.load(cgutils.gep_inbounds(builder, head, 0, k)) for k in (0, 2))
    return NativeValue(cgutils.make_anonymous_struct(builder, [data, builder.load(shape)]))


@unbox(RecordPointer)
def _from_python(record: RecordPointer, given: Any, boxing: Any) -> Any:
    """The fields go on the stack of the call. The dispatcher has already checked their types."""
    builder, failed = boxing.builder, cgutils.false_bit
    fields = cgutils.alloca_once(builder, _layout(boxing.context, record))
    for index, kind in enumerate(record.members.values()):
        member = boxing.pyapi.tuple_getitem(given, index)
        native = _span(builder, member) if _is_span(kind) else boxing.unbox(kind, member)
        builder.store(native.value, cgutils.gep_inbounds(builder, fields, 0, index))
        failed = builder.or_(failed, native.is_error)
    return NativeValue(builder.bitcast(fields, _ADDRESS), is_error=failed)
