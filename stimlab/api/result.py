"""A result as Python programs see it."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stimlab.errors import InputError
from stimlab.execution.options import PLOT_FORMATS, option
from stimlab.results import folder as folders
from stimlab.results.record import Record

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result(Record):
    """One experiment's result.

    `data` and `summary` map column names to NumPy arrays, with NaN (or None, among words) for a
    value that does not exist. They also have `where(model="network")`, `rows()` and `size`.
    `experiment`, `name`, `protocol`, `provenance` and `warnings` are plain data.
    """

    def plot(self, which: int = 0) -> Figure:
        """Draw a figure: the main one, or a further one by its number. It needs no display."""
        from stimlab.report import figures
        from stimlab.report.views import view

        pages = view(self).pages
        if which not in range(len(pages)):
            raise InputError(f"plot({which!r}): this result has figures 0 to {len(pages) - 1}.")
        return figures.draw(self, pages[which])

    def save(
        self,
        folder: str | os.PathLike[str],
        *,
        force: bool = False,
        plot_format: str | None = "png",
    ) -> Path:
        """Write a result folder, and return it. `plot_format=None` leaves out the figures.

        A folder that holds a different result is refused, unless `force` is set.
        """
        path, kind = Path(folder).expanduser(), option("plot_format", PLOT_FORMATS, plot_format)
        with folders.locked(path):
            if not force:
                folders.check(path, self.protocol)
            folders.store(path, self)
            self._finish(path, kind)
        return path

    def to_xarray(self) -> Any:
        """An `xarray.Dataset` over the model and the swept settings. Needs the `xarray` extra."""
        from stimlab.results.labelled import to_dataset

        return to_dataset(self)

    def _finish(self, folder: Path, kind: str | None) -> None:
        """Write whatever this result's folder lacks, figures included."""
        from stimlab.report.views import view

        folders.complete(folder, self)
        for page in view(self).pages if kind else ():
            path = folders.figure_path(folder, self.experiment, page.name, str(kind))
            if not path.exists():
                from stimlab.report import figures

                with folders.replacing(path) as part, part.open("wb") as file:
                    figures.write(figures.draw(self, page), file, str(kind))

    def __repr__(self) -> str:
        models = ", ".join(self.protocol["models"])
        return f"<Result {self.name!r}: {self.experiment} of {models}, {self.data.size} rows>"

    def _repr_html_(self) -> str:
        from stimlab.report.page import fragment

        return fragment(self)
