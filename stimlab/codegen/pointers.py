"""How compiled code reaches memory: by lanes, by bare pointers, and by calls to an address."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from stimlab.codegen.simd import Lanes, primitive

Pointer = Any
"""How source code annotates what `pointer` gives."""
_WORD = ir.IntType(64)


def _data(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """An array as the pointer to its first element; anything else as it is."""
    if isinstance(kind, types.Array):
        return context.make_array(kind)(context, builder, value).data
    return value


@primitive(lambda array, at: types.CPointer(array.dtype))
def pointer(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    """`pointer(array, at)`: as `array[at:]`, but indexed without a test for negative indices."""
    return builder.gep(_data(context, builder, sig.args[0], args[0]), [args[1]])


@primitive(lambda array, at: types.CPointer(types.float32))
def as_singles(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    """`as_singles(array, at)`: the memory from there on, as room for float32."""
    first = builder.gep(_data(context, builder, sig.args[0], args[0]), [args[1]])
    return builder.bitcast(first, ir.FloatType().as_pointer())


def singles_on_stack(count: int) -> Callable[[], Pointer]:
    """A function of compiled code, which gives its caller room for so many float32."""

    @primitive(lambda: types.CPointer(types.float32))
    def room(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        with builder.goto_entry_block():
            place = builder.alloca(ir.FloatType(), count)
        place.align = 64
        return place

    return room


def _address(context: Any, builder: Any, sig: Any, args: Any, lanes: Lanes) -> Any:
    first = builder.gep(_data(context, builder, sig.args[0], args[0]), [args[1]])
    return builder.bitcast(first, context.get_value_type(lanes).as_pointer())


def loader(count: int = 0) -> Callable[..., Any]:
    """`load(array, at)`, which gives so many lanes of a contiguous array; by default, 256 bits."""

    @primitive(lambda array, at: Lanes(array.dtype, count))
    def load(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, sig, args, sig.return_type), align=4)

    return load


load = loader()


def _store_type(array: Any, at: Any, value: Any) -> Any:
    return types.none if isinstance(value, Lanes) and value.dtype == array.dtype else None


@primitive(_store_type)
def store(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    """`store(array, at, value)`: the reverse of `load`, for any number of lanes."""
    builder.store(args[2], _address(context, builder, sig, args, sig.args[2]), align=4)
    return context.get_dummy_value()


@primitive(lambda array, at: types.none)
def prefetch(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    """`prefetch(array, at)`: start to bring that element into the cache, without waiting for it."""
    data, number = _data(context, builder, sig.args[0], args[0]), ir.IntType(32)
    place = builder.bitcast(builder.gep(data, [builder.zext(args[1], _WORD)]), cgutils.voidptr_t)
    passed = [place, number(0), number(3), number(1)]  # To read, into the nearest cache, as data.
    signature = ir.FunctionType(ir.VoidType(), [value.type for value in passed])
    function = cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
    builder.call(function, passed)
    return context.get_dummy_value()


def _places(context: Any, builder: Any, sig: Any, args: Any) -> list[Any]:
    """The addresses in an array that four 32-bit indices, from a place in a second array, name."""
    data, indices = (
        context.make_array(sig.args[k])(context, builder, args[k]).data for k in (0, 1)
    )
    pairs = builder.bitcast(builder.gep(indices, [args[2]]), _WORD.as_pointer())
    found: list[Any] = []
    for k in range(2):  # Loads are what a gather runs short of, so each fetches two indices.
        pair = builder.load(builder.gep(pairs, [_WORD(k)]), align=4)
        found += builder.and_(pair, _WORD(2**32 - 1)), builder.lshr(pair, _WORD(32))
    return [builder.gep(data, [index]) for index in found]


@primitive(lambda array, indices, at: Lanes(types.float64))
def gather(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    """`gather(array, indices, at)`: the doubles `array[indices[at : at + 4]]`."""
    lanes = ir.Constant(context.get_value_type(sig.return_type), ir.Undefined)
    for k, place in enumerate(_places(context, builder, sig, args)):
        lanes = builder.insert_element(lanes, builder.load(place), _WORD(k))
    return lanes


@primitive(lambda array, indices, at, value: types.none)
def scatter(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    """`scatter(array, indices, at, value)`: the reverse of `gather`."""
    for k, place in enumerate(_places(context, builder, sig, args)):
        builder.store(builder.extract_element(args[3], _WORD(k)), place)
    return context.get_dummy_value()


@primitive(lambda address, arguments: types.float64)
def call(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    """`call(address, (a, b, …))`: the double that the function there returns. Arrays go to it as
    pointers to their first element."""
    kinds, values = sig.args[1], cgutils.unpack_tuple(builder, args[1])
    passed = [_data(context, builder, *each) for each in zip(kinds, values)]
    signature = ir.FunctionType(ir.DoubleType(), [value.type for value in passed])
    return builder.call(builder.inttoptr(args[0], signature.as_pointer()), passed)
