"""How Gaussian components lie in memory, and a writer of LLVM functions that loop over them.

A component is a list of doubles, its *fields*. With d variables (heterogeneous parameters
included), the input I as one more, and C conditions in the equations, they are:

    1                   the weight
    d + 1               the means, with that of I last
    (d + 1)(d + 2)/2    the lower triangle of the covariance matrix, row by row
    C                   for each condition, a flag that is 1 if the component is on its true branch
    C                   for each condition, the mean of its gap before any parallel truncation
    C                   and the variance of that gap (see `condition_planes`)

Only the weight and the variables' moments carry over from one step to the next.

A *block* interleaves `WIDTH` (eight) components, so that one SIMD load fetches the same field of
them all. A component's *base* is the position of its first field, and its field f lies at
base + WIDTH·f.
"""

from typing import Any

from llvmlite import ir

from stimlab.codegen.llvm_function import FunctionWriter
from stimlab.codegen.llvm_values import DOUBLE, WORD, Value
from stimlab.codegen.simd import WIDTH, write_lane_sum
from stimlab.models.mixture.llvm.linear_algebra import ValueMatrix, ValueOrZero
from stimlab.neurons import branches
from stimlab.neurons.definition import Equations

DOUBLE_POINTER = DOUBLE.as_pointer()
FLOAT32_POINTER = ir.FloatType().as_pointer()

WEIGHT = 0
"""The field of a component's weight."""
MEAN = 1
"""The field of the first variable's mean."""
FIELDS_PER_CONDITION = 3
"""The branch flag, and the mean and variance of the gap."""
MIN_WEIGHT = 1e-12
"""The mixture divides no lighter component. Its share would be lost in rounding, and would end at 0
if it were divided again and again."""


def field_count(equations: Equations) -> int:
    """Return the number of fields in one component of a neuron with these equations."""
    means = len(equations.variables) + 1
    covariances = means * (means + 1) // 2
    conditions = len(branches.smooth_branches(equations).conditions)
    return MEAN + means + covariances + FIELDS_PER_CONDITION * conditions


