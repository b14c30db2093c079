"""A comparison of results, as Python programs see it."""

from __future__ import annotations

import io
import os
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stimlab.api.result import Result
from stimlab.execution.run_options import Options
from stimlab.results.joined_results import Joined, json_pieces
from stimlab.results.json_and_csv import write_table
from stimlab.results.result_folder import Folder

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def labelled(named: list[tuple[list[str], Result]]) -> dict[str, Result]:
    """Each under the first of its names that no other has, or else with a number."""
    uses = Counter(name for names, _ in named for name in set(names))
    return {
        next((name for name in names if uses[name] == 1), f"{names[0]} #{k}"): result
        for k, (names, result) in enumerate(named, 1)
    }


class Comparison(Joined):
    """Results of one experiment, side by side.

    `results` maps labels to results. `settings` maps each setting that differs to its value by
    label. `data` and `summary` are the results' own tables, joined, with a `result` column.
    """

    def plot(self, ax: Any = None) -> Figure:
        """Draw the curves over each other, as `Result.plot` does."""
        from stimlab.report.plots import result_figures
        from stimlab.report.views import compare

        return result_figures.draw(compare.page(self), *compare.title(self), ax)

    def save(
        self,
        folder: str | os.PathLike[str],
        *,
        force: bool = False,
        plot_format: str | None = "png",
        dpi: int | None = None,
    ) -> Path:
        """Write `compare.json`, `compare.csv` (the summaries) and the figure; return the folder."""
        from stimlab.report.plots import result_figures
        from stimlab.report.views import compare

        options = Options.checked(folder, plot_format=plot_format, dpi=dpi)
        table = io.StringIO()
        write_table(table, self.summary)
        with Folder(Path(folder).expanduser(), force).held() as held:
            held.check_comparison([result.protocol for result in self.results.values()])
            held.add("compare.json", "".join(json_pieces(self)).encode())
            held.add("compare.csv", table.getvalue().encode())
            if kind := options.plot_format:
                page, title = compare.page(self), compare.title(self)
                if image := result_figures.image(page, *title, kind, options.dpi):
                    held.add(f"compare.{kind}", image)
        return held.path

    def __repr__(self) -> str:
        differing = ", ".join(self.settings) or "no settings"
        return f"<Comparison of {len(self.results)} {self.experiment} results: {differing} differ>"

    def _repr_html_(self) -> str:
        from stimlab.report import html_page
        from stimlab.report.views import compare

        return html_page.tables(compare.tables(self))
