"""Sixteen floats as one value in a numba kernel, so that its arithmetic is vector instructions.

LLVM vectorises a plain loop only if it may reorder its sums, and then results depend on the
processor. Lanes are LLVM's own vector type. They become one register with AVX-512, two with AVX2
and four with NEON, and always add up in the same order.

Lanes take + − * /, `abs` and comparisons, with each other and with numbers. A comparison gives a
mask, which takes & | and ~. The functions here exist only inside kernels. Those that have a
parameter `like` return lanes with its precision, and it may be lanes or an array.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function
from numba.extending import (
    intrinsic,
    lower_builtin,
    models,
    register_jitable,
    register_model,
    type_callable,
)
from numpy.typing import DTypeLike

Lanes = Any
Mask = Any
WIDTH = 16

helper = register_jitable(error_model="numpy", no_cfunc_wrapper=True)
"""The decorator for a function that only kernels call."""
inlined = register_jitable(forceinline=True, error_model="numpy", no_cfunc_wrapper=True)
"""The same for one that takes or returns lanes, which must stay in their registers."""

_instruction: Callable[[Any], Callable[..., Any]] = intrinsic
"""numba passes such a function its typing context as `self`, and the types of the arguments."""

_INT, _BIT = ir.IntType(32), ir.IntType(1)
_INTEGERS, _BITS = ir.VectorType(_INT, WIDTH), ir.VectorType(_BIT, WIDTH)


class _LanesType(types.Type):
    def __init__(self, dtype: types.Type) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


class _MaskType(types.Type):
    pass


_MASK = _MaskType("Mask")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, WIDTH))


@register_model(_MaskType)
class _MaskModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _MaskType) -> None:
        super().__init__(manager, kind, _BITS)


def aligned(size: int, dtype: DTypeLike) -> np.ndarray:
    """An empty array of `size` and `dtype` whose lanes do not straddle the cache's lines."""
    wider = np.empty(size + WIDTH, dtype)
    return wider[-wider.ctypes.data % 64 // wider.itemsize :][:size]


def _shuffled(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(_INTEGERS, order))


def _repeated(builder: Any, value: Any) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, WIDTH), ir.Undefined)
    return _shuffled(builder, builder.insert_element(empty, value, _INT(0)), [0] * WIDTH)


def _common(*kinds: Any) -> _LanesType | None:
    """The type of an operation's lanes, if its other operands are numbers."""
    found = {kind for kind in kinds if not isinstance(kind, types.Number)}
    kind = found.pop() if len(found) == 1 else None
    return kind if isinstance(kind, _LanesType) else None


def _operands(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    lanes: Any = _common(*kinds)
    return [
        value
        if kind == lanes
        else _repeated(builder, context.cast(builder, value, kind, lanes.dtype))
        for kind, value in zip(kinds, values, strict=True)
    ]


def _call(builder: Any, name: str, vector: Any, *others: Any) -> Any:
    bits = 32 if isinstance(vector.type.element, ir.FloatType) else 64
    signature = ir.FunctionType(vector.type, [vector.type] * (1 + len(others)))
    function = get_or_insert_function(builder.module, signature, f"llvm.{name}.v{WIDTH}f{bits}")
    return builder.call(function, [vector, *others])


def _define_binary(symbols: list[Any], emit: Callable[..., Any], compares: bool = False) -> None:
    def typer(a: Any, b: Any) -> Any:
        kind = _common(a, b)
        return _MASK if kind and compares else kind

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *_operands(context, builder, signature.args, values))

    for symbol in symbols:
        type_callable(symbol)(lambda context: typer)
        lower_builtin(symbol, _LanesType, _LanesType)(lower)
        lower_builtin(symbol, _LanesType, types.Number)(lower)
        lower_builtin(symbol, types.Number, _LanesType)(lower)


def _define_closed(symbol: Any, kind: type, count: int, emit: Callable[..., Any]) -> None:
    """An operation on one or two values of a kind, whose result is of that kind too."""

    def of_one(a: Any) -> Any:
        return a if isinstance(a, kind) else None

    def of_two(a: Any, b: Any) -> Any:
        return of_one(a) if a == b else None

    type_callable(symbol)(lambda context: of_one if count == 1 else of_two)
    lower_builtin(symbol, *[kind] * count)(lambda _, builder, __, values: emit(builder, *values))