class ComponentWriter(FunctionWriter):
    """Writes an LLVM function `run(components, count, ...)` that loops over Gaussian components.

    `components` points to the base of the first, and `count` is at least 1. The constructor opens
    the loop, so whatever is written next is its body, until `end_loop` or `return_sum`.

    Attributes:
        by_block: Whether an iteration takes a whole block, with a component in each SIMD lane.
            Lanes past `count` then hold nothing of use. Otherwise an iteration takes one component,
            which is copied into each of `lanes` lanes.
        extra_arguments: The function's arguments after `count`, of the types `extra_types`.
        dimension: The number of variables, without I. It is also the index of I.
        stride: The number of components that an iteration takes.
        index: The number of the iteration's first component.
        base: A pointer to the base of that component.
    """

    def __init__(
        self, equations: Equations, by_block: bool, *extra_types: Any, lanes: int = 1
    ) -> None:
        super().__init__(WIDTH if by_block else lanes, DOUBLE_POINTER, WORD, *extra_types)
        self.components, self.count, *self.extra_arguments = self.args
        self.by_block = by_block
        self.dimension = len(equations.variables)
        self.stride = WIDTH if by_block else 1
        self._field_count = field_count(equations)
        self._before_loop = self.builder.block
        self._loop_start = self.builder.append_basic_block()
        self.builder.branch(self._loop_start)
        self.builder.position_at_end(self._loop_start)
        self.index = self.loop_variable(WORD(0))
        self.base = self.base_of(self.components, self.index)

    def loop_variable(self, initial: Any) -> Any:
        """Return a variable that starts at `initial`, and gets its next value from `end_loop`."""
        builder = self.builder
        current_block = builder.block
        builder.position_at_start(self._loop_start)
        variable = builder.phi(initial.type)
        builder.position_at_end(current_block)
        variable.add_incoming(initial, self._before_loop)
        return variable

    def end_loop(self, *updates: tuple[Any, Any]) -> None:
        """Close the loop over components, given each loop variable paired with its next value."""
        builder = self.builder
        next_index = builder.add(self.index, WORD(self.stride))
        after_loop = builder.append_basic_block()
        for variable, next_value in [(self.index, next_index), *updates]:
            variable.add_incoming(next_value, builder.block)
        has_more = builder.icmp_signed("<", next_index, self.count)
        builder.cbranch(has_more, self._loop_start, after_loop)
        builder.position_at_end(after_loop)

    def return_sum(self, value: Value) -> ir.Module:
        """Finish the function so that it returns the sum of `value` over the components."""
        builder = self.builder
        so_far = self.loop_variable(self.zero.raw)
        total = builder.fadd(so_far, self.lanes_in_use().choose(value, 0).raw)
        self.end_loop((so_far, total))
        builder.ret(write_lane_sum(builder, total) if self.by_block else self._first_lane(total))
        return self.module

    def lanes_in_use(self) -> Value:
        """Return 1 in each lane that holds a component, and 0 in the lanes past the count."""
        if not self.by_block:
            return self.zero.compare("==", 0)
        return self.lanes_below(self.builder.sub(self.count, self.index))

    def lanes_below(self, count: Any) -> Value:
        """Return 1 in the first `count` lanes of a block, and 0 in the others."""
        numbers = ir.Constant(self.zero.raw.type, [float(lane) for lane in range(WIDTH)])
        limit = self.splat(self.builder.sitofp(count, DOUBLE))
        return Value(self.builder, numbers).compare("<", limit)

    def base_of(self, components: Any, index: Any) -> Any:
        """Return a pointer to the base of component `index`, given one to that of component 0."""
        lane = self.builder.and_(index, WORD(WIDTH - 1))
        block = self.at(components, self.builder.sub(index, lane), self._field_count)
        return self.at(block, lane)

    def covariance_field(self, i: int, j: int) -> int:
        """Return the field of the covariance of variables i and j ≤ i, where I is the last."""
        return MEAN + self.dimension + 1 + i * (i + 1) // 2 + j

    def flag_field(self, condition: int) -> int:
        """Return the field of a condition's branch flag. The flags follow the covariances."""
        return self.covariance_field(self.dimension + 1, condition)

    def load_broadcast(self, pointer: Any, index: int) -> Value:
        """Return the double `pointer[index]` in every lane."""
        return self.splat(self.builder.load(self.at(pointer, index)))

    def read_field(self, field: int, base: Any = None) -> Value:
        """Return a field of the current components, or of those at `base`."""
        load = self.load if self.by_block else self.load_broadcast
        return load(base or self.base, WIDTH * field)

    def write_field(self, field: int, value: ValueOrZero, base: Any = None) -> None:
        """Set a field of the current components, or of those at `base`."""
        value = value or self.zero
        base = base or self.base
        if self.by_block:
            self.store(base, WIDTH * field, value)
        else:
            self.builder.store(self._first_lane(value.raw), self.at(base, WIDTH * field))

    def read_moments(self, size: int) -> tuple[list[Value], ValueMatrix]:
        """Return the means and the full covariance matrix of the first `size` variables."""
        lower = [
            [self.read_field(self.covariance_field(i, j)) for j in range(i + 1)]
            for i in range(size)
        ]
        covariance = [[lower[max(i, j)][min(i, j)] for j in range(size)] for i in range(size)]
        means = [self.read_field(MEAN + i) for i in range(size)]
        return means, covariance

    def read_normals(self, normals: Any, per_component: int) -> list[Value]:
        """Return the current components' normal numbers, from an array of float32 for them all."""
        first = self.at(normals, self.index, per_component)
        return [self.load(first, self.stride * k, single=True) for k in range(per_component)]

    def _first_lane(self, lanes: Any) -> Any:
        return self.builder.extract_element(lanes, WORD(0))
