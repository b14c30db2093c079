"""Put results and their figures in a folder that is held."""

from collections.abc import Callable

from stimlab.execution.run_options import Options
from stimlab.report.plots import result_figures
from stimlab.report.plots.plotting_process import Easel
from stimlab.report.text import settings_line
from stimlab.results.result_folder import Folder
from stimlab.results.result_record import Record


def save(folder: Folder, record: Record, options: Options, easel: Easel | None = None) -> None:
    folder.check(record.protocol)
    images = _order(record, options, easel or Easel(), lambda name: True)
    folder.store(record)
    _complete(folder, record, options, images)


def finish(folder: Folder, record: Record, options: Options, easel: Easel | None = None) -> None:
    """Write whatever the folder lacks."""
    images = _order(record, options, easel or Easel(), lambda name: _lacks(folder, name, options))
    _complete(folder, record, options, images)


Images = dict[str, Callable[[], bytes | None]]


def _lacks(folder: Folder, figure: str, options: Options) -> bool:
    """Figures are drawn again if a dpi is asked for."""
    return bool(options.dpi) or not folder.has(figure)


def _order(record: Record, options: Options, easel: Easel, wanted: Callable[[str], bool]) -> Images:
    if not (kind := options.plot_format):
        return {}
    pages = {
        f"{result_figures.stem(record, p)}.{kind}": p for p in result_figures.saved_pages(record)
    }
    facts = settings_line.facts(record) if any(map(wanted, pages)) else []
    return {
        name: easel.order(page, record.name, facts, kind, options.dpi)
        for name, page in pages.items()
        if wanted(name)
    }


def _complete(folder: Folder, record: Record, options: Options, images: Images) -> None:
    folder.complete(record)
    for name, fetch in images.items():
        if _lacks(folder, name, options) and (image := fetch()):
            folder.add(name, image)
