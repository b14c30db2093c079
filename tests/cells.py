"""Made-up cells whose phase response is known, in plain NumPy."""

import numpy as np

import stimlab

STIMULI = {
    "noise": dict(shape="noise", amplitude=0.0001, tau=2),
    "pulses": dict(shape="train", amplitude=0.001, width=1, period=617),
}


def curve(phase):
    return 1 - np.cos(2 * np.pi * phase) - 0.6 * np.sin(4 * np.pi * phase)


def sharp(phase):
    """A slow rise to a late peak, and a steep fall to 0, as in a pacemaker. Its mean is about 1."""
    return 1.5 * phase**0.7 * (1 - phase**2) + 4.1 * phase**6 * (1 - phase**25)


def tent(phase):
    """A delay and then an advance, in straight lines."""
    return np.interp(phase, [0, 0.1, 0.35, 0.8, 1], [0, 0, -0.8, 2.2, 0])


CURVES = {"none": np.zeros_like, "smooth": curve, "sharp": sharp, "tent": tent}


def under_pulses(seed, cycles=2000, cv=0.05, charge=0.02, every=4.3):
    """Events of a period of 1, and pulses. Each advances its cycle by charge × curve."""
    draw = np.random.default_rng(seed)
    pulses = np.cumsum(every * draw.uniform(0.7, 1.3, int(cycles / every)))
    events = [0.0]
    for length in 1 + cv * draw.standard_normal(cycles):
        first, last = np.searchsorted(pulses, [events[-1], events[-1] + length])
        advance = charge * curve(np.minimum(pulses[first:last] - events[-1], 1)).sum()
        events.append(events[-1] + length - advance)
    return np.array(events), pulses


def under_noise(seed, cycles=300, gain=1, cv=0.02, dt=0.02, curve=curve):
    """Events of dφ/dt = 1 + gain × curve(φ) I + noise, and the samples of I."""
    draw, count = np.random.default_rng(seed), round(cycles / dt)
    current = np.convolve(draw.standard_normal(count + 4), np.full(5, 0.05), "valid")
    phase, events = 0.0, []
    for k, kick in enumerate(cv * np.sqrt(dt) * draw.standard_normal(count - 1)):
        inflow = gain * (current[k] + current[k + 1]) / 2
        after = phase + dt * (1 + curve((phase + dt / 2) % 1) * inflow) + kick
        if after >= 1:
            events.append((k + (1 - phase) / (after - phase)) * dt)
        phase = after - (after >= 1)
    return np.array(events), current


def inferred(method, shape, cycles, seeds):
    """The results for many cells, and as [cell, phase] their errors in z, and their z_sem."""
    results, errors = [], []
    for seed in range(seeds):
        if method == "direct":
            size = {"none": 0, "smooth": 0.02}[shape]
            events, pulses = under_pulses(seed, cycles, charge=size)
            result = stimlab.run("infer", events=events, pulses=pulses)
        else:
            size, (events, current) = 1, under_noise(seed, cycles, curve=CURVES[shape])
            result = stimlab.run("infer", events=events, current=current, dt=0.02)
        results.append(result)
        errors.append(result.data["z"] - size * CURVES[shape](result.data["phase"]))
    return results, np.array(errors), np.array([result.data["z_sem"] for result in results])


def voltage(events, times):
    """A ramp from −70 to −50 mV between events, and a spike that crosses −10 mV at each."""
    phase = np.interp(times, events, np.arange(len(events)), left=0.5, right=0.5)
    near = (phase + 0.5) % 1 - 0.5
    ramp = -70 + 20 * (phase % 1)
    return np.where(abs(near - 0.02) < 0.06, 30 - 2000 * abs(near - 0.02), ramp).clip(-70)


def loop_errors(stimulus):
    """The most that each method is off `prc` for one spiking neuron, as a share of the peak."""
    neuron = dict(regime="spiking", N=1, sigma=0, models="network")
    run = stimlab.run("trace", steps=400_000, stimulus=STIMULI[stimulus], **neuron)
    recording = {name: run.data[name] for name in ("step", "x", "stimulus")}
    given = dict(recording=recording, theta=run.protocol["theta"], phases=50)
    methods = ["direct", "fit"] if stimulus == "pulses" else ["fit"]
    found = {method: stimlab.run("infer", method=method, **given).data for method in methods}
    phases = list(found["fit"]["phase"])
    known = stimlab.run("prc", amplitude=0.001, width=1, phases=phases, trials=50, **neuron)
    z = known.data["shift"] / 0.001
    return {method: abs(data["z"] - z).max() / abs(z).max() for method, data in found.items()}


EVENTS, PULSES = under_pulses(0, cycles=400)
TIMES = np.arange(0, 400, 0.01)
ON = np.isin(np.arange(len(TIMES)), np.round(PULSES * 100))


def write(path, header, *columns):
    np.savetxt(path, np.column_stack(columns), "%.10g", ",", header=header, comments="")


def write_files():
    """Those that the docs' examples name."""
    write("spikes.csv", "time", EVENTS)
    write("pulses.csv", "time", PULSES)
    write("sweep.csv", "time (s),v (mV),i (pA)", TIMES, voltage(EVENTS, TIMES), 5 + 100 * ON)