def _define_operators() -> None:
    fused = ("contract",)
    _define_binary([operator.add, operator.iadd], lambda b, x, y: b.fadd(x, y, flags=fused))
    _define_binary([operator.sub, operator.isub], lambda b, x, y: b.fsub(x, y, flags=fused))
    _define_binary([operator.mul, operator.imul], lambda b, x, y: b.fmul(x, y, flags=fused))
    _define_binary([operator.truediv], lambda b, x, y: b.fdiv(x, y))
    _define_binary([operator.lt], lambda b, x, y: b.fcmp_ordered("<", x, y), compares=True)
    _define_binary([operator.le], lambda b, x, y: b.fcmp_ordered("<=", x, y), compares=True)
    _define_binary([operator.gt], lambda b, x, y: b.fcmp_ordered(">", x, y), compares=True)
    _define_binary([operator.ge], lambda b, x, y: b.fcmp_ordered(">=", x, y), compares=True)
    _define_binary([min], lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y))
    _define_binary([max], lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y))
    _define_closed(operator.neg, _LanesType, 1, lambda b, x: b.fneg(x))
    _define_closed(abs, _LanesType, 1, lambda b, x: _call(b, "fabs", x))
    _define_closed(operator.and_, _MaskType, 2, lambda b, x, y: b.and_(x, y))
    _define_closed(operator.or_, _MaskType, 2, lambda b, x, y: b.or_(x, y))
    _define_closed(operator.invert, _MaskType, 1, lambda b, x: b.not_(x))


_define_operators()


@_instruction
def spread(self: Any, number: Any, like: Any) -> Any:
    """`number` in every lane, with the precision of `like`."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _repeated(builder, context.cast(builder, values[0], number, like.dtype))

    return _LanesType(like.dtype)(number, like), lower


@_instruction
def lane_numbers(self: Any, like: Any) -> Any:
    """0 to 15, with the precision of `like`."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = context.get_value_type(signature.return_type)
        return ir.Constant(vector, [float(lane) for lane in range(WIDTH)])

    return _LanesType(like.dtype)(like), lower


@_instruction
def is_single(self: Any, like: Any) -> Any:
    """Whether `like` holds float32. The compiler drops the branch that is not taken."""
    return types.boolean(like), lambda *_: _BIT(like.dtype == types.float32)


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    return builder.gep(context.make_array(kind)(context, builder, array).data, [index])


@_instruction
def load(self: Any, array: Any, start: Any) -> Any:
    """Sixteen entries of a contiguous `array`, from the flat index `start` on."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = context.get_value_type(signature.return_type)
        address = _address(context, builder, array, *values)
        return builder.load(builder.bitcast(address, vector.as_pointer()), align=4)

    return _LanesType(array.dtype)(array, types.intp), lower


@_instruction
def store(self: Any, array: Any, start: Any, lanes: Any) -> Any:
    """Write `lanes` to a contiguous `array`, from the flat index `start` on."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, array, *values[:2])
        builder.store(values[2], builder.bitcast(address, values[2].type.as_pointer()), align=4)

    return types.none(array, types.intp, _LanesType(array.dtype)), lower


