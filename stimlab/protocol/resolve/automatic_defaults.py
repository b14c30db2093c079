"""Defaults that suit a neuron: from its file where that says, else from a free run."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

from stimlab.neurons.definition import SCALE_KEYS, Scales
from stimlab.neurons.rest import fixed_point
from stimlab.parsing.nodes import SourceLocation, from_python
from stimlab.protocol.resolve.neuron_file import NeuronFile
from stimlab.protocol.resolve.neuron_parameters import Chosen
from stimlab.protocol.settings.numbers_and_sweeps import Sweep, values_of
from stimlab.protocol.settings.protocol_keys import Setting

if TYPE_CHECKING:
    from stimlab.protocol.resolve.neuron_survey import Survey

DEFAULT = SourceLocation("the defaults")
_SAMPLES = 5
_SOURCES = {
    "rhythm": "a free run",
    "kick": "a free run, which spiked only when kicked",
    "current": "a free run, which fired only under a current",
    "transient": "a free run, which had no rhythm and no spike",
}


def default(setting: Setting, value: Any, hints: AutomaticDefaults) -> Any:
    """A default as a setting's value. It may be one already, or be written as in a protocol."""
    value = value(hints) if callable(value) else value
    if value is None or isinstance(value, Sweep | tuple):
        return value
    return setting.value_type.read(from_python(value, DEFAULT))


def rounded(value: float, digits: int = 2) -> float:
    return float(f"{value:.{digits}g}")


