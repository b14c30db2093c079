"""`stimlab prc --regime bursting` as a batched NumPy script that prints JSON.

It takes the same short cuts as stimlab: each trial settles once, a probe is copied from the
unstimulated twin only when its stimulus is due, and all probes of a trial share one draw of noise.
A model's state is an array [variable, branch, trial, ...].
"""

import json

import numpy as np
from common import BETA, EPSILON, SIGMA, A, C, D, J, Onsets, periods, starts
from run_numpy import step
from scipy.special import ndtr

N, TRIALS, PHASES, AMPLITUDES = 500, 100, 50, (0.01, -0.01)
TRANSIENT, PERIOD_TRIALS, PERIOD_STEPS = 2000, 8, 10000
PATIENCE = 20
rng = np.random.Generator(np.random.SFC64(1))


class Network:
    together = 1  # Trials probed at once. The branches of one already fill the cache.

    def start(self, X):
        state = np.zeros((3, 1, len(X), N))  # x, y and scratch space
        state[0] = X[:, None]
        return state

    def step(self, state, X, current):
        x, y, scratch = state
        noise = SIGMA * rng.standard_normal(x.shape[1:])
        step(x, y, (C * X + current)[..., None], noise, scratch)
        return x.sum(axis=-1) / N


class MeanField:
    together = TRIALS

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
        h, L = 1 + A - 3 * m, slope - 3 * S
        V = S * (L * L + S * (2 * h * h + 6 * S))
        state[:] = (
            m - my + m * (m - A) * (1 - m) + h * S - BETA * ndtr(z) + current,
            my + EPSILON * (m - J),
            np.maximum(V + Sy + SIGMA**2 - 2 * (L + A) * U - 2 * jump * (slope + h * (D - m)), 0),
            Sy + EPSILON**2 * S + 2 * EPSILON * U,
            L * (U + EPSILON * S) - Sy - EPSILON * (U + jump),
        )
        return state[0].copy()


def settle(model, trials):
    """The state and X of free trials after the transient."""
    X = starts(trials)
    state = model.start(X)
    for _ in range(TRANSIENT):
        X = model.step(state, X, 0.0)
    return state, X


def free_period(model):
    state, X = settle(model, PERIOD_TRIALS)
    trace = np.empty((PERIOD_STEPS, PERIOD_TRIALS))
    for k in range(PERIOD_STEPS):
        trace[k] = X = model.step(state, X, 0.0)
    return periods(trace).mean()


def at_onset(model):
    """Each settled trial's state and X on the step after an onset, and that onset's time, ≤ 0."""
    state, X = settle(model, TRIALS)
    onsets, t0 = Onsets(X), np.full(TRIALS, np.nan)
    kept, kept_X = state.copy(), X.copy()
    while np.isnan(t0).any():
        X = model.step(state, X, 0.0)
        (_, who), ago = onsets.feed(X)
        new = np.isnan(t0[who])
        who = who[new]
        kept[:, :, who], kept_X[:, who], t0[who] = state[:, :, who], X[:, who], -ago[new]
    return kept, kept_X, t0


def probe(model, state, X, t0, period):
    """The next two onsets as [branch, trial, onset]. Branch 0 is the twin; the rest go by phase."""
    phase = np.repeat(np.arange(PHASES) / PHASES, len(AMPLITUDES))
    due = np.vstack([np.full(len(t0), -1), np.ceil(t0 + phase[:, None] * period)])
    amplitude = np.array([0, *AMPLITUDES * PHASES])[:, None]
    state, onsets = np.repeat(state, len(due), axis=1), Onsets(np.repeat(X, len(due), axis=0))
    times, count = np.full((*due.shape, 3), np.nan), np.zeros(due.shape, int)
    earliest, live = due.min(axis=1), 1
    for k in range(int(PATIENCE * period)):
        if (grown := np.searchsorted(earliest, k, "right")) > live:
            for array in (*state, onsets.X, onsets.armed, times, count):
                array[live:grown] = array[0]
            live = grown
        current = amplitude[:live] * (due[:live] == k)
        who, ago = onsets.feed(model.step(state[:, :live], onsets.X[:live], current))
        times[*who, np.minimum(count[who], 2)] = k + 1 - ago
        count[who] += 1
        if count.min() >= 2:
            break
    return times[..., :2]


def measure(name, model):
    period = free_period(model)
    state, X, t0 = at_onset(model)
    groups = [slice(k, k + model.together) for k in range(0, TRIALS, model.together)]
    times = np.hstack([probe(model, state[:, :, g], X[:, g], t0[g], period) for g in groups])
    cycles = np.diff(times, prepend=0)
    shifts = (cycles[0] - cycles[1:]) / period
    means = np.nanmean(shifts, axis=1)
    sems = np.nanstd(shifts, axis=1, ddof=1) / np.sqrt(np.isfinite(shifts).sum(axis=1))
    for branch, (mean, sem) in enumerate(zip(means, sems)):
        phase, which = divmod(branch, len(AMPLITUDES))
        yield {
            "model": name,
            "amplitude": AMPLITUDES[which],
            "phase": phase / PHASES,
            "period": period,
            "shift": mean[0],
            "shift_sem": sem[0],
            "shift2": mean[1],
            "shift2_sem": sem[1],
        }


if __name__ == "__main__":
    print(
        json.dumps({"data": [*measure("network", Network()), *measure("meanfield", MeanField())]})
    )