@_instruction
def load_square(self: Any, array: Any, start: Any, stride: Any) -> Any:
    """Four runs of four entries of a contiguous `array`, `stride` apart from the index `start`."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        run = ir.VectorType(context.get_value_type(array.dtype), 4)
        address, parts = _address(context, builder, array, *values[:2]), []
        for _ in range(4):
            parts.append(builder.load(builder.bitcast(address, run.as_pointer()), align=4))
            address = builder.gep(address, [values[2]])
        for size in (8, 16):
            order = ir.Constant(ir.VectorType(_INT, size), list(range(size)))
            pairs = zip(parts[::2], parts[1::2], strict=True)
            parts = [builder.shuffle_vector(a, b, order) for a, b in pairs]
        return parts[0]

    return _LanesType(array.dtype)(array, types.intp, types.intp), lower


@_instruction
def transpose(self: Any, array: Any, start: Any, stride: Any) -> Any:
    """Transpose sixteen runs of sixteen entries of an `array`, `stride` apart from `start` on."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = context.get_value_type(_LanesType(array.dtype))
        address, places = _address(context, builder, array, *values[:2]), []
        for _ in range(WIDTH):
            places.append(builder.bitcast(address, vector.as_pointer()))
            address = builder.gep(address, [values[2]])
        rows, half = [builder.load(place, align=4) for place in places], WIDTH // 2
        riffle = [lane // 2 + WIDTH * (lane % 2) for lane in range(WIDTH)]
        orders = [ir.Constant(_INTEGERS, [x + first for x in riffle]) for first in (0, half)]
        for _ in range(4):
            pairs = zip(rows[:half], rows[half:], strict=True)
            rows = [builder.shuffle_vector(a, b, order) for a, b in pairs for order in orders]
        for row, place in zip(rows, places, strict=True):
            builder.store(row, place, align=4)

    return types.none(array, types.intp, types.intp), lower


@_instruction
def gather(self: Any, array: Any, start: Any, offsets: Any) -> Any:
    """The entries of a contiguous `array` at the flat indices `start` + `offsets`."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = context.get_value_type(signature.return_type)
        first = _address(context, builder, array, *values[:2])
        steps = builder.fptosi(values[2], _INTEGERS)
        places = builder.gep(first, [steps], source_etype=vector.element)
        places.type = ir.VectorType(first.type, WIDTH)  # llvmlite expects a single address.
        arguments = [places, _INT(4), ir.Constant(_BITS, [1] * WIDTH), ir.Constant(vector, None)]
        name = f"llvm.masked.gather.v{WIDTH}f{array.dtype.bitwidth}.v{WIDTH}p0"
        kind = ir.FunctionType(vector, [each.type for each in arguments])
        return builder.call(get_or_insert_function(builder.module, kind, name), arguments)

    return _LanesType(array.dtype)(array, types.intp, offsets), lower


@_instruction
def where(self: Any, mask: Any, chosen: Any, other: Any) -> Any:
    """`chosen` in the lanes of `mask`, and `other` in the rest. One of them may be a number."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(values[0], *_operands(context, builder, (chosen, other), values[1:]))

    kind: Any = _common(chosen, other)
    return kind(_MASK, chosen, other), lower


@_instruction
def sqrt(self: Any, lanes: Any) -> Any:
    """The square roots of `lanes`."""
    return lanes(lanes), lambda _, builder, __, values: _call(builder, "sqrt", values[0])


@_instruction
def fused(self: Any, a: Any, b: Any, c: Any) -> Any:
    """`a`·`b` + `c` as one step, for a sum of two products in which it matters which is fused."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _call(builder, "fmuladd", *_operands(context, builder, signature.args, values))

    kind: Any = _common(a, b, c)
    return kind(a, b, c), lower


@_instruction
def floor(self: Any, lanes: Any) -> Any:
    """`lanes` rounded down."""
    return lanes(lanes), lambda _, builder, __, values: _call(builder, "floor", values[0])


@_instruction
def bits_of(self: Any, mask: Any) -> Any:
    """`mask` as an integer, with lane 0 in its lowest bit."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(WIDTH)), ir.IntType(64))

    return types.int64(_MASK), lower


@_instruction
def lowest_bit(self: Any, bits: Any) -> Any:
    """The number of the first lane that is set in `bits`, as `bits_of` returns them."""
    return types.int64(types.int64), lambda _, builder, __, values: builder.cttz(values[0], _BIT(0))


@_instruction
def mask_of(self: Any, bits: Any) -> Any:
    """The mask that `bits_of` turns into `bits`."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(builder.trunc(values[0], ir.IntType(WIDTH)), _BITS)

    return _MASK(types.int64), lower


def _folded(builder: Any, vector: Any, distances: tuple[int, ...]) -> Any:
    for distance in distances:
        partners = _shuffled(builder, vector, [lane ^ distance for lane in range(WIDTH)])
        vector = builder.fadd(vector, partners)
    return vector


@_instruction
def sums_of_four(self: Any, lanes: Any) -> Any:
    """In each of `lanes`, the sum of its run of four: lanes 0 to 3, 4 to 7 and so on."""
    return lanes(lanes), lambda _, builder, __, values: _folded(builder, values[0], (1, 2))


@_instruction
def total(self: Any, lanes: Any) -> Any:
    """The sum of all `lanes`."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.extract_element(_folded(builder, values[0], (8, 4, 2, 1)), _INT(0))

    return lanes.dtype(lanes), lower


def _as_integers(builder: Any, vector: Any, dtype: Any) -> tuple[Any, Callable[[int], Any]]:
    """The bit patterns of floats, and a function that makes constants to go with them."""
    kind = ir.VectorType(ir.IntType(dtype.bitwidth), WIDTH)
    return builder.bitcast(vector, kind), lambda value: ir.Constant(kind, [value] * WIDTH)


@_instruction
def rough_inverse_root(self: Any, lanes: Any) -> Any:
    """1/√`lanes` within 3.5%, by halving and negating the exponent.

    A processor's own estimate is closer, but differs from one maker to the next.
    """

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pattern, constant = _as_integers(builder, values[0], lanes.dtype)
        offset = 0x5F375A86 if lanes.dtype == types.float32 else 0x5FE6EB50C7B537A9
        guess = builder.sub(constant(offset), builder.lshr(pattern, constant(1)))
        return builder.bitcast(guess, values[0].type)

    return lanes(lanes), lower


@_instruction
def split_exponent(self: Any, lanes: Any) -> Any:
    """Positive `lanes` as m·2ᵉ, with m from 1 to 2. Returns m and e."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pattern, constant = _as_integers(builder, values[0], lanes.dtype)
        digits, bias = (23, 127) if lanes.dtype == types.float32 else (52, 1023)
        exponent = builder.sub(builder.lshr(pattern, constant(digits)), constant(bias))
        mantissa = builder.sub(pattern, builder.shl(exponent, constant(digits)))
        kind = values[0].type
        parts = builder.bitcast(mantissa, kind), builder.sitofp(exponent, kind)
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(lanes, 2)(lanes), lower
