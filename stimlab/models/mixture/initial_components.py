"""Put a circuit's first groups into its members' states."""

from typing import Any

import numpy as np

from stimlab.codegen.simd import WIDTH
from stimlab.lazy import Array
from stimlab.models import heterogeneity
from stimlab.models.circuit import Circuit
from stimlab.models.ensemble import InitialStates
from stimlab.models.mixture import component_layout
from stimlab.models.mixture.llvm.component_blocks import MEAN


def place(
    plan: component_layout.Plan, circuit: Circuit, state: Array, starts: InitialStates
) -> None:
    """From the neurons of the circuit's `sketch`."""
    sketch = circuit.with_representative_neurons()
    for index, (p, own) in enumerate(zip(plan.populations, starts)):
        means, covariances = _moments(own, heterogeneity.per_neuron_parameters(sketch, index))
        size, scales = p["size"], state[:, p["scales"] :]
        scales[:, component_layout.CENTRE * size :][:, :size] = means
        for i in range(p["variables"], size):
            scales[:, component_layout.ROAMING * size + i] = covariances[:, i * (i + 3) // 2]
        is_few = plan.is_mixture and plan.groups >= circuit.populations[index].N
        classes = plan.classes[p["first_class"] : p["last_class"]]
        if circuit.populations[index].spread and is_few:
            _place_each(state, p, classes, _each_neuron(circuit, index, own))
            continue
        for each in classes:
            group = state[:, each["rows"] :: WIDTH]
            state[:, each["at"]], group[:, 0] = 1, each["weight"]
            group[:, MEAN : MEAN + size] = means
            if not (each["counted"] and each["weight"] == 1):
                group[:, MEAN + size + 1 :][:, : covariances.shape[1]] = covariances


def _each_neuron(circuit: Circuit, index: int, sketched: Array) -> Array:
    """[member, variable or parameter, neuron]: the network's own, with starts that are linear in
    their offsets, through those of the sketch."""
    sketch, names = (
        circuit.with_representative_neurons(),
        [name for name, _ in circuit.populations[index].spread],
    )
    few, every = (
        np.array([heterogeneity.per_neuron_offsets(c, index, n) for n in names])
        for c in (sketch, circuit)
    )
    variables = sketched
    if sketched.shape[2] > 1:
        away = sketched - sketched[:, :, :1]  # So that a variable without spread has exactly none.
        linear = away @ (few.T / (few**2).sum(axis=1)) @ every
        variables = sketched[:, :, :1] + away.mean(axis=2, keepdims=True) + linear
    return _together(variables, heterogeneity.per_neuron_parameters(circuit, index), every.shape[1])


def _together(variables: Array, parameters: Array, n: int) -> Array:
    shapes = ((len(variables), a.shape[-2], n) for a in (variables, parameters))
    return np.concatenate(list(map(np.broadcast_to, (variables, parameters), shapes)), axis=1)


def _place_each(state: Array, p: Any, classes: Array, neurons: Array) -> None:
    """As groups of one."""
    first = 0
    for own in classes:
        count = int(own["weight"])
        state[:, own["at"]] = count
        for k in range(count):
            group = state[:, own["rows"] + k // WIDTH * WIDTH * p["fields"] + k % WIDTH :: WIDTH]
            group[:, 0], group[:, MEAN : MEAN + p["size"]] = 1, neurons[:, :, first + k]
        first += count


def _moments(variables: Array, parameters: Array) -> tuple[Array, Array]:
    """Each member's means, and the lower triangle of its covariance matrix."""
    neurons = _together(variables, parameters, max(variables.shape[2], parameters.shape[1]))
    offsets = neurons - neurons[:, :, :1]  # So that a variable without spread has exactly none.
    means = offsets.mean(axis=2)
    offsets -= means[:, :, None]
    i, j = np.tril_indices(neurons.shape[1])
    return neurons[:, :, 0] + means, (offsets[:, i] * offsets[:, j]).mean(axis=2)
