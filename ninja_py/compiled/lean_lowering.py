"""Gives LLVM the same program as numba does, in about half the instructions.

Each instruction is made, printed and parsed before LLVM finds that it was not needed. Most of those
only copy the fields of arrays: onto the stack, off it, and into arguments.
"""

from collections import Counter
from typing import Any

from numba import types
from numba.core import cgutils, ir
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering
from numba.extending import models, register_model


class _PassedWhole(models.TupleModel):
    def get_argument_type(self) -> Any:
        return self.get_value_type()

    def as_argument(self, builder: Any, value: Any) -> Any:
        return value

    from_argument = as_argument


@register_model(types.NamedTuple)
def _model_of(manager: Any, kind: Any) -> Any:
    """A program that imports us may compile tuples of its own. They stay as numba has them."""
    is_ours = kind.instance_class.__module__.startswith("ninja_py.")
    return (_PassedWhole if is_ours else models.TupleModel)(manager, kind)


class _Lower(Lower):
    def init(self) -> None:
        super().init()
        first, *others = (
            [assignment.target.name for assignment in block.find_insts(ir.Assign)]
            for _, block in sorted(self.blocks.items())
        )
        times_set = Counter(name for names in (first, *others) for name in names)
        # What is set only once, at the function's start, needs no place on the stack.
        self._constants: dict[str, Any] = {name: None for name in first if times_set[name] == 1}

    def storevar(self, value: Any, name: str, *more: Any, **named: Any) -> None:
        if name in self._constants:
            self._constants[name] = value
        else:
            super().storevar(value, name, *more, **named)

    def loadvar(self, name: str) -> Any:
        return self._constants[name] if name in self._constants else super().loadvar(name)

    def lower_getitem(self, result: Any, expression: Any, array: Any, index: Any, call: Any) -> Any:
        if (pointer := self._element(array.name, index.name)) is None:
            return super().lower_getitem(result, expression, array, index, call)
        dtype = self.typeof(array.name).dtype
        value = self.context.unpack_value(self.builder, dtype, pointer)
        return self.context.cast(self.builder, value, dtype, result)

    def lower_setitem(self, array: Any, index: Any, value: Any, call: Any) -> None:
        given = self.typeof(value.name)
        pointer = self._element(array.name, index.name) if isinstance(given, types.Number) else None
        if pointer is None:
            super().lower_setitem(array, index, value, call)
        else:
            dtype, cast = self.typeof(array.name).dtype, self.context.cast
            as_typed = cast(self.builder, self.loadvar(value.name), given, call.args[2])
            stored = cast(self.builder, as_typed, call.args[2], dtype)
            self.context.pack_value(self.builder, dtype, stored, pointer)

    def _element(self, array: str, index: str) -> Any:
        """Its address, if the array is a plain one and there is a number for each dimension."""
        context, builder = self.context, self.builder
        kind, of_index = self.typeof(array), self.typeof(index)
        is_tuple = isinstance(of_index, types.BaseTuple)
        kinds = list(of_index) if is_tuple else [of_index]
        is_plain = type(kind) is types.Array and kind.layout == "C" and kind.aligned
        are_numbers = all(isinstance(each, types.Integer) for each in kinds)
        if not (is_plain and are_numbers and len(kinds) == kind.ndim):
            return None
        model, whole = context.data_model_manager[kind], self.loadvar(array)
        data, shape = (model.get(builder, whole, field) for field in ("data", "shape"))
        given = self.loadvar(index)
        numbers = cgutils.unpack_tuple(builder, given) if is_tuple else [given]
        offset = None
        for axis, (number, of_number) in enumerate(zip(numbers, kinds, strict=True)):
            size = builder.extract_value(shape, axis)
            place = context.cast(builder, number, of_number, types.intp)
            if of_number.signed:
                is_from_end = builder.icmp_signed("<", place, place.type(0))
                place = builder.select(is_from_end, builder.add(place, size), place)
            if context.enable_boundscheck:
                cgutils.do_boundscheck(context, builder, place, size, axis)
            offset = builder.add(builder.mul(offset, size), place) if axis else place
        return builder.gep(data, [offset])


@register_pass(mutates_CFG=True, analysis_only=False)
class LeanLowering(NativeLowering):
    _name = "ninja_py_lowering"
    lowering_class = _Lower
