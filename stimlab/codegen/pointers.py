"""Direct access to memory from numba kernels: pointers, vector loads and stores, and calls.

A *pointer* is an address in memory. It is indexed like a flat array, but has no length or shape.
Wherever a function here takes an `array`, that is a contiguous array, read as if flattened, or a
pointer. **Nothing checks bounds**, and a negative index does not count from the end.

See `simd` for vectors, and for how to read a function that is marked `@primitive`.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from stimlab.codegen.simd import Lanes, primitive

Pointer = Any
"""The annotation for a pointer in compiled code."""

_INT32 = ir.IntType(32)
_INT64 = ir.IntType(64)


def _array_to_pointer(context: Any, builder: Any, numba_type: Any, value: Any) -> Any:
    """Return the pointer to an array's first element. Return any other value as it is."""
    if isinstance(numba_type, types.Array):
        return context.make_array(numba_type)(context, builder, value).data
    return value


def _element_address(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    """Return the address of `array[at]`, for a call whose arguments start with `array, at`."""
    first_element = _array_to_pointer(context, builder, sig.args[0], args[0])
    return builder.gep(first_element, [args[1]])


def _vector_address(context: Any, builder: Any, sig: Any, args: Any, lanes: Lanes) -> Any:
    """Return the address of `array[at]` as a pointer to a vector of the type `lanes`."""
    address = _element_address(context, builder, sig, args)
    return builder.bitcast(address, context.get_value_type(lanes).as_pointer())


@primitive(lambda array, at: types.CPointer(array.dtype))
def pointer(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    """Return a pointer to `array[at]`.

    It stands for `array[at:]`, but is faster to index, as there is no test for negative indices.
    """
    return _element_address(context, builder, sig, args)


@primitive(lambda array, at: types.CPointer(types.float32))
def float32_pointer(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    """Return a pointer that treats the memory from `array[at]` on as float32, like a NumPy view."""
    address = _element_address(context, builder, sig, args)
    return builder.bitcast(address, ir.FloatType().as_pointer())


def make_stack_allocator(count: int) -> Callable[[], Pointer]:
    """Return a primitive that reserves room for `count` float32 on the stack, and points to it.

    The room is not cleared, and lasts until the compiled function that asked for it returns.
    """

    @primitive(lambda: types.CPointer(types.float32))
    def allocate(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        with builder.goto_entry_block():  # Inside a loop, each round would reserve more.
            buffer = builder.alloca(ir.FloatType(), count)
        buffer.align = 64  # A cache line.
        return buffer

    return allocate


def make_loader(count: int = 0) -> Callable[..., Any]:
    """Return a primitive that takes `(array, at)`, and gives `array[at : at + count]` as a vector.

    By default it loads 256 bits: four doubles, or eight 32-bit numbers.
    """

    @primitive(lambda array, at: Lanes(array.dtype, count))
    def load(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        return builder.load(_vector_address(context, builder, sig, args, sig.return_type), align=4)

    return load


load = make_loader()
"""Called with `(array, at)` in compiled code, return the 256 bits from `array[at]` as a vector."""


def _store_type(array: Any, at: Any, value: Any) -> Any:
    """Accept a call of `store` only if the vector and the array hold the same type of number."""
    is_matching_vector = isinstance(value, Lanes) and value.dtype == array.dtype
    return types.none if is_matching_vector else None


@primitive(_store_type)
def store(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    """Given `(array, at, value)`, write all lanes of the vector `value` from `array[at]` on."""
    builder.store(args[2], _vector_address(context, builder, sig, args, sig.args[2]), align=4)
    return context.get_dummy_value()


@primitive(lambda array, at: types.none)
def prefetch(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    """Start to bring `array[at]` into the CPU's cache, without waiting for it to arrive."""
    first_element = _array_to_pointer(context, builder, sig.args[0], args[0])
    element = builder.gep(first_element, [builder.zext(args[1], _INT64)])
    arguments = [
        builder.bitcast(element, cgutils.voidptr_t),
        _INT32(0),  # It will be read, not written.
        _INT32(3),  # Bring it into the nearest cache.
        _INT32(1),  # It is data, not instructions.
    ]
    signature = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
    builder.call(function, arguments)
    return context.get_dummy_value()


def _indexed_addresses(context: Any, builder: Any, sig: Any, args: Any) -> list[Any]:
    """Return the four addresses of `array[indices[at : at + 4]]`, where `indices` is uint32."""
    array = _array_to_pointer(context, builder, sig.args[0], args[0])
    indices = _array_to_pointer(context, builder, sig.args[1], args[1])
    # The number of loads is what limits the speed of a gather, so each load fetches two indices.
    index_pairs = builder.bitcast(builder.gep(indices, [args[2]]), _INT64.as_pointer())
    offsets = []
    for k in range(2):
        pair = builder.load(builder.gep(index_pairs, [_INT64(k)]), align=4)
        offsets.append(builder.and_(pair, _INT64(2**32 - 1)))
        offsets.append(builder.lshr(pair, _INT64(32)))
    return [builder.gep(array, [offset]) for offset in offsets]


@primitive(lambda array, indices, at: Lanes(types.float64))
def gather(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    """Return the doubles `array[indices[at : at + 4]]` as a vector. `indices` is uint32."""
    vector = ir.Constant(context.get_value_type(sig.return_type), ir.Undefined)
    for lane, address in enumerate(_indexed_addresses(context, builder, sig, args)):
        vector = builder.insert_element(vector, builder.load(address), _INT64(lane))
    return vector


@primitive(lambda array, indices, at, value: types.none)
def scatter(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    """Set `array[indices[at : at + 4]]` to the four lanes of `value`. `indices` is uint32."""
    for lane, address in enumerate(_indexed_addresses(context, builder, sig, args)):
        builder.store(builder.extract_element(args[3], _INT64(lane)), address)
    return context.get_dummy_value()


@primitive(lambda address, arguments: types.float64)
def call_address(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    """Call the machine code at `address` with a tuple of `arguments`, and return its double.

    An array is passed as a pointer to its first element. Nothing checks that the arguments are
    those that the function expects.
    """
    argument_types = sig.args[1]
    arguments = [
        _array_to_pointer(context, builder, numba_type, value)
        for numba_type, value in zip(argument_types, cgutils.unpack_tuple(builder, args[1]))
    ]
    signature = ir.FunctionType(ir.DoubleType(), [argument.type for argument in arguments])
    return builder.call(builder.inttoptr(args[0], signature.as_pointer()), arguments)
