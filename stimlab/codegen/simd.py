"""256 bits of numbers, eight words or four doubles, that compiled code handles as one value.

LLVM's automatic vectoriser needs fast-math to sum, and its choices vary between versions.
Explicit lanes fix the order of every operation, and LLVM maps them to whatever the CPU has.
Python's operators work lane by lane; a scalar operand takes the lanes' type. The functions
here are only names in Python: they exist in compiled code.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

WIDTH = 8
_WORD = ir.IntType(64)
Vector = Any
"""How source code annotates lanes."""


class Lanes(types.Type):
    def __init__(self, dtype: Any, count: int = 0) -> None:
        self.dtype, self.count = dtype, count or 256 // dtype.bitwidth
        super().__init__(f"Lanes({dtype}, {self.count})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, lanes.count))


def primitive(typer: Callable[..., Any]) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Turn an LLVM emitter into a function of compiled code, whose result type `typer` gives."""

    def define(emit: Callable[..., Any]) -> Callable[..., Any]:
        type_callable(emit)(lambda context: typer)
        lower_builtin(emit, types.VarArg(types.Any))(emit)
        return emit

    return define


def _indices(values: list[int]) -> Any:
    return ir.Constant(ir.VectorType(ir.IntType(32), len(values)), values)


def _convert(context: Any, builder: Any, value: Any, source: Any, target: Any) -> Any:
    if isinstance(source, Lanes):
        return value
    if not isinstance(target, Lanes):
        return context.cast(builder, value, source, target)
    scalar = context.cast(builder, value, source, target.dtype)
    empty = ir.Constant(context.get_value_type(target), ir.Undefined)
    first = builder.insert_element(empty, scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, empty, _indices([0] * target.count))


def _operands(context: Any, builder: Any, sig: Any, args: Any, target: Any) -> list[Any]:
    return [_convert(context, builder, v, t, target) for v, t in zip(args, sig.args)]


def _common(*operands: Any) -> Any:
    """The one lanes type among the operands, if there is exactly one."""
    found = {operand for operand in operands if isinstance(operand, Lanes)}
    return found.pop() if len(found) == 1 else None


def _call(builder: Any, name: str, args: list[Any]) -> Any:
    kind = args[0].type
    vector = isinstance(kind, ir.VectorType)
    suffix = f"v{kind.count}{kind.element.intrinsic_name}" if vector else kind.intrinsic_name
    signature = ir.FunctionType(kind, [kind] * len(args))
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.{suffix}")
    return builder.call(function, args)


def _operator(function: Any, on_floats: str, on_integers: str) -> None:
    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        lanes = _common(*sig.args)
        floats = isinstance(lanes.dtype, types.Float)
        instruction = getattr(builder, on_floats if floats else on_integers)
        return instruction(*_operands(context, builder, sig, args, lanes))

    type_callable(function)(lambda context: lambda left, right: _common(left, right))
    for pair in (Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes):
        lower_builtin(function, *pair)(emit)


for _definition in [
    (operator.add, "fadd", "add"),
    (operator.sub, "fsub", "sub"),
    (operator.mul, "fmul", "mul"),
    (operator.truediv, "fdiv", ""),
    (operator.and_, "", "and_"),
    (operator.or_, "", "or_"),
    (operator.xor, "", "xor"),
    (operator.lshift, "", "shl"),
    (operator.rshift, "", "lshr"),
]:
    _operator(*_definition)


def _comparison(function: Any, symbol: str) -> None:
    """It gives a *mask*: words whose bits are all 1 where it holds. None holds of NaN."""

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        operands = _operands(context, builder, sig, args, _common(*sig.args))
        kind = context.get_value_type(sig.return_type)
        return builder.sext(builder.fcmp_ordered(symbol, *operands), kind)

    def typer(left: Any, right: Any) -> Any:
        lanes = _common(left, right)
        return lanes and Lanes(types.int64, lanes.count)

    type_callable(function)(lambda context: typer)
    for pair in (Lanes, Lanes), (Lanes, types.Number):
        lower_builtin(function, *pair)(emit)


