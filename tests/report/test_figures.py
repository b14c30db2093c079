"""What a result's figures show, and how they are drawn and saved."""

import struct
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import matplotlib as mpl
import pytest
from matplotlib.figure import Figure

import stimlab
from stimlab.report.plots import result_figures
from stimlab.report.plots.plotting_process import FigureRenderer
from stimlab.report.views.labels import axis_label, column_label

SMALL = dict(N=8, trials=10, phases=5, steps=1500)
PNG_WIDTH_BYTES = slice(16, 20)  # Where a PNG's header holds its width in pixels.


@pytest.fixture(scope="module")
def prc():
    return stimlab.run("prc", c=0.5, width=2, **SMALL)


def legend_labels(axes):
    return axes.get_legend_handles_labels()[1]


def test_titles_carry_what_is_not_at_its_default_and_legends_explain_the_bands(prc):
    figure = prc.plot()
    title = figure.get_suptitle()
    assert all(setting in title for setting in ("c = 0.5", "width = 2", "trials = 10", "N = 8"))
    assert "seed" not in title
    assert "two standard errors" in figure.legends[0].get_title().get_text()


@pytest.mark.parametrize(
    "column, label",
    [
        ("width", "stimulus width (steps)"),
        ("tau", "tau (steps)"),
        ("stimulus.1.gap", "stimulus.1.gap (steps)"),
        ("populations.E.delay", "delay of E (steps)"),
        ("sigma", "noise σ"),
        # A neuron's parameter is no time just because a setting of the same name is one.
        ("parameters.tau", "neuron's tau"),
        ("spread.tau", "spread of tau"),
    ],
)
def test_the_axis_of_a_setting_has_the_unit_of_its_declared_dimension(column, label):
    assert axis_label(column) == label


def test_the_axis_of_a_column_has_the_unit_of_its_declared_dimension():
    assert column_label("rates", "rate", "R") == "R (per step)"
    assert column_label("pulse", "latency", "latency") == "latency (steps)"
    assert column_label("rates", "cv", "CV") == "CV"


@pytest.mark.parametrize("key, values", [("sigma", [0.001, 0.002, 0.004]), ("width", [1, 2, 3, 4])])
def test_a_few_values_are_one_figure_with_the_difference_beside_them(cli, key, values):
    result = stimlab.run("prc", out="out", **SMALL | {key: values})
    positive_pulse, difference, negative_pulse, _ = result.plot().axes
    network = [line for line in positive_pulse.lines if line.get_label().startswith("network")]
    assert len({line.get_color() for line in network}) == len(values)
    assert positive_pulse.get_ylim() == negative_pulse.get_ylim()
    (line,) = (line for line in difference.lines if "meanfield" in line.get_label())
    summary = result.summary.where(model="meanfield", amplitude=0.008)
    assert list(line.get_xdata()) == values
    assert list(line.get_ydata()) == list(100 * summary["difference"])
    assert "Figures: prc.png, prc-transition.png\n" in cli("show out").out


def test_a_model_that_ignores_n_is_drawn_once():
    figure = stimlab.run("rates", N=[4, 8], J=[0.05, 0.06, 0.07], trials=2, steps=500).plot()
    assert legend_labels(figure.axes[0]) == ["network, N = 4", "meanfield, any N", "network, N = 8"]


@pytest.mark.parametrize("experiment", ["trace", "pulse"])
def test_no_axis_stretches_rounding_error(experiment):
    at_rest = dict(regime="excitable", sigma=0, amplitude=0, models="network,mixture")
    for axes in stimlab.run(experiment, **at_rest).plot().axes:
        low, high = axes.get_ylim()
        assert abs(high - low) > 1e-3


def test_models_that_agree_at_one_point_are_drawn_level():
    result = stimlab.run("rates", regime="spiking", trials=2, steps=3000)
    for axes in result.plot().axes:
        low, high = axes.get_ylim()
        assert high - low > high / 2


