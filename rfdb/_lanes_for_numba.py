"""Teaching Numba the vectors of `_lanes`, and the machine instructions of their functions."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from rfdb._lanes import N_BYTES, least, load, most, nearest_whole, square_root, store

_FLAGS = ("contract", "nsz")


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any) -> None:
        self.dtype, self.count = dtype, 8 * N_BYTES // dtype.bitwidth
        super().__init__(f"lanes({dtype})")


class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, kind.count))


def _as_lanes(context: Any, builder: Any, value: Any, given: Any, wanted: _LanesType) -> Any:
    if given == wanted:
        return value
    empty = context.get_value_type(wanted)(ir.Undefined)
    scalar = context.cast(builder, value, given, wanted.dtype)
    first = builder.insert_element(empty, scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(ir.IntType(32), wanted.count)(None))


def _define_binary(function: Callable[..., Any], emit: Callable[[Any, Any, Any], Any]) -> None:
    def result_type(first: Any, second: Any) -> Any:
        kinds = {own for own in (first, second) if not isinstance(own, types.Float | types.Integer)}
        return kinds.pop() if [type(own) for own in kinds] == [_LanesType] else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first, second = (
            _as_lanes(context, builder, value, given, signature.return_type)
            for value, given in zip(values, signature.args, strict=True)
        )
        return emit(builder, first, second)

    type_callable(function)(lambda context: result_type)
    for pair in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
        lower_builtin(function, *pair)(lower)


def _define_unary(function: Callable[..., Any], llvm_name: str) -> None:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind, vector = signature.return_type, values[0].type
        name = f"llvm.{llvm_name}.v{kind.count}f{kind.dtype.bitwidth}"
        declared = ir.FunctionType(vector, [vector])
        return builder.call(cgutils.get_or_insert_function(builder.module, declared, name), values)

    type_callable(function)(lambda context: lambda x: x if isinstance(x, _LanesType) else None)
    lower_builtin(function, _LanesType)(lower)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    vector = context.get_value_type(_LanesType(signature.args[0].dtype))
    return builder.bitcast(builder.gep(array.data, [values[1]]), vector.as_pointer())


def _lower_load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_address(context, builder, signature, values), align=4)


def _lower_store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    builder.store(values[2], _address(context, builder, signature, values), align=4)
    return context.get_dummy_value()


def _loaded_type(array: Any, start: Any) -> Any:
    return _LanesType(array.dtype) if array.layout == "C" else None


def _stored_type(array: Any, start: Any, lanes: Any) -> Any:
    return types.none if _loaded_type(array, start) == lanes else None


register_model(_LanesType)(_LanesModel)
type_callable(load)(lambda context: _loaded_type)
type_callable(store)(lambda context: _stored_type)
lower_builtin(load, types.Array, types.Integer)(_lower_load)
lower_builtin(store, types.Array, types.Integer, _LanesType)(_lower_store)
_define_binary(operator.add, lambda builder, a, b: builder.fadd(a, b, flags=_FLAGS))
_define_binary(operator.sub, lambda builder, a, b: builder.fsub(a, b, flags=_FLAGS))
_define_binary(operator.mul, lambda builder, a, b: builder.fmul(a, b, flags=_FLAGS))
_define_binary(operator.truediv, lambda builder, a, b: builder.fdiv(a, b, flags=_FLAGS))
_define_binary(least, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", b, a), b, a))
_define_binary(most, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", b, a), b, a))
_define_unary(nearest_whole, "rint")
_define_unary(square_root, "sqrt")