class AutomaticDefaults:
    """Nothing is simulated until something is asked for that the file does not give."""

    def __init__(
        self, file: NeuronFile, chosen: Chosen, known: Mapping[str, Any], is_circuit: bool = True
    ) -> None:
        """`known` holds the settings that were given, by the user or the file."""
        self._file, self._chosen, self.known = file, chosen, known
        self.is_circuit = is_circuit
        self.has_closed_form = file.is_default and not is_circuit
        self.variables = len(file.start)
        self.levels_chosen: dict[str, float] = {}
        self._scaled: dict[str, float] = {}
        self._surveys: dict[tuple[float, ...], Survey] = {}

    def _values(self, share: float) -> tuple[float, ...]:
        """This far along every sweep."""

        def pick(value: Any) -> Any:
            return values_of(value)[round(share * (len(values_of(value)) - 1))]

        values, regime = dict(self._file.parameters), self._chosen.regime
        values |= self._file.regimes[pick(regime)] if isinstance(regime, Sweep) else {}
        return tuple(pick(self._chosen.values.get(name, value)) for name, value in values.items())

    def _look(self, values: tuple[float, ...]) -> Survey:
        from stimlab.protocol.resolve.neuron_survey import survey

        if values not in self._surveys:
            self._surveys[values] = survey(self._file.equations, values, self._file.start)
        return self._surveys[values]

    @cached_property
    def _survey(self) -> Survey:
        """Of a few points along the sweep, the one with the tallest spikes."""
        found = [self._look(self._values(k / (_SAMPLES - 1))) for k in range(_SAMPLES)]
        return max(found, key=lambda one: (one.kind != "transient", one.swing))

    @cached_property
    def _typical(self) -> Survey:
        """At the file's own values, so that no sweep changes the scales, if those will do here."""
        own = self._look(tuple(self._file.parameters.values()))
        return own if own.stands_for(self._survey) else self._survey

    @cached_property
    def scales(self) -> Scales:
        given = dict(self._file.scales)
        if "swing" not in given:
            span = self.known.get("theta", 0) - self.known.get("rearm", math.inf)
            span = span if "theta" in self.known else 0
            spiking = self._typical.kind != "transient" or span <= 0
            given["swing"] = rounded(max(self._typical.swing if spiking else 0, 2 * span) or 1)
        if "current" not in given:
            given["current"] = rounded(2 * given["swing"] / self._typical.gain)
        if "period" not in given:
            given["period"] = rounded(self._typical.steps)
        return Scales(**{SCALE_KEYS[key]: value for key, value in given.items()})

    def level(self, key: str) -> float:
        """`theta`, `rearm` or `prominence`, consistent with any of them that was given."""
        (theta, rearm), swing = self._survey.levels(), self.scales.spike_height
        if self.known.get("rearm", -math.inf) >= theta:
            theta = self.known["rearm"] + swing / 4
        if self.known.get("theta", math.inf) <= rearm + swing / 20:
            trough = min(self._survey.states[:, 0].min(), self.known["theta"] - swing / 10)
            rearm = (self.known["theta"] + trough) / 2
        value = {"theta": theta, "rearm": rearm, "prominence": swing / 20}[key]
        digits = 2 - math.floor(math.log10(swing))
        # Rounded down, theta stays within reach of a neuron that is reset there.
        self.levels_chosen[key] = math.floor(value * 10**digits + 1e-6) / 10**digits
        return self.levels_chosen[key]

    def theta(self) -> float:
        """Also for an experiment that counts no onsets."""
        return self.known["theta"] if "theta" in self.known else self.level("theta")

    def sigma(self) -> float:
        """A power of ten that moves x by about a thousandth of a spike's height."""
        return self._scale("sigma", round(math.log10(self.scales.max_current / 2000)), usual=-3)

    def coupling(self) -> float:
        """1, or the power of ten that does not carry x past the mean in a step."""
        power = math.floor(math.log10(0.6 * self.scales.max_current / self.scales.spike_height))
        return self._scale("c", min(power, 0), usual=0)

    def _scale(self, key: str, power: int, usual: int) -> float:
        if power != usual:
            self._scaled[key] = float(f"1e{power}")
        return float(f"1e{power}")

    @property
    def is_guessing(self) -> bool:
        """Whether it chose `theta` without having seen a spike."""
        return "theta" in self.levels_chosen and self._survey.kind == "transient"

    def remarks(self) -> list[str]:
        if not (chosen := self.levels_chosen | self._scaled):
            return []
        listed = ", ".join(f"{key} {value:g}" for key, value in chosen.items())
        source = _SOURCES[self._survey.kind] if self.levels_chosen else "its scales"
        if self.levels_chosen and self._values(0) != self._values(1):
            source += ", at the point of this sweep with the tallest spikes"
        return [f"Chose {listed} for {self._file.name} from {source}; `defaults` can set them."]

    def scaled_time(self, steps: int) -> int:
        """A time that suits a period of about 100 steps, lengthened for a slower neuron."""
        return steps * self.scales.time_factor

    def current(self, share: float) -> float:
        return rounded(share * self.scales.max_current, 1)

    def periods(self) -> str:
        """Whole numbers to either side of the free period."""
        from stimlab.protocol.resolve.neuron_survey import mean_period

        theta, rearm = self._survey.levels()
        theta, rearm = self.known.get("theta", theta), self.known.get("rearm", rearm)
        period = mean_period(self._survey.states[:, 0], theta, rearm) or self.scales.period
        stride = max(1, round(period / 150))
        reach = stride * max(round(period / 10 / stride), 3)
        return f"{max(round(period) - reach, 2)}:{round(period) + reach}:{stride}"

    def grid(self, variable: int) -> str:
        """Starting values of x or y, over what a spike covers and a little beyond."""
        values = self._survey.states[:, variable]
        found = fixed_point(
            self._file.equations, self._values(0.5), self._file.start, self.scales.spike_height
        )
        centre = found.state[variable] if found else values[-1]
        low, high = min(values.min(), centre), max(values.max(), centre)
        span = high - low or abs(centre) or 1
        if variable == 0:
            high = low + 0.75 * span
        else:
            low, high = centre - span / 2, centre + span / 2
        stride = rounded((high - low) / 40, 1)
        first, last = (rounded(stride * round(end / stride), 12) for end in (low, high))
        return f"{first!r}:{last!r}:{stride!r}"
