"""Save a result together with its figures."""

from collections.abc import Callable
from pathlib import Path

from stimlab.execution.run_options import RunOptions
from stimlab.report.plots import result_figures
from stimlab.report.plots.plotting_process import FigureRenderer
from stimlab.report.text import settings_line
from stimlab.results.battery_index import BATTERY_FILE
from stimlab.results.result_folder import ResultFolder
from stimlab.results.result_record import RESULT_FILE, ResultRecord

_PendingFigures = dict[str, Callable[[], bytes | None]]
"""By file name, a call that waits for a figure and returns its bytes, or None if drawing failed."""


def folder_of(path: Path) -> Path:
    """Return the folder of a saved result or battery, given that folder or its JSON file."""
    return path.parent if path.name in (RESULT_FILE, BATTERY_FILE) else path


def save_result(
    folder: ResultFolder,
    record: ResultRecord,
    options: RunOptions,
    plotter: FigureRenderer | None = None,
) -> None:
    """Write a result and all of its files in a folder, which must be locked.

    The figures are requested first, so that a `plotter` with a process of its own draws them while
    the tables are written.

    Raises:
        InputError: The folder holds other work, which it may not replace.
    """
    folder.check_can_store_result(record.protocol)
    figures = _request_figures(record, options, plotter, is_wanted=lambda name: True)
    folder.store_result(record)
    _write_derived_files(folder, record, options, figures)


def add_missing_files(
    folder: ResultFolder,
    record: ResultRecord,
    options: RunOptions,
    plotter: FigureRenderer | None = None,
) -> None:
    """Write the tables and figures that are missing from the locked folder of a stored result."""
    figures = _request_figures(
        record, options, plotter, is_wanted=lambda name: _needs_figure(folder, name, options)
    )
    _write_derived_files(folder, record, options, figures)


def _needs_figure(folder: ResultFolder, file_name: str, options: RunOptions) -> bool:
    """Return whether to draw a figure: if it is missing, or a resolution has been asked for."""
    return bool(options.dpi) or not folder.has_file(file_name)


def _request_figures(
    record: ResultRecord,
    options: RunOptions,
    plotter: FigureRenderer | None,
    is_wanted: Callable[[str], bool],
) -> _PendingFigures:
    """Ask for those of a result's figures whose file names are wanted, without waiting for them."""
    plot_format = options.plot_format
    if not plot_format:
        return {}
    pages = {
        f"{result_figures.file_stem(record, page)}.{plot_format}": page
        for page in result_figures.figures_to_save(record)
    }
    wanted_pages = {name: page for name, page in pages.items() if is_wanted(name)}
    if not wanted_pages:
        return {}
    plotter = plotter or FigureRenderer()
    subtitle = settings_line.identifying_settings(record)
    return {
        name: plotter.submit(page, record.name, subtitle, plot_format, options.dpi)
        for name, page in wanted_pages.items()
    }


def _write_derived_files(
    folder: ResultFolder, record: ResultRecord, options: RunOptions, figures: _PendingFigures
) -> None:
    """Write the text files that a folder lacks, and then the figures that it needs."""
    folder.write_missing_text_files(record)
    for name, wait_for_image in figures.items():
        if _needs_figure(folder, name, options):
            image = wait_for_image()
            if image:
                folder.write_file(name, image)
