"""Write one LLVM function: its loads and stores, its loops, and a neuron's expressions.

As with `llvm_values`, nothing here computes. Each method appends instructions to the function, and
"returns" a stand-in for what they will give at run time.
"""

import operator
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir

from stimlab.codegen import llvm_math
from stimlab.codegen.llvm_values import DOUBLE, WORD, Value
from stimlab.neurons.definition import Equations
from stimlab.neurons.tree import COMPARISONS, Expr, Renderer, Terms

FUNCTION_NAME = "run"
"""The name of the one function in each module, by which it is found after compiling."""

_MAX_MULTIPLIED_POWER = 16  # Whole powers up to this are products. Others go through exp and log.

# The operations of an expression tree that need to know only the values of their arguments.
_SIMPLE_OPERATIONS: dict[str, Callable[..., Value]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "neg": operator.neg,
    "abs": abs,
    "and": operator.and_,
    "or": operator.or_,
    "not": lambda x: x.compare("==", 0),
    "if": Value.choose,
    "sqrt": lambda x: x.intrinsic("sqrt"),
    "exp": llvm_math.exp,
    "exprel": llvm_math.exprel,
    "tanh": llvm_math.tanh,
    "log": llvm_math.log,
    "sin": llvm_math.sin,
    "cos": llvm_math.cos,
}


