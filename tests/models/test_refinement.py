"""The mixture is run again with more Gaussian components where its default number is too few."""

import numpy as np
import pytest
from support import doubts_accuracy

import stimlab
from stimlab.models.mixture import convergence

# Weak, delayed coupling, whose period needs 96 components in place of the default 24.
DELAYED = dict(J=0.077, beta=0.34, sigma=0.0014, N=1000, c=0.068, delay=4, trials=2)
# Excitable neurons that fire only when the noise happens to push them.
NOISE_DRIVEN = dict(J=0.04, beta=0, sigma=0.02, c=0.1, N=100)


def mixture(experiment="rates", **settings):
    """Run an experiment on the mixture, unless `settings` name other models."""
    return stimlab.run(experiment, **{"models": "mixture"} | settings)


def test_more_components_bring_the_period_to_the_networks():
    result = mixture(models="network,mixture", **DELAYED)
    network, refined = result.data.rows()
    assert refined["period"] == pytest.approx(network["period"], rel=0.005) and not result.warnings
    assert (network["groups_used"], refined["groups_used"]) == (None, 96)
    assert result.notes == ["mixture was run again with 96 Gaussian components in place of 24."]
    assert [refined["period"]] == mixture(groups=96, **DELAYED).data["period"]


def test_it_finds_the_stragglers_that_break_the_rhythm_under_the_weakest_coupling():
    """The default components lose them with little strain, and keep a clockwork period of 137."""
    given = dict(J=0.054, beta=0.04, sigma=0.0022, N=1000, c=0.031, trials=2, steps=10_000)
    network, refined = mixture(models="network,mixture", **given).data.rows()
    assert refined["groups_used"] == 192 and min(network["cv"], refined["cv"]) > 0.5


def test_an_unsteady_rate_under_weak_coupling_gets_more_components_outright():
    """The default components hardly run short here, yet their period is 3% too long."""
    given = dict(J=0.051, beta=0.11, sigma=0.0018, N=1000, c=0.12, trials=8)
    network, refined = mixture(models="network,mixture", **given).data.rows()
    assert refined["groups_used"] == 96
    assert refined["period"] == pytest.approx(network["period"], rel=0.02)


def test_given_components_are_kept_and_get_the_warning():
    result = mixture(groups=24, **DELAYED)
    assert (
        result.data["groups_used"] == [24]
        and "changes with 96 Gaussian components" in result.warnings[0]
    )


@pytest.mark.parametrize("given", [NOISE_DRIVEN, dict(J=0.056, beta=0.4, sigma=0.03, c=0.1, N=100)])
def test_where_chance_sets_the_rate_each_of_a_few_neurons_gets_a_component(given):
    """With 24 components these rates are a third too low, and a tenth too high."""
    result = mixture(models="network,mixture", trials=60, **given)
    network, refined = result.data["rate"]
    assert abs(refined - network) < 3 * np.hypot(*result.data["rate_sem"])
    assert "one for each neuron" in result.notes[-1] and not result.warnings


@pytest.mark.parametrize("more", [dict(N=1000), dict(N=300, groups=24)])
def test_rare_chance_firing_keeps_a_warning_until_each_neuron_has_a_component(more):
    """These periods are 15% and 30% too long, which one further trial cannot show."""
    given = NOISE_DRIVEN | dict(J=0.042, trials=3)
    assert "chance sets the firing" in " ".join(mixture(**given | more).warnings)
    assert "chance sets the firing" not in " ".join(mixture(**given | {"N": 300}).warnings)


def test_a_population_that_is_not_observed_can_call_for_components():
    populations = {"E": dict(N=100, c=0.1), "I": dict(N=40, J=0.02, sigma=0.001)}
    synapse = {"from": "E", "to": "I", "kind": "chemical", "strength": 0.2, "reversal": 0.6}
    given = dict(J=0.04, beta=0, sigma=0.02, populations=populations, connections=[synapse])
    assert mixture(observe="I", trials=2, **given).data["groups_used"] == [100]


