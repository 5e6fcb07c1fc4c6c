"""Short vectors as Numba values: the only module that writes LLVM.

A vector takes Python's arithmetic, bitwise and comparison operators, with another vector or a number.
LLVM splits it into whatever registers the processor has, so one kernel serves AVX-512, AVX2 and a generic
CPU, and its speed does not hang on the loop vectoriser's mood. Loads and stores check no bounds.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

Vec: TypeAlias = Any
LANES = 8


class _Vector(types.Type):
    def __init__(self, dtype: Any, width: int) -> None:
        self.dtype, self.width = dtype, width
        super().__init__(f"Vector({dtype}x{width})")


@register_model(_Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, kind.width))


def _shuffle(builder: Any, left: Any, right: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(left, right, ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order))


def _widen(context: Any, builder: Any, value: Any, kind: Any, vector: _Vector) -> Any:
    """`value` as a `vector`: a number goes into every lane."""
    if isinstance(kind, _Vector):
        return value
    empty = ir.Constant(context.get_value_type(vector), ir.Undefined)
    first = builder.insert_element(empty, context.cast(builder, value, kind, vector.dtype), ir.IntType(32)(0))
    return _shuffle(builder, first, empty, [0] * vector.width)


def _common(*kinds: Any) -> Any:
    """The one vector type among vectors and numbers, or None."""
    vectors = {kind for kind in kinds if isinstance(kind, _Vector)}
    if len(vectors) == 1 and all(isinstance(kind, _Vector | types.Number) for kind in kinds):
        return vectors.pop()
    return None


def _operands(context: Any, builder: Any, values: Any, kinds: Any) -> list[Any]:
    return [_widen(context, builder, v, k, _common(*kinds)) for v, k in zip(values, kinds, strict=True)]


def _binary(function: Any, emit: Callable[..., Any], compares: bool = False) -> None:
    @type_callable(function)
    def infer(context: Any) -> Any:
        def result(left: Any, right: Any) -> Any:
            vector = _common(left, right)
            return _Vector(types.boolean, vector.width) if vector and compares else vector

        return result

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return emit(builder, _common(*signature.args).dtype, *_operands(context, builder, args, signature.args))

    for pair in (_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector):
        lower_builtin(function, *pair)(lower)


def _instruction(real: str, signed: str, unsigned: str) -> Callable[..., Any]:
    def emit(builder: Any, dtype: Any, left: Any, right: Any) -> Any:
        name = real if isinstance(dtype, types.Float) else signed if getattr(dtype, "signed", 0) else unsigned
        return getattr(builder, name)(left, right)

    return emit


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, dtype, left, right: builder.fcmp_ordered(symbol, left, right)


for _name, _instructions in {
    "add": ("fadd", "add", "add"),
    "sub": ("fsub", "sub", "sub"),
    "mul": ("fmul", "mul", "mul"),
    "truediv": ("fdiv", "sdiv", "udiv"),
    "and": ("and_",) * 3,
    "or": ("or_",) * 3,
    "xor": ("xor",) * 3,
    "lshift": ("shl",) * 3,
    "rshift": ("ashr", "ashr", "lshr"),
}.items():
    _binary(getattr(operator, f"__{_name}__"), _instruction(*_instructions))
    _binary(getattr(operator, f"__i{_name}__"), _instruction(*_instructions))
for _function, _symbol in (operator.lt, "<"), (operator.gt, ">"), (operator.le, "<="), (operator.ge, ">="):
    _binary(_function, _comparison(_symbol), compares=True)


def _elementwise(name: str, *kinds: Any) -> Any:
    vector = _common(*kinds)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = _operands(context, builder, args, signature.args)
        shape = ir.FunctionType(values[0].type, [value.type for value in values])
        full_name = f"llvm.{name}.v{vector.width}f{vector.dtype.bitwidth}"
        return builder.call(cgutils.get_or_insert_function(builder.module, shape, full_name), values)

    return vector(*kinds), emit


@intrinsic
def fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c, in one instruction where the processor has it."""
    return _elementwise("fmuladd", a, b, c)


