"""One entry of `recordings`: its keys, read and checked, as sweeps and as plain data."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from stimlab.lazy import Array, np
from stimlab.parsing.nodes import ErrorCollector, InvalidValueError, Node, Pairs, quoted, read_keys
from stimlab.protocol.resolve.settings_layers import Fields
from stimlab.protocol.settings.recording_keys import SINE
from stimlab.protocol.settings.waveform_files import CURRENT
from stimlab.recordings import (
    channel_sources,
    consistency_checks,
    event_and_pulse_lists,
    signals,
    traces,
)
from stimlab.recordings.sweeps import FLAT, Pulses, Sampled, Sine, Sweep
from stimlab.tabular.column_names import unit_of

_ARRAYS = "(arrays from Python)"
_NO_STIMULUS = "has no stimulus. Give `pulses`, a `sine`, or a `recording` with its `current`."
_SIMULATED = "Took it for a simulated trace, and timed its stimulus as `prc` does."
_OTHER_ZERO = (
    "No protocol.yaml beside the trace gives its theta and rearm, so phase 0 is not that of `prc`. "
    "Give the run's --theta and --rearm."
)


class Entry:
    """`plain`, `remarks` and `warnings` are whole once `sweeps` has run."""

    def __init__(self, fields: Fields, problems: ErrorCollector) -> None:
        self._fields, self._problems = fields, problems
        self.plain: dict[str, Any] = {}
        self.remarks: list[str] = []
        self.warnings: list[str] = []
        self._digests: dict[str, str] = {}
        self.key = next(iter(fields))
        """The one being read, to blame for a mistake."""

    def _take(self, key: str) -> Any:
        """Its value, or None. A number is kept in the plain data."""
        if key not in self._fields:
            return None
        self.key, value = key, self._fields[key].value
        if not isinstance(value, Node):
            self.plain[key] = value
        return value

    def _path(self, key: str, node: Node) -> Path:
        if node.value == _ARRAYS:
            raise InvalidValueError(
                "this was made from arrays, which it does not hold. Give them again."
            )
        path = node.location.path(node.value)
        if path.is_file():
            with path.open("rb") as file:
                self._digests[key] = hashlib.file_digest(file, "sha256").hexdigest()
        self.plain[key] = str(path.resolve())
        return path

    def _listed(self, key: str) -> Path | Array | None:
        if (node := self._take(key)) is None:
            return None
        if isinstance(node.value, str):
            return self._path(key, node)
        values = _array(node)
        self.plain[key] = values.tolist()
        return values

    def sweeps(self) -> list[Sweep]:
        listed = self._listed("events")
        events = None if listed is None else event_and_pulse_lists.events(listed)
        stimulus = self._stimulus()
        if self._fields.keys() & {"recording", "signal", "current"}:
            found = list(self._sampled(events, stimulus))
        elif events is None:
            raise InvalidValueError(
                "there are no events to go with it. Give `events`, or a `recording`."
            )
        else:
            name = listed.name if isinstance(listed, Path) else "the list"
            found = [Sweep(name, events, stimulus, "", "" if stimulus else _NO_STIMULUS)]
        for key in sorted({"theta", "rearm", "dt"} & (self._fields.keys() - self.plain.keys())):
            self.remarks.append(f"Nothing is sampled or detected, so {key} is unused.")
        self.key = next((key for key in ("pulses", "events") if key in self._fields), self.key)
        if self.key in ("pulses", "events"):
            for sweep in found:
                consistency_checks.one_clock(sweep, listed_pulses=self.key == "pulses")
        self._check_digests()
        return found

    def _stimulus(self) -> Pulses | Sine | None:
        if len(given := [key for key in ("pulses", "sine", "current") if key in self._fields]) > 1:
            self.key = given[1]
            raise InvalidValueError(
                f"`{given[0]}` is given too. A sweep has one stimulus: keep one."
            )
        if (listed := self._listed("pulses")) is not None:
            return event_and_pulse_lists.pulses(listed)
        if (node := self._take("sine")) is None:
            return None
        keys = read_keys(node.value, SINE, self._problems) if isinstance(node.value, Pairs) else {}
        if keys.keys() - {"phase"} != {"amplitude", "frequency"}:
            raise InvalidValueError(
                "write it as {amplitude: 20, frequency: 12}, and perhaps a `phase`."
            )
        self.plain["sine"] = {
            key: SINE[key].value_type.read(keys[key]) for key in SINE if key in keys
        }
        return Sine(**self.plain["sine"])

    def _source(self) -> tuple[channel_sources.Source, str]:
        node = self._take("recording")
        if node and isinstance(node.value, str):
            path = self._path("recording", node)
            return channel_sources.of_file(path), path.name
        if node and not isinstance(node.value, Pairs):
            raise InvalidValueError(
                f"found {node.describe()}; give a path, or a mapping from names to arrays."
            )
        own = {key: self._fields[key].value for key in ("signal", "current") if key in self._fields}
        nodes = {name: item for name, item, _ in node.value} if node else own
        if any(isinstance(item.value, str) for item in nodes.values()):
            self.key = self.key if node else next(iter(own))
            raise InvalidValueError("a channel's name needs a `recording` to find it in.")
        arrays = {name: _array(item).ravel() for name, item in nodes.items()}
        digest = hashlib.sha256()
        for name, values in arrays.items():
            digest.update(name.encode())
            digest.update(np.ascontiguousarray(values).data)
        self.plain["recording"], self._digests["recording"] = _ARRAYS, digest.hexdigest()
        return channel_sources.of_arrays(arrays), "the arrays"

    def _channel(self, key: str, source: channel_sources.Source, among: list[int]) -> int | None:
        """The one that is named, or else the only one that could be meant."""
        if node := self._take(key):
            found = source.find(str(node.value) if "recording" in self._fields else key)
        else:
            only = source.only(channel_sources.VOLTAGE if key == "signal" else CURRENT, among)
            if only is None and not (key == "signal" and len(among) == 1):
                return None
            found = among[0] if only is None else only
            self.remarks.append(f"Took the channel {quoted(source.names[found])} as the {key}.")
        self.plain[key] = source.names[found]
        return found

    def _channels(
        self, source: channel_sources.Source, events: bool, stimulus: bool
    ) -> list[int | None]:
        """The signal and the current, but for those that a list stands in for."""
        every, signal = list(range(len(source.names))), None
        current = self._channel("current", source, every) if "current" in self._fields else None
        if not events:
            others = [k for k in every if k != current and not CURRENT.is_called(source.names[k])]
            signal = self._channel("signal", source, others)
            if signal is None:
                raise InvalidValueError(
                    f"say which channel is the `signal`. It has {source.listed}."
                )
        if current is None and not stimulus:
            current = self._channel("current", source, [k for k in every if k != signal])
        if signal is not None and signal == current:
            raise InvalidValueError(
                f"the signal cannot be the current too. It has {source.listed}."
            )
        if signal is None and current is None:
            raise InvalidValueError(
                f"no channel is used. Give its `current`, from {source.listed}."
            )
        return [signal, current]

    def _sampled(self, events: Array | None, stimulus: Pulses | Sine | None) -> Iterator[Sweep]:
        source, name = self._source()
        blamed = "recording" if "recording" in self._fields else self.key
        signal, current = self._channels(source, events is not None, stimulus is not None)
        dt, self.key = self._take("dt"), blamed
        segments = list(source.load([k for k in (signal, current) if k is not None]))
        if len(segments) > 1 and (events is not None or isinstance(stimulus, Pulses)):
            raise InvalidValueError(
                f"it has {len(segments)} sweeps, but one list of times. Use its channels."
            )
        is_simulated = current is not None and source.is_simulated(current)
        if is_simulated:
            self.remarks.append(_SIMULATED)
        samples = [values[0] for _, values in segments]
        levels = self._levels(samples, is_simulated) if events is None else (0, 0)
        self.key = blamed
        for k, (given, values) in enumerate(segments):
            times = signals.sample_times(given, len(values[0]), dt)
            found = signals.events(times, values[0], *levels) if events is None else events
            own: Pulses | Sine | Sampled | None = stimulus
            lack = "" if stimulus else _NO_STIMULUS
            if current is not None:
                own = signals.stimulus(times, values[-1], found, unit_of(source.names[current]))
                lack = "" if own else f"{FLAT} Choose its `current` from {source.listed}."
                if own and is_simulated:
                    own = traces.as_prc_gives(own, times[1] - times[0])
            if events is None and len(found) < 2:
                lack = f"has {len(found)} events at theta = {levels[0]:g}, where its signal runs "
                lack += f"from {values[0].min():.4g} to {values[0].max():.4g}. Change --theta."
            about = f"{len(times):,} samples from {times[0]:g} to {times[-1]:g} of {source.listed}"
            title = f"{name}, sweep {k}" if len(segments) > 1 else name
            yield Sweep(title, found, own, about, lack)

    def _levels(self, samples: list[Array], is_simulated: bool) -> tuple[float, Any]:
        theta, rearm = self._take("theta"), self._take("rearm")
        is_own_signal = is_simulated and self.plain["signal"].lower() == traces.SIGNAL
        saved = {}
        if theta is None and is_own_signal:
            saved = traces.saved_levels(Path(self.plain["recording"]))
        if saved:
            self.plain = saved | self.plain
            theta, rearm = self.plain["theta"], self.plain.get("rearm")
            self.remarks.append(f"Took theta {theta:g} from the run's protocol.yaml.")
        elif theta is None:
            theta = self.plain["theta"] = max(map(signals.usual_theta, samples))
            self.remarks.append(f"Chose theta {theta:g}, halfway up the signal; --theta sets it.")
            if is_simulated:
                self.warnings.append(_OTHER_ZERO)
        if rearm is not None and rearm >= theta:
            raise InvalidValueError(f"rearm ({rearm:g}) must be below theta ({theta:g}).")
        return theta, rearm

    def _check_digests(self) -> None:
        stated = self._take("digests")
        if stated and isinstance(stated.value, Pairs):
            for key, node, _ in stated.value:
                if self._digests.get(key, node.value) != node.value:
                    mend = "Restore it, or remove `digests` to use it as it is."
                    raise InvalidValueError(
                        f"{self.plain[key]} has changed since this protocol was saved. {mend}"
                    )
        self.plain |= {"digests": self._digests} if self._digests else {}


def _array(node: Node) -> Array:
    try:
        values = np.asarray(_plain(node), float)
    except (TypeError, ValueError):
        raise InvalidValueError(
            f"found {node.describe()}; give a path, or an array of numbers."
        ) from None
    if not values.size or not values.ndim or not np.isfinite(values).all():
        raise InvalidValueError(
            "it is empty, or holds something that is no finite number. Give only numbers."
        )
    return values


def _plain(node: Node) -> Any:
    """A mapping, as of time, amplitude and width, gives rows."""
    if isinstance(node.value, Pairs):
        columns: Mapping[str, Node] = {key: item for key, item, _ in node.value}
        if "time" not in columns or not columns.keys() <= {"time", "amplitude", "width"}:
            raise InvalidValueError(
                "a mapping here has `time`, and perhaps `amplitude` and `width`."
            )
        names = ["time", "amplitude", "width"][: 3 if "width" in columns else len(columns)]
        arrays = (np.asarray(_plain(columns[n]), float) if n in columns else 1.0 for n in names)
        return np.column_stack(np.broadcast_arrays(*arrays))
    return [_plain(item) for item in node.value] if isinstance(node.value, list) else node.value
