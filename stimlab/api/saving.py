"""Put results and their figures in a folder that is held."""

from stimlab.execution.options import Options
from stimlab.results.folder import Folder
from stimlab.results.record import Record


def save(folder: Folder, record: Record, options: Options) -> None:
    folder.check(record.protocol)
    folder.store(record)
    finish(folder, record, options)


def finish(folder: Folder, record: Record, options: Options) -> None:
    """Write whatever the folder lacks. Figures are drawn again if a dpi is asked for."""
    folder.complete(record)
    if not (kind := options.plot_format):
        return
    from stimlab.report import pictures

    for page in pictures.saved_pages(record):
        name = f"{pictures.stem(record, page)}.{kind}"
        if (options.dpi or not folder.has(name)) and (
            image := pictures.image_of(record, page, kind, options.dpi)
        ):
            folder.add(name, image)