_comparison(operator.lt, "<")
_comparison(operator.ge, ">=")


def _holds(builder: Any, mask: Any) -> Any:
    return builder.icmp_signed("<", mask, ir.Constant(mask.type, None))


@primitive(lambda mask, yes, no: _common(yes, no))
def choose(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    """`choose(mask, yes, no)`: lane by lane."""
    mask, yes, no = _operands(context, builder, sig, args, sig.return_type)
    return builder.select(_holds(builder, mask), yes, no)


@primitive(lambda mask: types.int64)
def flags(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    """`flags(mask)`: a number whose bit k says whether it holds in lane k."""
    packed = builder.bitcast(_holds(builder, args[0]), ir.IntType(sig.args[0].count))
    return builder.zext(packed, _WORD)


@primitive(lambda number: number)
def lowest_bit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    """`lowest_bit(number)`: the place of the first that is 1."""
    return builder.cttz(args[0], ir.IntType(1)(1))


@primitive(lambda value: value)
def magnitude(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    """`magnitude(value)`: without its sign."""
    return _call(builder, "fabs", list(args))


@primitive(lambda value: Lanes(value))
def splat(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    """`splat(value)`: a number in every lane."""
    return _convert(context, builder, args[0], sig.args[0], sig.return_type)


@primitive(lambda value: value.dtype)
def total(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    """`total(value)`: the sum of its lanes."""
    return lane_sum(builder, args[0])


def halves_added(builder: Any, lanes: Any) -> Any:
    half = lanes.type.count // 2
    sides = (_indices(list(range(first, first + half))) for first in (0, half))
    return builder.fadd(*(builder.shuffle_vector(lanes, lanes, side) for side in sides))


def lane_sum(builder: Any, lanes: Any) -> Any:
    while lanes.type.count > 1:
        lanes = halves_added(builder, lanes)
    return builder.extract_element(lanes, _WORD(0))


@primitive(lambda a, b: a if a == b else None)
def lesser(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    """`lesser(a, b)`: lane by lane, of unsigned words."""
    return builder.select(builder.icmp_unsigned("<", *args), *args)


@primitive(lambda low, high: Lanes(low.dtype, 2 * low.count) if low == high else None)
def join(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    """`join(low, high)`: twice the lanes. Their instructions alternate, which hides latency."""
    return builder.shuffle_vector(*args, _indices(list(range(sig.return_type.count))))


@primitive(lambda value: types.UniTuple(Lanes(value.dtype, value.count // 2), 2))
def split(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    """`split(value)`: the reverse of `join`."""
    half = sig.return_type.dtype.count
    places = (_indices(list(range(first, first + half))) for first in (0, half))
    parts = [builder.shuffle_vector(args[0], args[0], place) for place in places]
    return context.make_tuple(builder, sig.return_type, parts)


def _fma_type(a: Any, b: Any, c: Any) -> Any:
    scalar = types.complex128 if types.complex128 in (a, b, c) else types.float64
    return _common(a, b, c) or scalar


@primitive(_fma_type)
def fma(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    """`fma(a, b, c)`: a·b + c, fused where the CPU can, and alike for lanes and scalars."""
    kind = sig.return_type
    operands = _operands(context, builder, sig, args, kind)
    if kind == types.complex128:
        return context.compile_internal(
            builder, lambda a, b, c: a * b + c, kind(kind, kind, kind), operands
        )
    return _call(builder, "fmuladd", operands)


@primitive(lambda value: value)
def sqrt(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    """`sqrt(value)`."""
    return _call(builder, "sqrt", list(args))


def _conversion(instruction: str, dtype: Any) -> Callable[..., Any]:
    @primitive(lambda value: Lanes(dtype, value.count))
    def convert(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        return getattr(builder, instruction)(args[0], context.get_value_type(sig.return_type))

    return convert


signed_to_float = _conversion("sitofp", types.float32)
to_single = _conversion("fptrunc", types.float32)
as_float = _conversion("bitcast", types.float32)
as_bits = _conversion("bitcast", types.uint32)
