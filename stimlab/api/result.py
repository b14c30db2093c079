"""`Result`, the public class that holds one experiment's result."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stimlab.api import saving
from stimlab.execution.run_options import RunOptions
from stimlab.results.result_folder import ResultFolder
from stimlab.results.result_record import ResultRecord

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result(ResultRecord):
    """One experiment's result.

    `data`, `summary` and `trials` are tables. A table maps column names to NumPy arrays, with NaN
    (or None, in a text column) for a value that does not exist. It also has `rows()`, `size`, and
    `where`, as in `result.data.where(model="network")`.

    Attributes:
        data: The measurements, for each model at each point of the sweep.
        summary: What sums up the data, such as a period or a verdict, for each model.
        trials: Each trial's own measurements; None unless the protocol has `keep_trials`.
        extras: Further tables by name, such as those that the figures draw on.
        name: The name that the protocol gives to the result.
        experiment: The name of the experiment, such as `prc`.
        protocol: The settings, with defaults filled in. Running them gives the same numbers.
        swept: The columns of the swept settings.
        provenance: The seed, versions, machine and time taken.
        warnings: Reasons to doubt the result, each with what to do about it.
        notes: Routine remarks, which need no action.
    """

    def plot(self, which: int | str = 0, ax: Any = None) -> Figure:
        """Draw a figure, in your matplotlib style, and return it. It needs no display.

        Args:
            which: The figure's number from 0, or its name: "main", or the end of its file's name,
                such as "transition" for prc-transition.png.
            ax: Axes to draw the main panel into; or several, one a panel in reading order.
        """
        from stimlab.report.plots import result_figures
        from stimlab.report.text import settings_line

        page = result_figures.find_figure(self, which)
        return result_figures.draw(page, self.name, settings_line.identifying_settings(self), ax)

    def save(
        self,
        folder: str | os.PathLike[str],
        *,
        force: bool = False,
        plot_format: str | None = "png",
        dpi: int | None = None,
    ) -> Path:
        """Write the result's JSON, tables, protocol and figures in a folder, and return its path.

        Args:
            folder: Where to save. It is created if necessary.
            force: Replace a different result in that folder, which is otherwise refused.
            plot_format: "png", "svg" or "pdf"; or None to leave out the figures.
            dpi: The resolution of the figures, in dots per inch.
        """
        options = RunOptions.checked(folder, plot_format=plot_format, dpi=dpi)
        target = ResultFolder(Path(folder).expanduser(), force)
        with target.locked():
            saving.save_result(target, self, options)
        return target.path

    def to_xarray(self) -> Any:
        """Return the data and summary as an `xarray.Dataset` over the model and swept settings.

        This needs the `xarray` extra.
        """
        from stimlab.results.xarray_export import to_dataset

        return to_dataset(self)

    def __repr__(self) -> str:
        models = ", ".join(dict.fromkeys(self.summary["model"]))
        return f"<Result {self.name!r}: {self.experiment} of {models}, {self.data.size} rows>"

    def _repr_html_(self) -> str:
        """Return the HTML with which a notebook shows the result."""
        from stimlab.report.html_page import result_html

        return result_html(self)
