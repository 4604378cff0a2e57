"""Lets compiled code hand on a large named tuple as one pointer.

numba passes a tuple by value, and an array in it is seven numbers or more. A tuple of thirty arrays would make each
call slow, and would take LLVM minutes to optimise.
"""

from typing import Any, TypeVar

from llvmlite import ir
from numba import types
from numba.core.cgutils import alloca_once, gep_inbounds
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, lower_builtin, lower_getattr_generic, models, register_model, type_callable

Fields = TypeVar("Fields")


class _ReferenceType(types.Type):
    def __init__(self, target: types.BaseNamedTuple) -> None:
        self.target = target
        super().__init__(f"Reference({target.instance_class.__module__}.{target})")


@register_model(_ReferenceType)
class _ReferenceModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _ReferenceType) -> None:
        super().__init__(manager, kind, manager.lookup(kind.target).get_value_type().as_pointer())


def refer_to(fields: Fields) -> Fields:
    """Return a stand-in for a named tuple, whose fields are read by name. It lasts until the caller returns.

    A field that is a named tuple is a stand-in too. None of them can be unpacked or indexed.
    """
    return fields


@type_callable(refer_to)
def _type_reference(_: object) -> Any:
    return lambda fields: _ReferenceType(fields) if isinstance(fields, types.BaseNamedTuple) else None


@lower_builtin(refer_to, types.BaseNamedTuple)
def _emit_reference(context: Any, builder: ir.IRBuilder, signature: Any, values: list[ir.Value]) -> ir.Value:
    pointer = alloca_once(builder, values[0].type)
    builder.store(values[0], pointer)
    return pointer


@infer_getattr
class _FieldTemplate(AttributeTemplate):
    key = _ReferenceType

    def generic_resolve(self, reference: _ReferenceType, name: str) -> types.Type | None:
        field = dict(zip(reference.target.fields, reference.target, strict=True)).get(name)
        return _ReferenceType(field) if isinstance(field, types.BaseNamedTuple) else field


@lower_getattr_generic(_ReferenceType)
def _emit_field(context: Any, builder: ir.IRBuilder, reference: _ReferenceType, value: ir.Value, name: str) -> ir.Value:
    index = reference.target.fields.index(name)
    pointer = gep_inbounds(builder, value, 0, index)
    return pointer if isinstance(reference.target[index], types.BaseNamedTuple) else builder.load(pointer)


vars(refer_to)["lowering"] = (_emit_reference, _emit_field)  # so that the kernel cache notices a change
