"""Figures, charts, notebook displays and comparisons."""

import json
import struct
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import matplotlib as mpl
import pytest
from matplotlib.figure import Figure
from support import SMALL_PRC

import stimlab
from stimlab.report.elements import Listing
from stimlab.report.plots import result_figures
from stimlab.report.plots.plotting_process import Easel
from stimlab.report.text import full_screen
from stimlab.report.text.console import Screen

SMALL = dict(N=8, trials=10, phases=5, steps=1500)


@pytest.fixture(scope="module")
def prc():
    return stimlab.run("prc", c=0.5, width=2, **SMALL)


def labels(axes):
    return axes.get_legend_handles_labels()[1]


def test_titles_carry_what_is_not_at_its_default_and_legends_explain_the_bands(prc):
    figure = prc.plot()
    title = figure.get_suptitle()
    assert all(fact in title for fact in ("c = 0.5", "width = 2", "trials = 10", "N = 8"))
    assert "seed" not in title and "two standard errors" in figure.legends[0].get_title().get_text()


@pytest.mark.parametrize("key, values", [("sigma", [0.001, 0.002, 0.004]), ("width", [1, 2, 3, 4])])
def test_a_few_values_are_one_figure_with_the_difference_beside_them(cli, key, values):
    result = stimlab.run("prc", out="out", **SMALL | {key: values})
    curves, difference, others, _ = result.plot().axes
    drawn = [line for line in curves.lines if line.get_label().startswith("network")]
    assert len({line.get_color() for line in drawn}) == len(values)
    assert curves.get_ylim() == others.get_ylim()
    (line,) = (line for line in difference.lines if "meanfield" in line.get_label())
    mine = result.summary.where(model="meanfield", amplitude=0.008)
    assert list(line.get_xdata()) == values and list(line.get_ydata()) == list(
        100 * mine["difference"]
    )
    assert "Figures: prc.png, prc-transition.png\n" in cli("show out").out


def test_a_long_sweep_has_a_summary_row_for_each_value(cli):
    out = cli("prc --amplitude 0.001:0.04:0.001 --sigma 0 --trials 1 --phases 2 --no-save").out
    assert all(f" {k / 1000:g} " in out.partition("Summary")[2] for k in range(1, 41))


def test_a_model_that_ignores_n_is_drawn_once():
    figure = stimlab.run("rates", N=[4, 8], J=[0.05, 0.06, 0.07], trials=2, steps=500).plot()
    assert labels(figure.axes[0]) == ["network, N = 4", "meanfield, any N", "network, N = 8"]


@pytest.mark.parametrize("name", ["trace", "pulse"])
def test_no_axis_stretches_rounding_error(cli, name):
    given = dict(regime="excitable", sigma=0, amplitude=0, models="network,mixture")
    for axes in stimlab.run(name, **given).plot().axes:
        assert abs(axes.get_ylim()[1] - axes.get_ylim()[0]) > 1e-3


def test_models_that_agree_at_one_point_are_drawn_level():
    result = stimlab.run("rates", regime="spiking", trials=2, steps=3000)
    for axes in result.plot().axes:
        low, high = axes.get_ylim()
        assert high - low > high / 2


def test_a_panel_with_nothing_to_draw_says_so():
    given = dict(regime="excitable", amplitude=0, period=[50, 60], trials=2, steps=1000, N=8)
    for axes in stimlab.run("entrain", **given).plot().axes:
        assert [text.get_text() for text in axes.texts] == ["no values"]
        assert not len(axes.get_xticks())


@pytest.mark.parametrize("J", [[0.02, 0.06], [0.06, 0.02]])
def test_an_empty_panel_leaves_its_neighbours_their_ticks(J):
    figure = stimlab.run("prc", regime="bursting", amplitude=0.01, J=J, **SMALL).plot(2)
    filled = [axes for axes in figure.axes if not axes.texts]
    assert 0 < len(filled) < len(figure.axes)
    assert all(len(axes.get_xticks()) and len(axes.get_yticks()) for axes in filled)


def test_charts_have_a_zero_line(cli):
    assert "        0 ┼" in cli(f"{SMALL_PRC} --no-save").out


def test_plot_takes_names_and_the_users_axes_and_style(prc):
    assert prc.plot("transition").axes[0].get_ylabel() == prc.plot(1).axes[0].get_ylabel()
    with pytest.raises(stimlab.InputError, match="'transition'"):
        prc.plot("transit")
    with mpl.rc_context({"font.size": 17, "lines.linewidth": 3}):
        figure = Figure()
        left, right, alone = figure.subplots(1, 3)
        assert prc.plot(ax=[left, right]) is prc.plot("prc", ax=alone) is figure
        own = prc.plot().axes[0]
    assert len(figure.axes) == 3 and right.get_title() == "amplitude = -0.008"
    assert len(labels(alone)) == 4 and alone.spines["top"].get_visible()
    assert own.xaxis.label.get_size() == 17 and own.lines[1].get_linewidth() == 3