def test_the_table_shows_which_rows_took_more(cli):
    command = "rates --beta 0 --sigma 0.02 --c 0.1 --models mixture --trials 2 --no-save --J "
    assert " used" in cli(command + "0.04,0.07").out
    assert " used" not in cli(command + "0.07,0.08").out


def test_a_few_neurons_whose_cycles_barely_count_get_a_component_each():
    given = dict(J=0.06, beta=0.4, sigma=0.01, c=0.03, N=300, trials=2)
    assert "too near to theta" in " ".join(mixture(groups=48, **given).warnings)
    result = mixture(**given)
    assert result.data["groups_used"] == [300] and not doubts_accuracy(" ".join(result.warnings))


@pytest.mark.parametrize(
    "key, values, more",
    [
        ("J", [0.07, 0.04, 0.0, 0.041], {}),
        ("amplitude", [0.1, 1e-4, 0.2, 0.0], dict(shape="sine", period=100)),
    ],
)
def test_a_row_does_not_depend_on_the_rest_of_its_sweep(key, values, more):
    given = NOISE_DRIVEN | dict(trials=3, steps=8000, keep_trials=True) | more
    swept = mixture(**given | {key: values})
    assert list(swept.data["groups_used"]) == [24, 100, 24, 100]
    for value in values:
        alone = mixture(**given | {key: [value]})
        assert list(swept.data.where(**{key: value}).rows()) == list(alone.data.rows())
        assert list(swept.trials.where(**{key: value}).rows()) == list(alone.trials.rows())
    assert any(
        "run again with 100" in note and f"{key} = {values[1]}" in note for note in swept.notes
    )


@pytest.mark.parametrize("trials", [1, 2])
@pytest.mark.parametrize("order", [1, -1])
def test_a_lone_point_of_a_sweep_is_run_with_its_own_numbers(order, trials):
    """One point grows and the other stays, so each is left by itself."""
    given = dict(J=0.06, sigma=0.01, c=0.03, N=1000, trials=trials, steps=4000)
    swept = mixture(beta=[0.1, 0.4][::order], **given).data
    assert set(swept["groups_used"]) == {48, 192}
    for beta in 0.1, 0.4:
        assert list(swept.where(beta=beta).rows()) == list(
            mixture(beta=[beta], **given).data.rows()
        )


def test_a_precision_is_reached_with_the_components_that_it_came_to():
    (row,) = mixture(trials=4, precision=1e-4, **NOISE_DRIVEN).data.rows()
    (fixed,) = mixture(trials=row["trials"], groups=100, **NOISE_DRIVEN).data.rows()
    assert row == fixed and row["rate_sem"] <= 1e-4


@pytest.mark.parametrize(
    "experiment, column, more",
    [
        ("prc", "shift", dict(phases=2, amplitude=[0.008, -0.008])),
        ("entrain", "vector_strength", dict(period=[80, 84], amplitude=0.01, phases=4)),
    ],
)
def test_the_stimulated_runs_get_the_components_that_the_free_run_came_to(experiment, column, more):
    automatic, given = (mixture(experiment, **DELAYED, **more, **k) for k in ({}, {"groups": 96}))
    assert automatic.data[column].tolist() == given.data[column].tolist()
    assert "run again with 96" in " ".join(automatic.notes)


@pytest.mark.parametrize(
    "given",
    [
        dict(regime="bursting"),
        dict(regime="excitable"),
        dict(J=0.06, beta=0.4, sigma=0.01, c=0.05, N=1000, trials=1),
        dict(neuron="rulkov-chaotic", regime="bursting", N=10**5, trials=1),
    ],
)
def test_it_adds_none_where_they_are_enough_or_far_too_few(given):
    assert mixture(**{"trials": 2} | given).data["groups_used"] == [24]


def test_with_the_most_components_it_checks_against_fewer(monkeypatch):
    monkeypatch.setattr(convergence, "MAX_COMPONENTS", 32)
    result = mixture(J=0.05, beta=0.2, sigma=0.002, c=0.1, spread={"J": 0.02}, N=1000, groups=32)
    assert "changes with 16 Gaussian components. Use --models network" in " ".join(result.warnings)
