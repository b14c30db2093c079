"""`Comparison`, the public class that sets results side by side."""

from __future__ import annotations

import io
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stimlab.execution.run_options import RunOptions
from stimlab.results.joined_results import JoinedResults, comparison_json_chunks
from stimlab.results.json_and_csv import write_table_csv
from stimlab.results.result_folder import ResultFolder

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Comparison(JoinedResults):
    """Results of one experiment, side by side.

    `results` maps labels to results. `settings` maps each setting that differs to its value by
    label. `data` and `summary` are the results' own tables, joined, with a `result` column.
    """

    def plot(self, ax: Any = None) -> Figure:
        """Draw the results' curves over each other, in your matplotlib style; return the figure.

        Args:
            ax: Axes to draw the main panel into; or several, one a panel in reading order.
        """
        from stimlab.report.plots import result_figures
        from stimlab.report.views import compare

        return result_figures.draw(
            compare.comparison_figure(self), *compare.comparison_title(self), ax
        )

    def save(
        self,
        folder: str | os.PathLike[str],
        *,
        force: bool = False,
        plot_format: str | None = "png",
        dpi: int | None = None,
    ) -> Path:
        """Write `compare.json`, `compare.csv` (the summaries) and the figure; return the folder.

        Args:
            folder: Where to save. It is created if necessary.
            force: Replace a different comparison in that folder, which is otherwise refused.
            plot_format: "png", "svg" or "pdf"; or None to leave out the figure.
            dpi: The resolution of the figure, in dots per inch.
        """
        from stimlab.report.plots import result_figures
        from stimlab.report.views import compare

        options = RunOptions.checked(folder, plot_format=plot_format, dpi=dpi)
        summary_csv = io.StringIO()
        write_table_csv(summary_csv, self.summary)
        target = ResultFolder(Path(folder).expanduser(), force)
        with target.locked():
            target.check_can_store_comparison([result.protocol for result in self.results.values()])
            target.write_file("compare.json", "".join(comparison_json_chunks(self)).encode())
            target.write_file("compare.csv", summary_csv.getvalue().encode())
            if options.plot_format:
                page = compare.comparison_figure(self)
                title = compare.comparison_title(self)
                image = result_figures.render_figure(page, *title, options.plot_format, options.dpi)
                if image:
                    target.write_file(f"compare.{options.plot_format}", image)
        return target.path

    def __repr__(self) -> str:
        differing = ", ".join(self.settings) or "no settings"
        return f"<Comparison of {len(self.results)} {self.experiment} results: {differing} differ>"

    def _repr_html_(self) -> str:
        """Return the HTML with which a notebook shows the comparison."""
        from stimlab.report import html_page
        from stimlab.report.views import compare

        return html_page.tables_html(compare.comparison_tables(self))
