"""Compute the defaults that depend on the neuron, such as its noise, levels and run lengths.

They follow from the scales in the neuron's file. What the file does not say is measured in a
survey: a run of one neuron without noise (see `neuron_survey`).
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

from stimlab.neurons.definition import SCALE_KEYS, Scales, SpikeCondition
from stimlab.neurons.fixed_points import find_fixed_point
from stimlab.neurons.resets import ResetLevels, ceiling_of_x, find_spike, measure_reset
from stimlab.parsing.nodes import from_python
from stimlab.protocol.resolve.neuron_file import NeuronFile
from stimlab.protocol.resolve.neuron_parameters import ParameterChoice
from stimlab.protocol.resolve.settings_layers import DEFAULT_LOCATION
from stimlab.protocol.settings.numbers_and_sweeps import Sweep, values_of
from stimlab.protocol.settings.protocol_keys import Setting

if TYPE_CHECKING:
    from stimlab.protocol.resolve.neuron_survey import NeuronSurvey

_SURVEYED_POINTS = 5
"""The number of evenly spaced points of a sweep that are surveyed, as only some may spike."""

_GRID_INTERVALS = 40
"""Roughly the number of intervals in a default grid of starting values."""

_SURVEY_DESCRIPTIONS = {
    "rhythm": "a free run",
    "kick": "a free run, in which it spiked only when perturbed",
    "current": "a free run, in which it fired only under a constant current",
    "transient": "a free run, in which it neither oscillated nor spiked",
}
"""How a note names the source of the event levels, for each kind of activity in a survey."""

_MISSED_RESET_WARNING = (
    "{name} climbs and drops like a neuron with a reset, but none was found in its equations, so "
    "theta was set midway up the rise, which may be below the threshold. "
    "Give the neuron's threshold with --theta."
)

_UNREACHABLE_THETA_WARNING = (
    "{name} is reset within the step in which it would reach theta, so that level misses its "
    "spikes. Leave theta out, to take the spikes from the reset."
)


_BURSTS_AT_SOME_POINTS_WARNING = (
    "{name} seems to burst at some points of this sweep and not at others, but one rearm serves "
    "them all. So an onset may be a spike at one point and a burst at another. Run the two kinds "
    "apart, or give --rearm."
)


def _round_significant(value: float, digits: int = 2) -> float:
    """Round to a number of significant digits."""
    return float(f"{value:.{digits}g}")


class AutomaticDefaults:
    """Computes the defaults that suit one neuron, and remembers which it has chosen.

    Wherever a default is declared as a function, that function is called with this object.
    Nothing is simulated until a value is asked for that the neuron's file does not give.

    Attributes:
        known_settings: The settings that already have a value, from the user or a fixed default.
        is_circuit: Whether the protocol is anything more than one homogeneous population.
        has_closed_form: Whether the closed-form moment equations describe the protocol.
        variable_count: The number of the neuron's state variables.
    """

    def __init__(
        self,
        file: NeuronFile,
        parameters: ParameterChoice,
        settings: Mapping[str, Any],
        is_circuit: bool,
    ) -> None:
        """`settings` holds the given values over the defaults, which may still be functions."""
        self.known_settings = {
            key: value
            for key, value in settings.items()
            if value is not None and not callable(value)
        }
        self.is_circuit = is_circuit
        self.has_closed_form = file.is_default and not is_circuit
        self.variable_count = len(file.initial_state)
        self._file = file
        self._parameters = parameters
        self._chosen_levels: dict[str, float] = {}
        self._used_reset = False
        self._rescaled_settings: dict[str, float] = {}
        self._surveys: dict[tuple[float, ...], NeuronSurvey] = {}

    def evaluate(self, setting: Setting, default: Any) -> Any:
        """Turn a default into a value of its setting. Raise InvalidValueError if out of range.

        The default may be a finished value, a value as written in a protocol (such as "0:1:0.1"),
        or a function of this object that returns either.
        """
        value = default(self) if callable(default) else default
        if value is None or isinstance(value, Sweep | tuple):
            return value
        return setting.value_type.read(from_python(value, DEFAULT_LOCATION))

    @cached_property
    def scales(self) -> Scales:
        """The neuron's scales: those that its file gives, and the others from a survey."""
        scales = dict(self._file.scales)
        if "swing" not in scales:
            scales["swing"] = self._measure_spike_height()
        if "current" not in scales:  # The current that moves x by two spike heights in one step.
            scales["current"] = _round_significant(2 * scales["swing"] / self._scale_survey.gain)
        if "period" not in scales:
            scales["period"] = _round_significant(self._scale_survey.time_scale)
        return Scales(**{SCALE_KEYS[key]: value for key, value in scales.items()})

    @cached_property
    def spike(self) -> SpikeCondition | None:
        """The condition of the neuron's reset, if it has one that measurements need to know of.

        With a known `theta`, they need to only if x overshoots so far that it must be cut off.
        """
        if "theta" not in self.known_settings:
            return self._found_spike
        overshoots = any(self._ceiling_at(values) < math.inf for values in self._probed_parameters)
        return self._found_spike if overshoots else None

    @property
    def takes_spikes_from_reset(self) -> bool:
        """Whether the condition of a reset marks the spikes, so that `theta` is left unset."""
        return "theta" not in self.known_settings and self.spike is not None

    def event_level(self, key: str) -> float | None:
        """Choose `theta`, `rearm` or `prominence`, consistent with any of them that was given.

        Where a reset marks the spikes, there is no `theta`, and a `rearm` only to join bursts.
        """
        theta, rearm, joins_bursts = self._level_survey.event_levels()
        if self.takes_spikes_from_reset:
            self._used_reset = True
            if key == "theta" or (key == "rearm" and not joins_bursts):
                return None
        spike_height = self.scales.spike_height
        if self.known_settings.get("rearm", -math.inf) >= theta:
            theta = self.known_settings["rearm"] + spike_height / 4
        if self.known_settings.get("theta", math.inf) <= rearm + spike_height / 20:
            trough = min(
                self._level_survey.x.min(), self.known_settings["theta"] - spike_height / 10
            )
            rearm = (self.known_settings["theta"] + trough) / 2
        value = {"theta": theta, "rearm": rearm, "prominence": spike_height / 20}[key]
        decimals = 2 - math.floor(math.log10(spike_height))
        self._chosen_levels[key] = math.floor(value * 10**decimals + 1e-6) / 10**decimals
        return self._chosen_levels[key]

    def theta(self) -> float | None:
        """Return the known `theta`, or choose one, even if the experiment detects no onsets."""
        return (
            self.known_settings["theta"]
            if "theta" in self.known_settings
            else self.event_level("theta")
        )

    def sigma(self) -> float:
        """Choose the noise: a power of ten that moves x by about 1/1000 of a spike's height."""
        exponent = round(math.log10(self.scales.max_current / 2000))
        return self._choose_power_of_ten("sigma", exponent, standard_exponent=-3)

    def coupling(self) -> float:
        """Choose `c`: 1, or a lower power of ten if 1 would carry x past the mean in one step."""
        exponent = math.floor(math.log10(0.6 * self.scales.max_current / self.scales.spike_height))
        return self._choose_power_of_ten("c", min(exponent, 0), standard_exponent=0)

    def scaled_time(self, steps: int) -> int:
        """Lengthen a time that suits a period of about 100 steps, if this neuron is slower."""
        return steps * self.scales.time_factor

    def current(self, fraction: float) -> float:
        """Return a fraction of the neuron's largest current, rounded to one significant digit."""
        return _round_significant(fraction * self.scales.max_current, 1)

    def stimulus_periods(self) -> str:
        """Return stimulus periods within about 10% of the free period, as "start:stop:step".

        All are whole numbers of steps, with at least three on either side where there is room.
        """
        from stimlab.protocol.resolve.neuron_survey import mean_period

        theta, rearm, _ = self._level_survey.event_levels()
        theta = self.known_settings.get("theta", theta)
        rearm = self.known_settings.get("rearm", rearm)
        period = mean_period(self._level_survey.x, theta, rearm) or self.scales.period
        stride = max(1, round(period / 150))
        half_width = stride * max(round(period / 10 / stride), 3)
        shortest = max(round(period) - half_width, 2)
        longest = round(period) + half_width
        return f"{shortest}:{longest}:{stride}"

    def starting_grid(self, variable: int) -> str:
        """Return starting values of x (`variable` 0) or y (1), as "start:stop:step".

        For x, they cover the lower three quarters of a spike's range, where a threshold would lie,
        or reach past a reset that is itself the threshold.
        For y, they are centred on the fixed point, and span as much as y does in a spike.
        """
        trajectory = self._level_survey.states[:, variable]
        rest = find_fixed_point(
            self._file.equations,
            self._parameter_values_at(0.5),
            self._file.initial_state,
            self.scales.spike_height,
        )
        centre = rest.state[variable] if rest else trajectory[-1]
        low = min(trajectory.min(), centre)
        high = max(trajectory.max(), centre)
        span = (high - low) or abs(centre) or 1
        if variable == 0:
            high = low + 0.75 * span
            reset = self._reset_at(self._parameter_values_at(0.5))
            if self.takes_spikes_from_reset and reset and not reset.fires_from_halfway:
                high = reset.firing_start + span / 4
        else:
            low = centre - span / 2
            high = centre + span / 2
        stride = _round_significant((high - low) / _GRID_INTERVALS, 1)
        # Twelve digits remove the rounding error of the product, and nothing else.
        first = _round_significant(stride * round(low / stride), 12)
        last = _round_significant(stride * round(high / stride), 12)
        return f"{first!r}:{last!r}:{stride!r}"

    @property
    def guessed_theta(self) -> bool:
        """Whether `theta` was chosen although no survey showed a spike."""
        return "theta" in self._chosen_levels and not self._level_survey.has_spikes

    def reset_warnings(self) -> list[str]:
        """Return a warning if the levels seem to miss the spikes of a neuron with a reset."""
        name = self._file.name
        if "theta" in self._chosen_levels and self._level_survey.is_sawtooth:
            return [_MISSED_RESET_WARNING.format(name=name)]
        spike = self._found_spike
        hides_peak = spike and spike.is_within_step and not spike.reset_delay
        if hides_peak and "theta" in self.known_settings:
            levels = self._reset_at(self._parameter_values_at(0))
            if levels and self.known_settings["theta"] >= levels.threshold:
                return [_UNREACHABLE_THETA_WARNING.format(name=name)]
        if self.takes_spikes_from_reset and "rearm" not in self.known_settings:
            firing = [survey for survey in self._sweep_surveys if survey.activity == "rhythm"]
            if len({survey.event_levels().joins_bursts for survey in firing}) > 1:
                return [_BURSTS_AT_SOME_POINTS_WARNING.format(name=name)]
        return []

    def notes(self) -> list[str]:
        """Return notes that tell the user what was chosen so far, and from where."""
        return [*self._reset_notes(), *self._chosen_value_notes()]

    def _reset_notes(self) -> list[str]:
        """Return notes on what was taken from the neuron's reset, if anything was."""
        if self.spike is None:
            return []
        name = self._file.name
        x = self._file.equations.variables[0]
        ends = [self._parameter_values_at(0), self._parameter_values_at(1)]
        notes = []
        if self._used_reset:
            thresholds = [levels.threshold for levels in map(self._reset_at, ends) if levels]
            level = " to ".join(f"{value:g}" for value in dict.fromkeys(thresholds))
            if not self.spike.has_fixed_threshold or not level:
                level = (
                    f"its threshold ({level} in the initial state)" if level else "its threshold"
                )
            notes.append(
                f"Took the spikes of {name} from the reset in its equations, which acts when {x} "
                f"reaches {level}. To use a level of your own instead, give --theta."
            )
        if any(self._ceiling_at(values) < math.inf for values in ends):
            notes.append(
                f"{name} goes far past its threshold in the step before a reset, so {x} is "
                "reported and measured as if it stopped at the threshold."
            )
        return notes

    def _chosen_value_notes(self) -> list[str]:
        """Return a note that lists the values chosen so far, if any were."""
        chosen = self._chosen_levels | self._rescaled_settings
        if not chosen:
            return []
        source = "its scales"
        if self._chosen_levels:
            source = _SURVEY_DESCRIPTIONS[self._level_survey.activity]
            if self._parameter_values_at(0) != self._parameter_values_at(1):
                source += ", at the point of this sweep with the tallest spikes"
        values = ", ".join(f"{key} {value:g}" for key, value in chosen.items())
        return [
            f"Chose {values} for {self._file.name} from {source}. "
            "To use other values, give them as flags or under `defaults` in the neuron's file."
        ]

    def _choose_power_of_ten(self, key: str, exponent: int, standard_exponent: int) -> float:
        """Return 10 to the `exponent`, and keep it for the note unless it is the standard value."""
        value = float(f"1e{exponent}")
        if exponent != standard_exponent:
            self._rescaled_settings[key] = value
        return value

    def _measure_spike_height(self) -> float:
        """Return the range of x in the survey, but at least twice the gap from rearm to theta.

        If the survey shows no spike, known levels are the better guide, and are used alone.
        """
        level_gap = 0
        if "theta" in self.known_settings:
            level_gap = self.known_settings["theta"] - self.known_settings.get("rearm", math.inf)
        use_survey = self._scale_survey.has_spikes or level_gap <= 0
        surveyed_height = self._scale_survey.spike_height if use_survey else 0
        if self.takes_spikes_from_reset and (reset := self._reset_at(self._parameter_values_at(1))):
            # Cycles after a shallow reset cover only part of the climb to the threshold.
            surveyed_height = max(surveyed_height, reset.threshold - self._file.initial_state[0])
        return _round_significant(max(surveyed_height, 2 * level_gap) or 1)

    def _parameter_values_at(self, position: float) -> tuple[float, ...]:
        """Return the neuron's parameters at a position from 0 to 1 along all their sweeps."""

        def pick(setting: Any) -> Any:
            values = values_of(setting)
            return values[round(position * (len(values) - 1))]

        fallbacks = dict(self._file.parameters)
        if isinstance(self._parameters.regime, Sweep):
            fallbacks |= self._file.regimes[pick(self._parameters.regime)]
        chosen = self._parameters.values
        return tuple(pick(chosen.get(name, fallback)) for name, fallback in fallbacks.items())

    @property
    def _probed_parameters(self) -> list[tuple[float, ...]]:
        """The parameters at which a reset is sought: the file's, and the two ends of the sweep."""
        file_values = tuple(self._file.parameters.values())
        return [file_values, self._parameter_values_at(0), self._parameter_values_at(1)]

    @cached_property
    def _found_spike(self) -> SpikeCondition | None:
        """The condition of the reset in the neuron's equations, if they have one."""
        file = self._file
        if file.is_default:
            return None
        for values in self._probed_parameters:
            if spike := find_spike(file.equations, values, file.initial_state):
                return spike
        return None

    def _reset_at(self, parameter_values: tuple[float, ...]) -> ResetLevels | None:
        """Return the levels of the neuron's reset at these parameters, if it has one."""
        file = self._file
        if self._found_spike is None:
            return None
        return measure_reset(
            file.equations, self._found_spike, parameter_values, file.initial_state
        )

    def _ceiling_at(self, parameter_values: tuple[float, ...]) -> float:
        """Return the value at which x is cut off at these parameters; usually infinity."""
        return ceiling_of_x(self._reset_at(parameter_values), "theta" in self.known_settings)

    def _survey_at(self, parameter_values: tuple[float, ...]) -> NeuronSurvey:
        """Survey the neuron at these parameters, or return the survey that was already made."""
        from stimlab.protocol.resolve.neuron_survey import survey_neuron

        if parameter_values not in self._surveys:
            ceiling = self._ceiling_at(parameter_values)
            self._surveys[parameter_values] = survey_neuron(
                self._file.equations, parameter_values, self._file.initial_state, ceiling
            )
        return self._surveys[parameter_values]

    @cached_property
    def _sweep_surveys(self) -> list[NeuronSurvey]:
        """The surveys at evenly spaced points of the sweep."""
        positions = [k / (_SURVEYED_POINTS - 1) for k in range(_SURVEYED_POINTS)]
        return [self._survey_at(self._parameter_values_at(position)) for position in positions]

    @cached_property
    def _level_survey(self) -> NeuronSurvey:
        """The survey that sets the levels: of several along the sweep, that with tallest spikes."""
        return max(self._sweep_surveys, key=lambda survey: (survey.has_spikes, survey.spike_height))

    @cached_property
    def _scale_survey(self) -> NeuronSurvey:
        """The survey that sets the scales.

        If possible, it is made at the file's own parameters, so that no sweep changes the scales.
        """
        at_file_values = self._survey_at(tuple(self._file.parameters.values()))
        if at_file_values.can_set_scales_for(self._level_survey):
            return at_file_values
        return self._level_survey
