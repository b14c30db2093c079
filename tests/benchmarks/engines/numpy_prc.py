"""`stimlab prc --regime bursting` as a batched NumPy script that prints JSON, for peers.py to time.

It takes the same short cuts as stimlab. Each trial goes through its transient once. A perturbed
run is copied from the control run only when its stimulus is due, and all the runs of a trial share
one draw of noise.

A model's state is an array [variable, run, trial, ...], in which run 0 is the control run. Its
`start` returns the state for each trial's X, and its `step` advances that and returns the new X.
"""

import json

import numpy as np
from common import BETA, EPSILON, SIGMA, A, C, D, J, OnsetDetector, initial_x, mean_periods
from run_numpy import courbage_nekorkin
from scipy.special import ndtr

# The defaults of `stimlab prc`.
N = 500
TRIALS = 100
PHASES = 50
AMPLITUDES = (0.01, -0.01)
TRANSIENT = 2000
PERIOD_TRIALS = 8
PERIOD_STEPS = 10000
PATIENCE = 20  # The periods to wait for two onsets.

rng = np.random.Generator(np.random.SFC64(1))


class Network:
    """N noisy neurons, coupled through their mean."""

    trials_at_once = 1  # The runs of one trial already fill the cache.

    def start(self, X):
        state = np.zeros((3, 1, len(X), N))  # x, y and scratch space
        state[0] = X[:, None]
        return state

    def step(self, state, X, current):
        x, y, scratch = state
        noise = SIGMA * rng.standard_normal(x.shape[1:])
        courbage_nekorkin(x, y, (C * X + current)[..., None], noise, scratch)
        return x.sum(axis=-1) / N


class MeanField:
    """The means m and my of x and y, their variances S and Sy, and their covariance U."""

    trials_at_once = TRIALS

    def start(self, X):
        state = np.zeros((5, 1, len(X)))
        state[0] = X
        return state

    def step(self, state, X, current):
        m, my, S, Sy, U = state
        width = np.sqrt(np.maximum(S, 1e-200))
        z = (m - D) / width
        jump = BETA / np.sqrt(2 * np.pi) * width * np.exp(-0.5 * np.minimum(z * z, 200))  # βgS
        slope = 1 - C - A + m * (2 * (1 + A) - 3 * m)  # 1 − c + G₁
        h = 1 + A - 3 * m
        L = slope - 3 * S
        V = S * (L * L + S * (2 * h * h + 6 * S))
        state[:] = (
            m - my + m * (m - A) * (1 - m) + h * S - BETA * ndtr(z) + current,
            my + EPSILON * (m - J),
            np.maximum(V + Sy + SIGMA**2 - 2 * (L + A) * U - 2 * jump * (slope + h * (D - m)), 0),
            Sy + EPSILON**2 * S + 2 * EPSILON * U,
            L * (U + EPSILON * S) - Sy - EPSILON * (U + jump),
        )
        return state[0].copy()


def run_transient(model, trials):
    """Return the state and X of free trials after the transient."""
    X = initial_x(trials)
    state = model.start(X)
    for _ in range(TRANSIENT):
        X = model.step(state, X, 0.0)
    return state, X


def free_period(model):
    """Return the mean period of the unstimulated model."""
    state, X = run_transient(model, PERIOD_TRIALS)
    trace = np.empty((PERIOD_STEPS, PERIOD_TRIALS))
    for k in range(PERIOD_STEPS):
        trace[k] = X = model.step(state, X, 0.0)
    return mean_periods(trace).mean()


def run_to_onset(model):
    """Return each trial's state and X on the step after an onset, and that onset's time, ≤ 0."""
    state, X = run_transient(model, TRIALS)
    detector = OnsetDetector(X)
    onset_time = np.full(TRIALS, np.nan)
    kept_state = state.copy()
    kept_X = X.copy()
    while np.isnan(onset_time).any():
        X = model.step(state, X, 0.0)
        (_, crossed), steps_ago = detector.feed(X)
        is_first = np.isnan(onset_time[crossed])
        trials = crossed[is_first]
        kept_state[:, :, trials] = state[:, :, trials]
        kept_X[:, trials] = X[:, trials]
        onset_time[trials] = -steps_ago[is_first]
    return kept_state, kept_X, onset_time


def next_onsets(model, state, X, onset_time, period):
    """Return the times of the next two onsets, as [run, trial, onset].

    Run 0 is the control run. The perturbed runs follow in order of phase, and then of amplitude.
    """
    phase = np.repeat(np.arange(PHASES) / PHASES, len(AMPLITUDES))
    never = np.full(len(onset_time), -1)
    stimulus_step = np.vstack([never, np.ceil(onset_time + phase[:, None] * period)])
    amplitude = np.array([0, *AMPLITUDES * PHASES])[:, None]
    state = np.repeat(state, len(stimulus_step), axis=1)
    detector = OnsetDetector(np.repeat(X, len(stimulus_step), axis=0))
    times = np.full((*stimulus_step.shape, 3), np.nan)  # The third place takes all later onsets.
    count = np.zeros(stimulus_step.shape, int)
    earliest_step = stimulus_step.min(axis=1)
    started = 1  # The number of runs under way.
    for k in range(int(PATIENCE * period)):
        due = np.searchsorted(earliest_step, k, "right")
        if due > started:
            for array in (*state, detector.X, detector.armed, times, count):
                array[started:due] = array[0]
            started = due
        current = amplitude[:started] * (stimulus_step[:started] == k)
        X = model.step(state[:, :started], detector.X[:started], current)
        crossed, steps_ago = detector.feed(X)
        times[*crossed, np.minimum(count[crossed], 2)] = k + 1 - steps_ago
        count[crossed] += 1
        if count.min() >= 2:
            break
    return times[..., :2]


def prc_rows(name, model):
    """Yield the rows of a model's phase response curve, with stimlab's names for the columns."""
    period = free_period(model)
    state, X, onset_time = run_to_onset(model)
    groups = [slice(k, k + model.trials_at_once) for k in range(0, TRIALS, model.trials_at_once)]
    times = np.hstack(
        [
            next_onsets(model, state[:, :, trials], X[:, trials], onset_time[trials], period)
            for trials in groups
        ]
    )
    cycles = np.diff(times, prepend=0)
    shifts = (cycles[0] - cycles[1:]) / period
    means = np.nanmean(shifts, axis=1)
    sems = np.nanstd(shifts, axis=1, ddof=1) / np.sqrt(np.isfinite(shifts).sum(axis=1))
    for run, (mean, sem) in enumerate(zip(means, sems)):
        phase_index, amplitude_index = divmod(run, len(AMPLITUDES))
        yield {
            "model": name,
            "amplitude": AMPLITUDES[amplitude_index],
            "phase": phase_index / PHASES,
            "period": period,
            "shift": mean[0],
            "shift_sem": sem[0],
            "shift2": mean[1],
            "shift2_sem": sem[1],
        }


if __name__ == "__main__":
    rows = [*prc_rows("network", Network()), *prc_rows("meanfield", MeanField())]
    print(json.dumps({"data": rows}))
