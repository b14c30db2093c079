"""Short vectors that a numba kernel computes on with single instructions (SIMD).

A CPU can add or multiply several numbers with one instruction, if they lie side by side in one of
its registers. Each position in such a vector is a *lane*. Think of a vector as a NumPy array with
a small fixed length, which is never allocated and cannot be indexed. By default it has 256 bits:
four doubles, or eight float32 or uint32.

    here                      in NumPy
    a + b, a * 2.0, a >> 7    the same, lane by lane; a scalar takes the type of the lanes
    a < b, a >= b             the same; the result is called a *mask*
    splat(x)                  np.full(lanes, x)
    choose(mask, a, b)        np.where(mask, a, b)
    join(a, b), split(a)      np.concatenate([a, b]), np.split(a, 2)
    as_bits(a), as_float(a)   a.view(np.uint32), a.view(np.float32)

`pointers` moves vectors to and from arrays. A vector that is longer than a register is spread over
several, so the same code runs on any CPU.

LLVM, the compiler behind numba, can vectorise loops by itself. But it needs fast-math to vectorise
a sum, and its choices vary between versions. Explicit lanes fix the order of every operation.

A function marked `@primitive` can be called only from compiled code. Its arguments there are those
of the lambda in its decorator, and its docstring says what such a call does. Its Python body runs
while the kernel is compiled, and writes the LLVM instructions for the call.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

WIDTH = 8
"""How many items kernels handle side by side, and so how many are grouped together in memory."""

Vector = Any
"""The annotation for a vector of lanes in compiled code."""

_DEFAULT_BITS = 256
_INT32 = ir.IntType(32)
_INT64 = ir.IntType(64)


class Lanes(types.Type):
    """numba's type for a vector of `count` numbers of type `dtype`; by default, 256 bits."""

    def __init__(self, dtype: Any, count: int = 0) -> None:
        self.dtype = dtype
        self.count = count or _DEFAULT_BITS // dtype.bitwidth
        super().__init__(f"Lanes({dtype}, {self.count})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    """Tell numba that a `Lanes` value is held as an LLVM vector."""

    def __init__(self, manager: Any, lanes: Lanes) -> None:
        element_type = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element_type, lanes.count))


def primitive(typer: Callable[..., Any]) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Return a decorator that makes a writer of LLVM instructions callable from compiled code.

    `typer` takes the numba types of a call's arguments. It returns the type of the result, or None
    to refuse the call. The decorated function takes numba's `context`, the `builder` that appends
    instructions, the call's signature `sig`, and its LLVM `args`. It returns the LLVM result.
    """

    def register(emit: Callable[..., Any]) -> Callable[..., Any]:
        type_callable(emit)(lambda context: typer)
        lower_builtin(emit, types.VarArg(types.Any))(emit)
        return emit

    return register


def _lane_indices(indices: list[int]) -> Any:
    """Return the constant that tells a shuffle which lanes to take, like a NumPy index array."""
    return ir.Constant(ir.VectorType(_INT32, len(indices)), indices)


def _halves(builder: Any, vector: Any) -> list[Any]:
    """Return the lower and the upper half of an LLVM vector."""
    half = vector.type.count // 2
    return [
        builder.shuffle_vector(vector, vector, _lane_indices(list(range(first, first + half))))
        for first in (0, half)
    ]


def _broadcast(context: Any, builder: Any, value: Any, source_type: Any, target_type: Any) -> Any:
    """Convert a scalar to `target_type`, copying it into every lane. A vector stays as it is."""
    if isinstance(source_type, Lanes):
        return value
    if not isinstance(target_type, Lanes):
        return context.cast(builder, value, source_type, target_type)
    scalar = context.cast(builder, value, source_type, target_type.dtype)
    empty = ir.Constant(context.get_value_type(target_type), ir.Undefined)
    in_first_lane = builder.insert_element(empty, scalar, _INT32(0))
    return builder.shuffle_vector(in_first_lane, empty, _lane_indices([0] * target_type.count))


def _broadcast_all(context: Any, builder: Any, sig: Any, args: Any, target_type: Any) -> list[Any]:
    """Return the arguments of a call, with each scalar among them converted to `target_type`."""
    return [
        _broadcast(context, builder, value, source_type, target_type)
        for value, source_type in zip(args, sig.args)
    ]


def _common_lanes_type(*operand_types: Any) -> Any:
    """Return the `Lanes` type among these types, or None if there is none or they differ."""
    lanes_types = {candidate for candidate in operand_types if isinstance(candidate, Lanes)}
    return lanes_types.pop() if len(lanes_types) == 1 else None


def _call_intrinsic(builder: Any, name: str, args: list[Any]) -> Any:
    """Call a function built into LLVM, such as "sqrt", whose arguments and result share a type."""
    value_type = args[0].type
    if isinstance(value_type, ir.VectorType):
        suffix = f"v{value_type.count}{value_type.element.intrinsic_name}"
    else:
        suffix = value_type.intrinsic_name
    signature = ir.FunctionType(value_type, [value_type] * len(args))
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.{suffix}")
    return builder.call(function, args)


def _define_operator(function: Any, on_floats: str = "", on_integers: str = "") -> None:
    """Make a binary operator work on vectors, by the named LLVM instruction for each lane type."""

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        lanes = _common_lanes_type(*sig.args)
        instruction = on_floats if isinstance(lanes.dtype, types.Float) else on_integers
        return getattr(builder, instruction)(*_broadcast_all(context, builder, sig, args, lanes))

    type_callable(function)(lambda context: lambda left, right: _common_lanes_type(left, right))
    for operand_types in (Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes):
        lower_builtin(function, *operand_types)(emit)


_define_operator(operator.add, on_floats="fadd", on_integers="add")
_define_operator(operator.sub, on_floats="fsub", on_integers="sub")
_define_operator(operator.mul, on_floats="fmul", on_integers="mul")
_define_operator(operator.truediv, on_floats="fdiv")
_define_operator(operator.and_, on_integers="and_")
_define_operator(operator.or_, on_integers="or_")
_define_operator(operator.xor, on_integers="xor")
_define_operator(operator.lshift, on_integers="shl")
_define_operator(operator.rshift, on_integers="lshr")


def _define_comparison(function: Any, symbol: str) -> None:
    """Make a comparison work on vectors of floats. It is false wherever an operand is NaN.

    The result is a mask: an int64 for each lane, whose bits are all 1 for true and all 0 for false.
    """

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        operands = _broadcast_all(context, builder, sig, args, _common_lanes_type(*sig.args))
        mask_type = context.get_value_type(sig.return_type)
        return builder.sext(builder.fcmp_ordered(symbol, *operands), mask_type)

    def typer(left: Any, right: Any) -> Any:
        lanes = _common_lanes_type(left, right)
        return Lanes(types.int64, lanes.count) if lanes else None

    type_callable(function)(lambda context: typer)
    for operand_types in (Lanes, Lanes), (Lanes, types.Number):
        lower_builtin(function, *operand_types)(emit)


_define_comparison(operator.lt, "<")
_define_comparison(operator.ge, ">=")


def _mask_to_booleans(builder: Any, mask: Any) -> Any:
    """Return a mask as an LLVM vector of single bits. Its true lanes are the negative ones."""
    return builder.icmp_signed("<", mask, ir.Constant(mask.type, None))


@primitive(lambda mask, yes, no: _common_lanes_type(yes, no))
def choose(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    """Return `yes` in the lanes where `mask` is true, and `no` elsewhere. One may be a scalar."""
    mask, yes, no = _broadcast_all(context, builder, sig, args, sig.return_type)
    return builder.select(_mask_to_booleans(builder, mask), yes, no)


@primitive(lambda mask: types.int64)
def mask_to_bits(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    """Return an integer whose bit k is 1 if `mask` is true in lane k."""
    packed = builder.bitcast(_mask_to_booleans(builder, args[0]), ir.IntType(sig.args[0].count))
    return builder.zext(packed, _INT64)


@primitive(lambda number: number)
def lowest_bit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    """Return the position of the lowest bit that is 1 in an integer, which must not be 0."""
    return builder.cttz(args[0], ir.IntType(1)(1))


@primitive(lambda value: value)
def absolute(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    """Return the absolute value of each lane."""
    return _call_intrinsic(builder, "fabs", list(args))


@primitive(lambda value: Lanes(value))
def splat(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    """Return a 256-bit vector with the scalar `value` in every lane."""
    return _broadcast(context, builder, args[0], sig.args[0], sig.return_type)


@primitive(lambda value: value.dtype)
def sum_lanes(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    """Return the sum of the lanes of a vector of floats."""
    return write_lane_sum(builder, args[0])


def add_halves(builder: Any, lanes: Any) -> Any:
    """Write LLVM code that adds the upper half of a vector to its lower half, and return that."""
    return builder.fadd(*_halves(builder, lanes))


def write_lane_sum(builder: Any, lanes: Any) -> Any:
    """Write LLVM code that sums a vector's lanes, by halving it repeatedly, and return the sum."""
    while lanes.type.count > 1:
        lanes = add_halves(builder, lanes)
    return builder.extract_element(lanes, _INT64(0))


@primitive(lambda a, b: a if a == b else None)
def unsigned_minimum(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    """Return the smaller of `a` and `b` in each lane, for vectors of unsigned integers."""
    return builder.select(builder.icmp_unsigned("<", *args), *args)


@primitive(lambda low, high: Lanes(low.dtype, 2 * low.count) if low == high else None)
def join(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    """Return one vector with the lanes of `low` followed by those of `high`.

    If it needs two registers, their instructions alternate, so the CPU works on one while it waits
    for a result in the other.
    """
    return builder.shuffle_vector(*args, _lane_indices(list(range(sig.return_type.count))))


@primitive(lambda value: types.UniTuple(Lanes(value.dtype, value.count // 2), 2))
def split(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    """Return the lower and the upper half of a vector, as a tuple."""
    return context.make_tuple(builder, sig.return_type, _halves(builder, args[0]))


def _fma_type(a: Any, b: Any, c: Any) -> Any:
    """Return the numba type of a·b + c: a vector if any operand is, or else a scalar."""
    scalar_type = types.complex128 if types.complex128 in (a, b, c) else types.float64
    return _common_lanes_type(a, b, c) or scalar_type


@primitive(_fma_type)
def fma(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    """Return a·b + c, with a single rounding if the CPU has a fused multiply-add.

    Vectors and real scalars are rounded alike. Complex scalars are accepted, but never fused.
    """
    result_type = sig.return_type
    operands = _broadcast_all(context, builder, sig, args, result_type)
    if result_type == types.complex128:
        signature = result_type(result_type, result_type, result_type)
        return context.compile_internal(builder, lambda a, b, c: a * b + c, signature, operands)
    return _call_intrinsic(builder, "fmuladd", operands)


@primitive(lambda value: value)
def sqrt(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    """Return the square root of each lane."""
    return _call_intrinsic(builder, "sqrt", list(args))


def _make_conversion(instruction: str, dtype: Any) -> Callable[..., Any]:
    """Return a primitive that converts each lane of a vector to `dtype` by an LLVM instruction."""

    @primitive(lambda value: Lanes(dtype, value.count))
    def convert(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        return getattr(builder, instruction)(args[0], context.get_value_type(sig.return_type))

    return convert


signed_to_float = _make_conversion("sitofp", types.float32)
"""Return `value.view(np.int32).astype(np.float32)`."""
to_float32 = _make_conversion("fptrunc", types.float32)
"""Return `value.astype(np.float32)`, for a vector of doubles."""
as_float = _make_conversion("bitcast", types.float32)
"""Return `value.view(np.float32)`."""
as_bits = _make_conversion("bitcast", types.uint32)
"""Return `value.view(np.uint32)`."""
