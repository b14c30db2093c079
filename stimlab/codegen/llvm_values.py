"""Write LLVM arithmetic with Python's operators.

A `Value` holds no numbers. It stands for the lanes of doubles (see `simd`) that the function being
written will have at run time. `a * b + c` on values computes nothing now: it appends instructions
to that function, and returns a value that stands for their result.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from llvmlite import ir

DOUBLE = ir.DoubleType()
WORD = ir.IntType(64)
"""LLVM's 64-bit integer type. Calling a type makes a constant, as in `WORD(1)`."""


class Operation(NamedTuple):
    """The product or difference that gave a value."""

    operator: str
    """Either "*" or "-"."""
    left: Value
    right: Value


class Value:
    """Lanes of doubles in an LLVM function that is being written.

    Each operator appends instructions. A product that is then added or subtracted becomes one
    fused multiply-add, which rounds once. So the grouping of an expression decides its last bits,
    here as in any floating-point code, and so does whether a term is a product.

    True is 1 and false is 0, and any number other than 0 counts as true.
    """

    def __init__(
        self, builder: Any, raw: Any, origin: Operation | None = None, mask: Any = None
    ) -> None:
        self.builder = builder
        """llvmlite's builder, which appends instructions to the function."""
        self.raw = raw
        """llvmlite's own object for this value."""
        self._origin = origin
        self._mask = mask  # For the result of a comparison: its lanes as single bits.

    def _wrap(self, raw: Any, origin: Operation | None = None) -> Value:
        """Return an llvmlite value as a `Value` of the same function."""
        return Value(self.builder, raw, origin)

    def as_lanes(self, other: Value | float) -> Value:
        """Return a number as a constant with as many lanes as this value. A `Value` stays as is."""
        if isinstance(other, Value):
            return other
        return self._wrap(ir.Constant(self.raw.type, [float(other)] * self.raw.type.count))

    def intrinsic(self, name: str, *others: Value) -> Value:
        """Return a function built into LLVM, such as "sqrt", of this value and any others."""
        lanes_type = self.raw.type
        arguments = [value.raw for value in (self, *others)]
        module = self.builder.module
        full_name = f"llvm.{name}.v{lanes_type.count}f64"
        function = module.globals.get(full_name)
        if function is None:
            signature = ir.FunctionType(lanes_type, [lanes_type] * len(arguments))
            function = ir.Function(module, signature, full_name)
        return self._wrap(self.builder.call(function, arguments))

    def operands(self, operator: str) -> tuple[Value, Value] | None:
        """Return the two operands if this value came from `operator` ("*" or "-"), or else None."""
        if self._origin and self._origin.operator == operator:
            return self._origin.left, self._origin.right
        return None

    def __add__(self, other: Value | float) -> Value:
        other = self.as_lanes(other)
        for product, addend in (other, self), (self, other):
            if factors := product.operands("*"):
                return factors[0].intrinsic("fmuladd", factors[1], addend)
        return self._wrap(self.builder.fadd(self.raw, other.raw))

    def __sub__(self, other: Value | float) -> Value:
        other = self.as_lanes(other)
        if factors := other.operands("*"):
            return (-factors[0]).intrinsic("fmuladd", factors[1], self)
        if factors := self.operands("*"):
            return factors[0].intrinsic("fmuladd", factors[1], -other)
        return self._wrap(self.builder.fsub(self.raw, other.raw), Operation("-", self, other))

    def __mul__(self, other: Value | float) -> Value:
        other = self.as_lanes(other)
        # A product with the result of a comparison is a choice between the other factor and 0.
        for condition, factor in (other, self), (self, other):
            if condition._mask:
                return condition.choose(factor, 0)
        return self._wrap(self.builder.fmul(self.raw, other.raw), Operation("*", self, other))

    def __truediv__(self, other: Value | float) -> Value:
        return self._wrap(self.builder.fdiv(self.raw, self.as_lanes(other).raw))

    def __neg__(self) -> Value:
        return self._wrap(self.builder.fneg(self.raw))

    def __abs__(self) -> Value:
        return self.intrinsic("fabs")

    def unfused(self) -> Value:
        """Return the same value, marked so that no later sum is fused with it.

        A product is then rounded to a double before it is added. Nothing is rounded to an integer.
        """
        return Value(self.builder, self.raw, mask=self._mask)

    def _from_mask(self, mask: Any) -> Value:
        """Return 1 in the lanes whose bit of `mask` is set, and 0 in the others."""
        ones_and_zeros = self.builder.select(mask, self.as_lanes(1).raw, self.as_lanes(0).raw)
        return Value(self.builder, ones_and_zeros, mask=mask)

    def mask(self) -> Any:
        """Return an llvmlite vector with one bit a lane, which is set where this is not 0."""
        return self._mask or self.builder.fcmp_unordered("!=", self.raw, self.as_lanes(0).raw)

    def compare(self, op: str, other: Value | float, or_nan: bool = False) -> Value:
        """Return 1 where `self op other` holds and 0 elsewhere, for an `op` such as "<".

        As in NumPy, the only comparison that is true of NaN is "!=". With `or_nan`, all are.
        """
        true_of_nan = or_nan or op == "!="
        compare = self.builder.fcmp_unordered if true_of_nan else self.builder.fcmp_ordered
        return self._from_mask(compare(op, self.raw, self.as_lanes(other).raw))

    def __and__(self, other: Value) -> Value:
        return self._from_mask(self.builder.and_(self.mask(), other.mask()))

    def __or__(self, other: Value) -> Value:
        return self._from_mask(self.builder.or_(self.mask(), other.mask()))

    def choose(self, yes: Value | float, no: Value | float) -> Value:
        """Return `yes` in the lanes where this is true and `no` elsewhere, like `np.where`."""
        return self._wrap(
            self.builder.select(self.mask(), self.as_lanes(yes).raw, self.as_lanes(no).raw)
        )

    def shuffled(self, sources: Any) -> Value:
        """Return the lanes reordered, like `self[sources]`, for an llvmlite vector of integers."""
        result = self.raw
        for lane in map(WORD, range(self.raw.type.count)):
            source_lane = self.builder.extract_element(sources, lane)
            number = self.builder.extract_element(self.raw, source_lane)
            result = self.builder.insert_element(result, number, lane)
        return self._wrap(result)

    def bits(self, *steps: tuple[str, int]) -> Value:
        """Apply integer instructions to the 64 bits of each lane, and return those bits as doubles.

        Each step names a method of llvmlite's builder and its constant operand. For example,
        `("shl", 52)` does what `(x.view(int64) << 52).view(float64)` does in NumPy.
        """
        integers_type = ir.VectorType(WORD, self.raw.type.count)
        integers = self.builder.bitcast(self.raw, integers_type)
        for instruction, operand in steps:
            constant = ir.Constant(integers_type, [operand] * integers_type.count)
            integers = getattr(self.builder, instruction)(integers, constant)
        return self._wrap(self.builder.bitcast(integers, self.raw.type))
