"""Teaches numba to read and write the fields of a `Part`.

In compiled code a part is two pointers: to the plan's index, and to the workspace.
So a function takes a part at the cost of two registers, however many arrays it holds. A field has
three entries: where it starts (or a constant number itself), then an array's rows and columns.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba import extending, types
from numba.core.imputils import lower_getattr_generic, lower_setattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr

from thetastream.estimation.kernel.parts import Field, Part
from thetastream.estimation.kernel.plan import field_entries

SomePart = TypeVar("SomePart", bound=Part)

_NUMBERS = {float: types.float64, int: types.int64, bool: types.boolean}
_INTEGER, _FLOAT = ir.IntType(64), ir.DoubleType()


class PartType(types.Type):  # type: ignore[misc]
    def __init__(self, part: type[Part]) -> None:
        self.part = part
        super().__init__(name=f"Part({part.__name__})")


@extending.register_model(PartType)
class _PartModel(extending.models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: Any, part: PartType) -> None:
        pointers = ("index", types.CPointer(types.int64)), ("work", types.CPointer(types.float64))
        super().__init__(manager, part, pointers)


def _type_of(field: Field) -> Any:
    if field.kind == "part":
        return PartType(field.type)
    if field.dimensions:
        return types.Array(types.float64, field.dimensions, "C")
    return _NUMBERS[field.type]


@infer_getattr
class _PartAttributes(AttributeTemplate):  # type: ignore[misc]
    key = PartType

    def generic_resolve(self, owner: PartType, name: str) -> Any:
        return _type_of(owner.part.fields[name]) if name in owner.part.fields else None


def _entry(builder: Any, owner: PartType, part: Any, name: str, offset: int = 0) -> Any:
    at = field_entries()[owner.part, name] + offset
    entry = builder.load(builder.gep(builder.extract_value(part, 0), [_INTEGER(at)]))
    # The index never changes, so the optimiser may read it once, outside a loop.
    entry.set_metadata("invariant.load", builder.module.add_metadata([]))
    return entry


@lower_getattr_generic(PartType)  # type: ignore[untyped-decorator]
def _read(context: Any, builder: Any, owner: PartType, part: Any, name: str) -> Any:
    field = owner.part.fields[name]
    if field.kind == "part":
        return part
    start, result = _entry(builder, owner, part, name), _type_of(field)
    if field.kind == "constant" and not field.dimensions:
        if field.type is float:
            return builder.bitcast(start, _FLOAT)
        return context.cast(builder, start, types.int64, result)
    address = builder.gep(builder.extract_value(part, int(field.kind != "constant")), [start])
    if not field.dimensions:
        return context.cast(builder, builder.load(address), types.float64, result)
    size = _INTEGER(8)
    shape = [_entry(builder, owner, part, name, 1 + axis) for axis in range(field.dimensions)]
    strides = [builder.mul(shape[-1], size), size][-field.dimensions :]
    array = context.make_array(result)(context, builder)
    data = builder.bitcast(address, _FLOAT.as_pointer())
    context.populate_array(
        array, data=data, shape=shape, strides=strides, itemsize=size, meminfo=None
    )
    return array._getvalue()


@lower_setattr_generic(PartType)  # type: ignore[untyped-decorator]
def _write(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    (owner, given), (part, value) = signature.args, arguments
    address = builder.gep(builder.extract_value(part, 1), [_entry(builder, owner, part, name)])
    builder.store(context.cast(builder, value, given, types.float64), address)


def opener(root: type[SomePart]) -> Callable[[Any, Any], SomePart]:
    """A function from a plan's index and a workspace to one of the plan's parts.

    As plain Python it takes the plan itself.
    """
    if numba.config.DISABLE_JIT:
        return root

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        index, work = (
            context.make_array(kind)(context, builder, array).data
            for kind, array in zip(signature.args, arguments, strict=True)
        )
        part = context.get_constant_undef(signature.return_type)
        part = builder.insert_value(part, index, 0)
        return builder.insert_value(part, work, 1)

    def declare(_: Any, index: Any, work: Any) -> Any:
        return PartType(root)(index, work), generate

    return cast(Callable[[Any, Any], SomePart], extending.intrinsic(declare))