@intrinsic
def sqrt(typing: Any, a: Any) -> Any:
    return _elementwise("sqrt", a)


@intrinsic
def absolute(typing: Any, a: Any) -> Any:
    return _elementwise("fabs", a)


@intrinsic
def where(typing: Any, mask: Any, a: Any, b: Any) -> Any:
    """`a` in the lanes where `mask` holds and `b` in the others; at least one is a vector."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(args[0], *_operands(context, builder, args[1:], signature.args[1:]))

    return _common(a, b)(mask, a, b), emit


@intrinsic
def every(typing: Any, mask: Any) -> Any:
    """Whether `mask` holds in all lanes."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = ir.IntType(mask.width)
        return builder.icmp_unsigned("==", builder.bitcast(args[0], bits), bits(-1))

    return types.boolean(mask), emit


@intrinsic
def lane(typing: Any, vector: Any, index: Any) -> Any:
    return vector.dtype(vector, index), lambda context, builder, _, args: builder.extract_element(*args)


@intrinsic
def total(typing: Any, vector: Any) -> Any:
    """The sum of the lanes, in a fixed order."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value, width = args[0], vector.width
        while width > 1:
            width //= 2
            halves = [_shuffle(builder, value, value, list(range(k, k + width))) for k in (0, width)]
            value = builder.fadd(*halves)
        return builder.extract_element(value, ir.IntType(32)(0))

    return vector.dtype(vector), emit


@intrinsic
def pack4(typing: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """Four numbers as a float64 vector."""
    vector = _Vector(types.float64, 4)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value = ir.Constant(context.get_value_type(vector), ir.Undefined)
        for k, (number, kind) in enumerate(zip(args, signature.args, strict=True)):
            number = context.cast(builder, number, kind, types.float64)
            value = builder.insert_element(value, number, ir.IntType(32)(k))
        return value

    return vector(a, b, c, d), emit


def _converter(dtype: Any, instruction: str) -> Any:
    @intrinsic
    def convert(typing: Any, vector: Any) -> Any:
        result = _Vector(dtype, vector.width)

        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return getattr(builder, instruction)(args[0], context.get_value_type(result))

        return result(vector), emit

    return convert


low_int32 = _converter(types.int32, "trunc")
int32_to_float32 = _converter(types.float32, "sitofp")
float32_to_float64 = _converter(types.float64, "fpext")
float64_to_float32 = _converter(types.float32, "fptrunc")
float64_to_int32 = _converter(types.int32, "fptosi")
bits_as_int32 = _converter(types.int32, "bitcast")
bits_as_int64 = _converter(types.int64, "bitcast")
bits_as_float32 = _converter(types.float32, "bitcast")
bits_as_float64 = _converter(types.float64, "bitcast")


def _address(context: Any, builder: Any, signature: Any, args: Any, vector: _Vector) -> Any:
    """Where array[index] lies. The index is a number or a tuple; indices left out at its end are 0."""
    kind, index_kind = signature.args[:2]
    if kind.layout != "C":
        raise TypeError("vector loads and stores need a C-contiguous array")
    if isinstance(index_kind, types.BaseTuple):
        pairs = list(zip(cgutils.unpack_tuple(builder, args[1]), index_kind, strict=True))
    else:
        pairs = [(args[1], index_kind)]
    index = [context.cast(builder, value, of, types.intp) for value, of in pairs]
    index += [context.get_constant(types.intp, 0)] * (kind.ndim - len(index))
    array = context.make_array(kind)(context, builder, args[0])
    pointer = cgutils.get_item_pointer(context, builder, kind, array, index)
    return builder.bitcast(pointer, context.get_value_type(vector).as_pointer())


def _loader(width: int) -> Any:
    @intrinsic
    def load(typing: Any, array: Any, index: Any) -> Any:
        vector = _Vector(array.dtype, width)

        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.load(_address(context, builder, signature, args, vector), align=1)

        return vector(array, index), emit

    return load


load4, load8, load16 = _loader(4), _loader(8), _loader(16)


@intrinsic
def store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, signature, args, vector), align=1)
        return context.get_dummy_value()

    return (types.none(array, index, vector), emit) if array.dtype == vector.dtype else None


@intrinsic
def add_to(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    """Add the lanes to the elements from `index` on."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, signature, args, vector)
        builder.store(builder.fadd(builder.load(address, align=1), args[2]), address, align=1)
        return context.get_dummy_value()

    return (types.none(array, index, vector), emit) if array.dtype == vector.dtype else None


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Start to bring an element into the second-level cache. It may lie past the end of the array."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = builder.bitcast(
            _address(context, builder, signature, args, _Vector(array.dtype, 1)), cgutils.voidptr_t
        )
        shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        hint = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
        builder.call(hint, [address, *map(cgutils.int32_t, (0, 2, 1))])  # to read, fairly soon, as data
        return context.get_dummy_value()

    return types.none(array, index), emit