def test_a_panel_with_nothing_to_draw_says_so():
    silent = dict(regime="excitable", amplitude=0, period=[50, 60], trials=2, steps=1000, N=8)
    for axes in stimlab.run("entrain", **silent).plot().axes:
        assert [text.get_text() for text in axes.texts] == ["no values"]
        assert not len(axes.get_xticks())


# At J = 0.02 there is no rhythm, and so no phase response.
@pytest.mark.parametrize("J", [[0.02, 0.06], [0.06, 0.02]], ids=["empty first", "empty last"])
def test_an_empty_panel_leaves_its_neighbours_their_ticks(J):
    side_by_side = 2  # Figures 0 and 1 overlay the two values.
    result = stimlab.run("prc", regime="bursting", amplitude=0.01, J=J, **SMALL)
    figure = result.plot(side_by_side)
    filled = [axes for axes in figure.axes if not axes.texts]
    assert 0 < len(filled) < len(figure.axes)
    assert all(len(axes.get_xticks()) and len(axes.get_yticks()) for axes in filled)


def test_plot_takes_a_figures_name(prc):
    assert prc.plot("transition").axes[0].get_ylabel() == prc.plot(1).axes[0].get_ylabel()
    with pytest.raises(stimlab.InputError, match="'transition'"):
        prc.plot("transit")


def test_plot_takes_the_users_axes_and_style(prc):
    with mpl.rc_context({"font.size": 17, "lines.linewidth": 3}):
        figure = Figure()
        left, right, alone = figure.subplots(1, 3)
        assert prc.plot(ax=[left, right]) is figure
        assert prc.plot("prc", ax=alone) is figure
        new_axes = prc.plot().axes[0]
    assert len(figure.axes) == 3
    assert right.get_title() == "amplitude = -0.008"
    assert len(legend_labels(alone)) == 4  # Two models at each of two amplitudes.
    assert alone.spines["top"].get_visible()  # stimlab's own style would hide it.
    assert new_axes.xaxis.label.get_size() == 17
    assert new_axes.lines[1].get_linewidth() == 3  # Line 0 is the one at zero.


def test_dpi_sets_the_size_and_svg_keeps_its_text(cli):
    def png_width():
        return struct.unpack(">I", Path("out/trace.png").read_bytes()[PNG_WIDTH_BYTES])[0]

    cli("trace --steps 20 --out out")
    width_at_150_dpi = png_width()
    assert cli("show out --dpi 50").code == 0
    assert png_width() == width_at_150_dpi / 3
    cli("show out --plot-format svg")
    assert ">time (steps)</text>" in Path("out/trace.svg").read_text()


def test_saving_from_threads_leaves_matplotlibs_settings_alone(prc):
    before = dict(mpl.rcParams.copy())
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(lambda k: prc.save(str(k), dpi=20), range(3)))
    # Reading "backend" through rcParams itself would make matplotlib choose one.
    after = {key: value for key, value in dict.items(mpl.rcParams) if key != "backend"}
    assert [key for key, value in after.items() if value != before[key]] == []
    assert len(list(Path().glob("*/prc.png"))) == 3


def test_a_figure_is_the_same_from_a_second_process_and_outlives_that_process(prc, monkeypatch):
    request = result_figures.find_figure(prc, 0), prc.name, [], "png", 40
    drawn_here = result_figures.render_figure(*request)
    assert drawn_here.startswith(b"\x89PNG")
    with closing(FigureRenderer(use_subprocess=True)) as renderer:
        with monkeypatch.context() as patch:
            # Without this function, only the second process can draw.
            patch.delattr(result_figures, result_figures.render_figure.__name__)
            assert renderer.submit(*request)() == drawn_here
        renderer._process.kill()
        assert renderer.submit(*request)() == drawn_here


def test_tables_show_in_a_notebook_and_refuse_a_model_that_is_not_there(prc):
    assert prc.summary._repr_html_().count("<tr>") == 5  # A header, and 2 models × 2 amplitudes.
    with pytest.raises(stimlab.InputError, match="It has network, meanfield"):
        prc.data.where(model="mixture")
    assert prc.data.where(status="diverged").where(model="network").size == 0
