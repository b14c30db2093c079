"""Synthetic cells whose phase response is known, for the tests and benchmarks of `infer`.

The cells are written in plain NumPy, and share no code with stimlab. Their period is 1.
"""

import numpy as np

import stimlab

STIMULI = {
    "noise": dict(shape="noise", amplitude=0.0001, tau=2),
    # The period is unrelated to the neuron's, of about 150 steps, so that pulses reach all phases.
    "pulses": dict(shape="train", amplitude=0.001, width=1, period=617),
}
"""The stimuli under which `loop_errors` simulates a neuron."""


def smooth_curve(phase):
    """Return a phase response with two harmonics. Its mean is 1."""
    return 1 - np.cos(2 * np.pi * phase) - 0.6 * np.sin(4 * np.pi * phase)


def sharp_curve(phase):
    """Return a pacemaker's response, which rises to a late peak and falls steeply to 0.

    Its mean is about 1.
    """
    return 1.5 * phase**0.7 * (1 - phase**2) + 4.1 * phase**6 * (1 - phase**25)


def tent_curve(phase):
    """Return a phase response made of straight lines: a delay, and then an advance."""
    return np.interp(phase, [0, 0.1, 0.35, 0.8, 1], [0, 0, -0.8, 2.2, 0])


CURVES = {"none": np.zeros_like, "smooth": smooth_curve, "sharp": sharp_curve, "tent": tent_curve}


def under_pulses(seed, cycles=2000, cv=0.05, charge=0.02, every=4.3):
    """Return the event times and the pulse times of a cell under irregular pulses.

    A pulse comes about `every` periods after the last, and shortens its cycle by `charge` × the
    smooth curve. `cv` is the coefficient of variation of the unstimulated intervals.
    """
    rng = np.random.default_rng(seed)
    pulses = np.cumsum(every * rng.uniform(0.7, 1.3, int(cycles / every)))
    events = [0.0]
    for length in 1 + cv * rng.standard_normal(cycles):
        first, last = np.searchsorted(pulses, [events[-1], events[-1] + length])
        pulse_phases = np.minimum(pulses[first:last] - events[-1], 1)
        advance = charge * smooth_curve(pulse_phases).sum()
        events.append(events[-1] + length - advance)
    return np.array(events), pulses


def under_noise(seed, cycles=300, gain=1, cv=0.02, dt=0.02, curve=smooth_curve):
    """Return the event times of dφ/dt = 1 + gain × curve(φ) I + noise, and the samples of I.

    I is white noise, smoothed over five samples that are `dt` apart.
    """
    rng = np.random.default_rng(seed)
    sample_count = round(cycles / dt)
    current = np.convolve(rng.standard_normal(sample_count + 4), np.full(5, 0.05), "valid")
    phase_noise = cv * np.sqrt(dt) * rng.standard_normal(sample_count - 1)
    phase = 0.0
    events = []
    for k, kick in enumerate(phase_noise):
        drive = gain * (current[k] + current[k + 1]) / 2
        next_phase = phase + dt * (1 + curve((phase + dt / 2) % 1) * drive) + kick
        if next_phase >= 1:
            events.append((k + (1 - phase) / (next_phase - phase)) * dt)
            next_phase -= 1
        phase = next_phase
    return np.array(events), current


def inferred(method, shape, cycles, seeds):
    """Run `infer` on `seeds` cells whose true curve is `CURVES[shape]`.

    Return the results, and two [cell, phase] arrays: the actual errors in z, and `z_sem`.
    """
    results = []
    errors = []
    for seed in range(seeds):
        if method == "direct":
            scale = {"none": 0, "smooth": 0.02}[shape]
            events, pulses = under_pulses(seed, cycles, charge=scale)
            result = stimlab.run("infer", events=events, pulses=pulses)
        else:
            scale = 1
            events, current = under_noise(seed, cycles, curve=CURVES[shape])
            result = stimlab.run("infer", events=events, current=current, dt=0.02)
        results.append(result)
        errors.append(result.data["z"] - scale * CURVES[shape](result.data["phase"]))
    return results, np.array(errors), np.array([result.data["z_sem"] for result in results])


def voltage(events, times):
    """Return a voltage that ramps from −70 to −50 mV between events, and spikes at each.

    A spike is a triangle that rises through −10 mV exactly at its event, and peaks at 30 mV.
    """
    phase = np.interp(times, events, np.arange(len(events)), left=0.5, right=0.5)
    phase_from_event = (phase + 0.5) % 1 - 0.5
    distance_from_peak = abs(phase_from_event - 0.02)
    spike = 30 - 2000 * distance_from_peak
    ramp = -70 + 20 * (phase % 1)
    return np.where(distance_from_peak < 0.06, spike, ramp).clip(-70)


def loop_errors(stimulus):
    """Simulate one spiking neuron under `STIMULI[stimulus]`, and compare `infer` with `prc`.

    Return, for each method that applies, its largest error as a share of the curve's peak.
    """
    neuron = dict(regime="spiking", N=1, sigma=0, models="network")
    run = stimlab.run("trace", steps=400_000, stimulus=STIMULI[stimulus], **neuron)
    recording = {name: run.data[name] for name in ("step", "x", "stimulus")}
    settings = dict(recording=recording, theta=run.protocol["theta"], phases=50)
    methods = ["direct", "fit"] if stimulus == "pulses" else ["fit"]
    curves = {method: stimlab.run("infer", method=method, **settings).data for method in methods}
    phases = list(curves["fit"]["phase"])
    prc = stimlab.run("prc", amplitude=0.001, width=1, phases=phases, trials=50, **neuron)
    true_z = prc.data["shift"] / 0.001
    peak = abs(true_z).max()
    return {method: abs(curve["z"] - true_z).max() / peak for method, curve in curves.items()}


# The cell whose files `write_files` writes. It is sampled 100 times a period.
EVENTS, PULSES = under_pulses(0, cycles=400)
TIMES = np.arange(0, 400, 0.01)
PULSE_IS_ON = np.isin(np.arange(len(TIMES)), np.round(PULSES * 100))


def write_csv(path, header, *columns):
    np.savetxt(path, np.column_stack(columns), "%.10g", ",", header=header, comments="")


def write_files():
    """Write the files that the manual's examples read: spikes.csv, pulses.csv and sweep.csv."""
    write_csv("spikes.csv", "time", EVENTS)
    write_csv("pulses.csv", "time", PULSES)
    current = 5 + 100 * PULSE_IS_ON  # Pulses of 100 pA on a holding current of 5 pA.
    write_csv("sweep.csv", "time (s),v (mV),i (pA)", TIMES, voltage(EVENTS, TIMES), current)
