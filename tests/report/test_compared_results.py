"""`stimlab compare`: the settings that differ, the joined tables and the overlaid figure."""

import json
from pathlib import Path

import pytest

import stimlab

SMALL = dict(N=8, trials=10, phases=5, steps=1500)


@pytest.fixture(scope="module")
def prc():
    return stimlab.run("prc", c=0.5, width=2, **SMALL)


def test_compare_lists_joins_and_draws_without_simulating(cli, prc, monkeypatch):
    prc.save("a", plot_format=None)
    stimlab.run("prc", amplitude=0.008, tolerance=0.2, **SMALL).save("b", plot_format=None)
    monkeypatch.delattr("stimlab.api.runner._compute")  # Any simulation would now fail.

    both = stimlab.compare("a", "b")
    assert set(both.settings) == {"c", "width", "amplitude", "tolerance"}
    assert both.settings["c"] == {"a": 0.5, "b": 1}
    assert both.settings["tolerance"] == {"a": 0.1, "b": 0.2}
    assert list(both.data.where(result="a")["shift"]) == list(prc.data["shift"])
    # Each result has two models. Both have the positive amplitude, but only `a` the negative.
    assert [len(axes.get_legend_handles_labels()[1]) for axes in both.plot().axes] == [4, 2]
    assert "<table" in both._repr_html_()
    assert list(stimlab.compare(prc, prc).results) == ["prc-spiking #1", "prc-spiking #2"]

    assert "Settings that differ" in cli("compare a b --out c").out
    assert Path("c/compare.png").exists()
    assert json.loads(cli("compare a b --format json").out)["settings"] == both.settings
    assert len(cli("compare a b --format summary").out.splitlines()) < 24  # One screen.
    assert cli("compare b a --out c").code == 2  # The folder holds another comparison.
    assert cli("compare b a --out c --force").code == 0


@pytest.mark.parametrize(
    "experiment, settings",
    [
        ("pulse", {}),
        ("trace", dict(regime=["spiking", "mixed"])),
        ("excitability", dict(x0=[0.1, 0.3], y0="0:0.02:0.001")),
        ("rates", dict(J=0.06, steps=500)),
        ("threshold", dict(width=[1, 5])),
        ("entrain", dict(period=[140, 150], amplitude=0.01, phases=2, steps=2000)),
        ("stability", dict(steps=50)),
    ],
)
def test_every_experiment_can_be_compared_but_only_with_itself(
    cli, capsys, prc, experiment, settings
):
    for folder, sigma in ("a", 0), ("b", 0.002):
        result = stimlab.run(experiment, sigma=sigma, N=4, trials=2, **settings)
        result.save(folder, plot_format=None)
    capsys.readouterr()  # On a busy machine, those runs print their progress.
    outcome = cli("compare a b --out c")
    assert outcome.code == 0
    assert outcome.err == ""
    assert Path("c/compare.png").exists()
    with pytest.raises(stimlab.InputError, match="different experiments"):
        stimlab.compare("a", prc)
