"""Lanes of doubles while LLVM code is being written, with Python's operators."""

from __future__ import annotations

from typing import Any

from llvmlite import ir

DOUBLE, WORD = ir.DoubleType(), ir.IntType(64)


class Value:
    """Each operator writes an instruction. A sum with a product becomes one multiply-add."""

    def __init__(
        self, builder: Any, raw: Any, made: tuple[str, Value, Value] | None = None, mask: Any = None
    ) -> None:
        self.builder, self.raw = builder, raw
        self.made = made
        """The operator and operands, if it is a product or a difference."""
        self._mask = mask

    def _like(self, raw: Any, made: tuple[str, Value, Value] | None = None) -> Value:
        return Value(self.builder, raw, made)

    def lift(self, other: Value | float) -> Value:
        if isinstance(other, Value):
            return other
        return self._like(ir.Constant(self.raw.type, [float(other)] * self.raw.type.count))

    def intrinsic(self, name: str, *others: Value) -> Value:
        kind, args = self.raw.type, [value.raw for value in (self, *others)]
        module, full = self.builder.module, f"llvm.{name}.v{kind.count}f64"
        function = module.globals.get(full)
        function = function or ir.Function(module, ir.FunctionType(kind, [kind] * len(args)), full)
        return self._like(self.builder.call(function, args))

    def _factors(self) -> tuple[Value, Value] | None:
        return self.made[1:] if self.made and self.made[0] == "*" else None

    def __add__(self, other: Value | float) -> Value:
        other = self.lift(other)
        for product, rest in (other, self), (self, other):
            if factors := product._factors():
                return factors[0].intrinsic("fmuladd", factors[1], rest)
        return self._like(self.builder.fadd(self.raw, other.raw))

    def __sub__(self, other: Value | float) -> Value:
        other = self.lift(other)
        if factors := other._factors():
            return (-factors[0]).intrinsic("fmuladd", factors[1], self)
        if factors := self._factors():
            return factors[0].intrinsic("fmuladd", factors[1], -other)
        return self._like(self.builder.fsub(self.raw, other.raw), ("-", self, other))

    def __mul__(self, other: Value | float) -> Value:
        other = self.lift(other)
        for truth, factor in (other, self), (self, other):
            if truth._mask:
                return truth.choose(factor, 0)
        return self._like(self.builder.fmul(self.raw, other.raw), ("*", self, other))

    def __truediv__(self, other: Value | float) -> Value:
        return self._like(self.builder.fdiv(self.raw, self.lift(other).raw))

    def __neg__(self) -> Value:
        return self._like(self.builder.fneg(self.raw))

    def __abs__(self) -> Value:
        return self.intrinsic("fabs")

    def rounded(self) -> Value:
        """The same number, which no later sum will be fused with."""
        return Value(self.builder, self.raw, mask=self._mask)

    def _truth(self, mask: Any) -> Value:
        one, zero = self.lift(1).raw, self.lift(0).raw
        return Value(self.builder, self.builder.select(mask, one, zero), mask=mask)

    def mask(self) -> Any:
        """Where it is true, which is wherever it is not 0."""
        return self._mask or self.builder.fcmp_unordered("!=", self.raw, self.lift(0).raw)

    def compare(self, op: str, other: Value | float, or_nan: bool = False) -> Value:
        """1 or 0. As in NumPy, only != holds of NaN, unless `or_nan` is set."""
        test = self.builder.fcmp_unordered if or_nan or op == "!=" else self.builder.fcmp_ordered
        return self._truth(test(op, self.raw, self.lift(other).raw))

    def __and__(self, other: Value) -> Value:
        return self._truth(self.builder.and_(self.mask(), other.mask()))

    def __or__(self, other: Value) -> Value:
        return self._truth(self.builder.or_(self.mask(), other.mask()))

    def choose(self, yes: Value | float, no: Value | float) -> Value:
        return self._like(self.builder.select(self.mask(), self.lift(yes).raw, self.lift(no).raw))

    def shuffled(self, sources: Any) -> Value:
        """Each lane takes the one that its word in `sources` names."""
        raw = self.raw
        for lane in map(WORD, range(self.raw.type.count)):
            taken = self.builder.extract_element(
                self.raw, self.builder.extract_element(sources, lane)
            )
            raw = self.builder.insert_element(raw, taken, lane)
        return self._like(raw)

    def bits(self, *steps: tuple[str, int]) -> Value:
        """After each integer instruction, with its constant, on the bits of each lane."""
        kind = ir.VectorType(WORD, self.raw.type.count)
        raw = self.builder.bitcast(self.raw, kind)
        for instruction, operand in steps:
            raw = getattr(self.builder, instruction)(raw, ir.Constant(kind, [operand] * kind.count))
        return self._like(self.builder.bitcast(raw, self.raw.type))
