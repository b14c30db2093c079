"""A result as Python programs see it."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stimlab.api import saving
from stimlab.execution.run_options import Options
from stimlab.results.result_folder import Folder
from stimlab.results.result_record import Record

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result(Record):
    """One experiment's result.

    `data` and `summary` map column names to NumPy arrays, with NaN (or None, among words) for a
    value that does not exist. They also have `where(model="network")`, `rows()` and `size`.
    So has `trials`, which is None unless the protocol has `keep_trials`. `experiment`, `name`,
    `protocol`, `provenance`, `warnings` and `notes` are plain data.
    """

    def plot(self, which: int | str = 0, ax: Any = None) -> Figure:
        """Draw a figure, in your matplotlib style, and return it. It needs no display.

        Args:
            which: Its number, or its name: "main", or as in its file's, such as "transition".
            ax: Axes to draw the main panel into; or several, for a panel each in reading order.
        """
        from stimlab.report.plots import result_figures
        from stimlab.report.text import settings_line

        return result_figures.draw(
            result_figures.find(self, which), self.name, settings_line.facts(self), ax
        )

    def save(
        self,
        folder: str | os.PathLike[str],
        *,
        force: bool = False,
        plot_format: str | None = "png",
        dpi: int | None = None,
    ) -> Path:
        """Write a result folder, and return it. `plot_format=None` leaves out the figures.

        A folder that holds a different result is refused, unless `force` is set.
        """
        options = Options.checked(folder, plot_format=plot_format, dpi=dpi)
        with Folder(Path(folder).expanduser(), force).held() as held:
            saving.save(held, self, options)
        return held.path

    def to_xarray(self) -> Any:
        """An `xarray.Dataset` over the model and the swept settings. Needs the `xarray` extra."""
        from stimlab.results.xarray_export import to_dataset

        return to_dataset(self)

    def __repr__(self) -> str:
        models = ", ".join(dict.fromkeys(self.summary["model"]))
        return f"<Result {self.name!r}: {self.experiment} of {models}, {self.data.size} rows>"

    def _repr_html_(self) -> str:
        from stimlab.report.html_page import fragment

        return fragment(self)