@intrinsic
def full_like(typing: Any, vector: Any, number: Any) -> Any:
    """A vector of the same type with `number` in every lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _widen(context, builder, args[1], signature.args[1], vector)

    return vector(vector, number), emit


@intrinsic
def full8(typing: Any, number: Any) -> Any:
    """A float64 vector with `number` in all eight lanes."""
    vector = _Vector(types.float64, LANES)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _widen(context, builder, args[0], signature.args[0], vector)

    return vector(number), emit


def _rearranger(picks: Callable[[int], Iterable[int]]) -> Any:
    """A function of two vectors. `picks(width)` numbers the result's lanes: the first vector's, then the second's."""

    @intrinsic
    def rearrange(typing: Any, a: Any, b: Any) -> Any:
        vector = _common(a, b)
        order = list(picks(vector.width))

        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            left, right = _operands(context, builder, args, signature.args)
            return _shuffle(builder, left, right, order)

        return _Vector(vector.dtype, len(order))(a, b), emit

    return rearrange


# Each is shown for (a0, a1, …) and (b0, b1, …). Either may be a number, which stands for that in every lane.
join = _rearranger(lambda n: range(2 * n))  # a0 a1 … b0 b1 …
with_first = _rearranger(lambda n: (n, *range(1, n)))  # b0 a1 a2 …
evens = _rearranger(lambda n: (k - k % 2 + n * (k % 2) for k in range(n)))  # a0 b0 a2 b2 …
odds = _rearranger(lambda n: (k - k % 2 + 1 + n * (k % 2) for k in range(n)))  # a1 b1 a3 b3 …
even_lanes = _rearranger(lambda n: range(0, 2 * n, 2))  # a0 a2 … b0 b2 …
odd_lanes = _rearranger(lambda n: range(1, 2 * n, 2))  # a1 a3 … b1 b3 …
low_halves = _rearranger(lambda n: (*range(n // 2), *range(n, n + n // 2)))  # of four: a0 a1 b0 b1
high_halves = _rearranger(lambda n: (*range(n // 2, n), *range(n + n // 2, 2 * n)))  # of four: a2 a3 b2 b3
first_half = _rearranger(lambda n: range(n // 2))  # of a alone
second_half = _rearranger(lambda n: range(n // 2, n))
# Of eight, each half by itself:
low_ones = _rearranger(lambda n: (0, 8, 1, 9, 4, 12, 5, 13))  # a0 b0 a1 b1  a4 b4 a5 b5
high_ones = _rearranger(lambda n: (2, 10, 3, 11, 6, 14, 7, 15))  # a2 b2 a3 b3  a6 b6 a7 b7
low_twos = _rearranger(lambda n: (0, 1, 8, 9, 4, 5, 12, 13))  # a0 a1 b0 b1  a4 a5 b4 b5
high_twos = _rearranger(lambda n: (2, 3, 10, 11, 6, 7, 14, 15))  # a2 a3 b2 b3  a6 a7 b6 b7