class FunctionWriter:
    """An LLVM function that is being written. It returns a double, and computes on `width` lanes.

    Attributes:
        module: The llvmlite module that holds the function, ready to compile once it is finished.
        args: The function's arguments, one for each of `argument_types`.
        builder: llvmlite's builder, for instructions that have no method here.
        zero: A `Value` with 0 in every lane.
    """

    def __init__(self, width: int, *argument_types: Any) -> None:
        self.module = ir.Module()
        self._width = width
        self._lanes_type = ir.VectorType(DOUBLE, width)
        function = ir.Function(self.module, ir.FunctionType(DOUBLE, argument_types), FUNCTION_NAME)
        # Otherwise lanes that are put on the stack may straddle cache lines and pages.
        function.attributes.alignstack = 64
        self.args = function.args
        self.builder = ir.IRBuilder(function.append_basic_block())
        self.zero = Value(self.builder, ir.Constant(self._lanes_type, [0.0] * width))

    def at(self, pointer: Any, index: Any, stride: int = 1) -> Any:
        """Return a pointer to `pointer[index * stride]`, for a Python or an LLVM integer index."""
        if isinstance(index, int):
            index = WORD(index)
        return self.builder.gep(pointer, [self.builder.mul(index, WORD(stride))])

    def splat(self, scalar: Any) -> Value:
        """Return a value with one LLVM double copied into every lane."""
        in_first_lane = self.builder.insert_element(self.zero.raw, scalar, ir.IntType(32)(0))
        sources = ir.Constant(ir.VectorType(ir.IntType(32), self._width), [0] * self._width)
        copies = self.builder.shuffle_vector(in_first_lane, in_first_lane, sources)
        return Value(self.builder, copies)

    def load(self, pointer: Any, index: int, single: bool = False) -> Value:
        """Return `pointer[index : index + width]`. With `single`, the memory holds float32."""
        stored_type = ir.VectorType(ir.FloatType(), self._width) if single else self._lanes_type
        address = self.builder.bitcast(self.at(pointer, index), stored_type.as_pointer())
        lanes = self.builder.load(address, align=4)
        if single:
            lanes = self.builder.fpext(lanes, self._lanes_type)
        return Value(self.builder, lanes)

    def store(self, pointer: Any, index: int, value: Value) -> None:
        """Set `pointer[index : index + width]` to the lanes of `value`."""
        address = self.builder.bitcast(self.at(pointer, index), self._lanes_type.as_pointer())
        self.builder.store(value.raw, address, align=4)

    def constant_array(self, element_type: Any, numbers: Sequence[float], name: str) -> Any:
        """Add a constant array to the module, and return a pointer to its first element."""
        array_type = ir.ArrayType(element_type, len(numbers))
        array = ir.GlobalVariable(self.module, array_type, name)
        array.initializer = ir.Constant(array_type, numbers)
        array.global_constant = True
        array.linkage = "private"
        return self.builder.bitcast(array, element_type.as_pointer())

    def loop(self, count: Any, carried: Sequence[Value], body: Callable[..., Any]) -> list[Value]:
        """Write the loop `for k in range(count): carried = body(k, *carried)`.

        `body` is called once, now, to write the loop's instructions. Returns the carried values as
        they stand after the last round.
        """
        builder = self.builder
        before_loop = builder.block
        loop_test = builder.append_basic_block()
        loop_body = builder.append_basic_block()
        after_loop = builder.append_basic_block()
        builder.branch(loop_test)

        # LLVM has no assignment. A variable that changes in a loop is a "phi": a value that is
        # told what it equals on arrival from each block that leads to it.
        builder.position_at_end(loop_test)
        k = builder.phi(WORD)
        variables = [Value(builder, builder.phi(initial.raw.type)) for initial in carried]
        builder.cbranch(builder.icmp_signed("!=", k, count), loop_body, after_loop)

        builder.position_at_end(loop_body)
        updates = body(k, *variables)
        next_k = builder.add(k, WORD(1))
        for variable, initial, updated in zip(variables, carried, updates):
            variable.raw.add_incoming(initial.raw, before_loop)
            variable.raw.add_incoming(updated.raw, builder.block)
        k.add_incoming(WORD(0), before_loop)
        k.add_incoming(next_k, builder.block)
        builder.branch(loop_test)

        builder.position_at_end(after_loop)
        return variables

    def _write_node(self, node: Expr, *arguments: Value) -> Value:
        """Return the value of one node of an expression tree, given the values of its arguments."""
        if node.op == "number":
            return self.zero.as_lanes(node.value)
        if node.op in _SIMPLE_OPERATIONS:
            return _SIMPLE_OPERATIONS[node.op](*arguments)
        if node.op == "H":
            # H(a − b) is a ≥ b, which saves the subtraction.
            left, right = arguments[0].operands("-") or (arguments[0], self.zero)
            return left.compare(">=", right)

        left, right = arguments
        right_is_number = node.args[1].op == "number"
        if node.op in COMPARISONS:
            return left.compare(node.op, right)
        if node.op == "^":
            exponent = node.args[1].value
            if right_is_number and exponent.is_integer() and abs(exponent) <= _MAX_MULTIPLIED_POWER:
                return llvm_math.whole_power(left, int(exponent))
            if right_is_number and exponent == 0.5:
                return left.intrinsic("sqrt")
            return llvm_math.power(left, right)

        # Only min and max are left. They pass NaN on, so that divergence is never hidden.
        keep_left = left.compare("<" if node.op == "min" else ">", right, or_nan=True)
        extreme = keep_left.choose(left, right)
        if right_is_number:
            return extreme
        right_is_not_nan = right.compare("==", right)
        return right_is_not_nan.choose(extreme, right)

    def load_parameters(self, equations: Equations, values: Any) -> dict[str, Value]:
        """Load the neuron's parameters from the pointer `values`, each into all lanes, by name."""
        return {
            name: self.splat(self.builder.load(self.at(values, index)))
            for index, name in enumerate(equations.parameters)
        }

    def hoist_constants(
        self, known: dict[str, Value], terms: Terms, trees: Sequence[Expr]
    ) -> Renderer:
        """Write every part of `terms` and `trees` that depends only on the names in `known`.

        Returns a renderer that turns expression trees into values, and reuses those parts. Call
        this before a loop, so that what depends only on parameters is computed once.
        """
        render = Renderer(self._write_node, known)

        def write_if_constant(node: Expr, *argument_is_constant: bool) -> bool:
            if all(argument_is_constant):
                render(node)
            return all(argument_is_constant)

        # This walks a tree, writes its constant parts, and says whether all of it is constant.
        hoist = Renderer(write_if_constant, {})
        hoist.known = defaultdict(bool, dict.fromkeys(known, True))
        for term, tree in terms:
            if hoist(tree):
                hoist.known[term] = True
                render.known[term] = render(tree)
        for tree in trees:
            hoist(tree)
        return render
