"""One LLVM function in the making: its memory, its loops, and expression trees as instructions."""

import operator
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir

from stimlab.codegen import llvm_math
from stimlab.codegen.llvm_values import DOUBLE, WORD, Value
from stimlab.neurons.definition import Equations
from stimlab.neurons.tree import COMPARISONS, Expr, Renderer, Terms

ENTRY = "run"
_OPERATIONS: dict[str, Callable[..., Value]] = {
    **{"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv},
    **{"neg": operator.neg, "abs": abs, "and": operator.and_, "or": operator.or_},
    **{"log": llvm_math.log, "sin": llvm_math.sin, "cos": llvm_math.cos},
    **{name: function.whole for name, function in llvm_math.EXPONENTIALS.items()},
    "sqrt": lambda x: x.intrinsic("sqrt"),
    "not": lambda x: x.compare("==", 0),
    "if": Value.choose,
}


class Writer:
    """Of a function that returns a double, and works on lanes of `width` doubles."""

    def __init__(self, width: int, *kinds: Any) -> None:
        self.module, self._width = ir.Module(), width
        function = ir.Function(self.module, ir.FunctionType(DOUBLE, kinds), ENTRY)
        function.attributes.alignstack = 64  # Or spilled lanes may straddle cache lines and pages.
        self.args = function.args
        self.builder = ir.IRBuilder(function.append_basic_block())
        self._lanes = ir.VectorType(DOUBLE, width)
        self.zero = Value(self.builder, ir.Constant(self._lanes, [0.0] * width))

    def at(self, pointer: Any, index: Any, stride: int = 1) -> Any:
        index = WORD(index) if isinstance(index, int) else index
        return self.builder.gep(pointer, [self.builder.mul(index, WORD(stride))])

    def splat(self, scalar: Any) -> Value:
        first = self.builder.insert_element(self.zero.raw, scalar, ir.IntType(32)(0))
        places = ir.Constant(ir.VectorType(ir.IntType(32), self._width), [0] * self._width)
        return Value(self.builder, self.builder.shuffle_vector(first, first, places))

    def load(self, pointer: Any, index: int, single: bool = False) -> Value:
        kind = ir.VectorType(ir.FloatType(), self._width) if single else self._lanes
        address = self.builder.bitcast(self.at(pointer, index), kind.as_pointer())
        raw = self.builder.load(address, align=4)
        return Value(self.builder, self.builder.fpext(raw, self._lanes) if single else raw)

    def store(self, pointer: Any, index: int, value: Value) -> None:
        address = self.builder.bitcast(self.at(pointer, index), self._lanes.as_pointer())
        self.builder.store(value.raw, address, align=4)

    def table(self, kind: Any, numbers: Sequence[float], name: str) -> Any:
        """A pointer to these constants."""
        array = ir.ArrayType(kind, len(numbers))
        table = ir.GlobalVariable(self.module, array, name)
        table.initializer, table.global_constant = ir.Constant(array, numbers), True
        table.linkage = "private"
        return self.builder.bitcast(table, kind.as_pointer())

    def loop(self, count: Any, carried: Sequence[Value], body: Callable[..., Any]) -> list[Value]:
        """`carried = body(k, *carried)` for each k from 0 to below `count`."""
        builder, before = self.builder, self.builder.block
        head, inside, after = (builder.append_basic_block() for _ in range(3))
        builder.branch(head)
        builder.position_at_end(head)
        k, *phis = [builder.phi(kind) for kind in (WORD, *(v.raw.type for v in carried))]
        builder.cbranch(builder.icmp_signed("!=", k, count), inside, after)
        builder.position_at_end(inside)
        values = [Value(builder, phi) for phi in phis]
        lasts = [value.raw for value in body(k, *values)] + [builder.add(k, WORD(1))]
        for phi, first, last in zip([*phis, k], [*(v.raw for v in carried), WORD(0)], lasts):
            phi.add_incoming(first, before)
            phi.add_incoming(last, builder.block)
        builder.branch(head)
        builder.position_at_end(after)
        return values

    def _operate(self, node: Expr, *args: Value) -> Value:
        if node.op == "number":
            return self.zero.lift(node.value)
        if node.op in _OPERATIONS:
            return _OPERATIONS[node.op](*args)
        u, v, fixed = args[0], args[-1], node.args[-1].op == "number"
        if node.op in COMPARISONS:
            return u.compare(node.op, v)
        if node.op == "H":
            minuend, subtrahend = u.made[1:] if u.made and u.made[0] == "-" else (u, self.zero)
            return minuend.compare(">=", subtrahend)
        if node.op == "^":
            exponent = node.args[1].value
            if fixed and exponent.is_integer() and abs(exponent) <= 16:
                return llvm_math.whole_power(u, int(exponent))
            return u.intrinsic("sqrt") if fixed and exponent == 0.5 else llvm_math.power(u, v)
        # min and max pass NaN on, so that divergence is never hidden.
        chosen = u.compare("<" if node.op == "min" else ">", v, or_nan=True).choose(u, v)
        return chosen if fixed else v.compare("==", v).choose(chosen, v)

    def parameters(self, equations: Equations, values: Any) -> dict[str, Value]:
        places = enumerate(equations.parameters)
        return {name: self.splat(self.builder.load(self.at(values, k))) for k, name in places}

    def constants(self, known: dict[str, Value], terms: Terms, trees: Sequence[Expr]) -> Renderer:
        """A renderer that has worked out, here and once, all that depends only on parameters."""
        render = Renderer(self._operate, known)

        def hoist(node: Expr, *constant: bool) -> bool:
            if all(constant):
                render(node)
            return all(constant)

        is_constant = Renderer(hoist, {})
        is_constant.known = defaultdict(bool, dict.fromkeys(known, True))
        for term, tree in terms:
            if is_constant(tree):
                is_constant.known[term], render.known[term] = True, render(tree)
        for tree in trees:
            is_constant(tree)
        return render