def test_dpi_sets_the_size_and_svg_keeps_its_text(cli):
    def width():
        return struct.unpack(">I", Path("out/trace.png").read_bytes()[16:20])[0]

    cli("trace --steps 20 --out out")
    usual = width()
    assert cli("show out --dpi 50").code == 0 and width() == usual / 3
    cli("show out --plot-format svg")
    assert ">step</text>" in Path("out/trace.svg").read_text()


def test_saving_from_threads_leaves_matplotlibs_settings_alone(prc):
    before = dict(mpl.rcParams.copy()) | {"backend": None}
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(lambda k: prc.save(str(k), dpi=20), range(3)))
    assert {
        key: v for key, v in dict.items(mpl.rcParams) if key != "backend" and v != before[key]
    } == {}
    assert len(list(Path().glob("*/prc.png"))) == 3


def test_a_figure_is_the_same_from_a_second_process_and_outlives_that_process(prc, monkeypatch):
    drawing = result_figures.find(prc, 0), prc.name, [], "png", 40
    here = result_figures.image(*drawing)
    with closing(Easel(apart=True)) as easel:
        with monkeypatch.context() as patch:
            patch.delattr(result_figures, "image")
            assert easel.order(*drawing)() == here
        easel._process.kill()
        assert easel.order(*drawing)() == here and here.startswith(b"\x89PNG")


def test_tables_show_in_a_notebook_and_refuse_a_model_that_is_not_there(prc):
    assert prc.summary._repr_html_().count("<tr>") == 5
    with pytest.raises(stimlab.InputError, match="It has network, meanfield"):
        prc.data.where(model="mixture")
    assert prc.data.where(status="diverged").where(model="network").size == 0


def test_compare_lists_joins_and_draws_without_simulating(cli, prc, monkeypatch):
    prc.save("a", plot_format=None)
    stimlab.run("prc", amplitude=0.008, tolerance=0.2, **SMALL).save("b", plot_format=None)
    monkeypatch.delattr("stimlab.api.runner._compute")
    both = stimlab.compare("a", "b")
    assert both.settings["c"] == {"a": 0.5, "b": 1} and both.settings["tolerance"] == {
        "a": 0.1,
        "b": 0.2,
    }
    assert set(both.settings) == {"c", "width", "amplitude", "tolerance"}
    assert list(both.data.where(result="a")["shift"]) == list(prc.data["shift"])
    assert [len(labels(axes)) for axes in both.plot().axes] == [
        4,
        2,
    ] and "<table" in both._repr_html_()
    assert (
        "Settings that differ" in cli("compare a b --out c").out and Path("c/compare.png").exists()
    )
    assert json.loads(cli("compare a b --format json").out)["settings"] == both.settings
    assert len(cli("compare a b --format summary").out.splitlines()) < 24
    assert cli("compare b a --out c").code == 2 and cli("compare b a --out c --force").code == 0
    assert list(stimlab.compare(prc, prc).results) == ["prc-spiking #1", "prc-spiking #2"]


@pytest.mark.parametrize(
    "name, given",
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
def test_every_experiment_can_be_compared_but_only_with_itself(cli, prc, name, given):
    for folder, sigma in ("a", 0), ("b", 0.002):
        stimlab.run(name, sigma=sigma, N=4, trials=2, **given).save(folder, plot_format=None)
    assert cli("compare a b --out c")[::2] == (0, "") and Path("c/compare.png").exists()
    with pytest.raises(stimlab.InputError, match="different experiments"):
        stimlab.compare("a", prc)


def test_a_split_table_says_nothing_twice(capsys):
    rows = [["a", "x" * 60, "y" * 30], ["a", "z" * 60, "y" * 30], ["b", "z" * 60, "y" * 30]]
    full_screen.print_listing(Screen(), Listing("t", ["key", "range", "verdict"], rows, keys=1))
    out = capsys.readouterr().out
    assert (out.count("z" * 60), out.count("y" * 30)) == (2, 2)


def test_two_silent_models_are_said_to_be_so(cli):
    out = cli("rates --regime excitable --trials 5 --steps 2000 --no-save").out
    assert out.endswith("agree, off by 0%\n  Both are silent.\n")
