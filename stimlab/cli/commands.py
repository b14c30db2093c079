"""The Typer commands."""

import json
import sys
from collections.abc import Callable, Sequence
from inspect import Parameter, Signature
from pathlib import Path
from typing import Annotated, Any

import typer

from stimlab.cli import flags
from stimlab.errors import InputError
from stimlab.experiments import EXPERIMENTS
from stimlab.neurons import shipped
from stimlab.protocol.reading import finding
from stimlab.protocol.reading.nodes import match, nearest
from stimlab.protocol.resolving.neuron_file import read_shipped
from stimlab.version import __version__

_ABOUT = (
    "Apply one stimulus to a noisy population of map neurons and to its mean-field models, "
    "and see where they agree."
)
_SWEEPS = "A SWEEP is a number, a list such as 0,0.2,0.4, or a range such as 0.04:0.08:0.002."
_EXAMPLES = "stimlab prc --regime bursting", "stimlab rates --help", "stimlab run paper"


def build(arguments: Sequence[str]) -> typer.Typer:
    """The application. Only a command that is named gets its flags, which keeps start-up short."""
    app = typer.Typer(
        help=_ABOUT,
        epilog=_epilog(_EXAMPLES),
        rich_markup_mode="rich",
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "token_normalize_func": str.lower},
    )
    app.callback()(_root)
    named = [word.lower() for word in arguments]  # Empty while a shell asks for completions.

    def add(
        name: str,
        about: str,
        examples: Sequence[str],
        call: Callable[..., None],
        parameters: Callable[[], list[Parameter]],
    ) -> None:
        def command(**given: Any) -> None:
            try:
                call(**given)
            except BrokenPipeError:  # The reader, such as `head`, has all that it wants.
                raise typer.Exit from None

        wanted = parameters() if name in named or not named else []
        command.__signature__ = Signature(wanted)  # type: ignore[attr-defined]
        command.__annotations__ = {parameter.name: parameter.annotation for parameter in wanted}
        notes = [_SWEEPS] if name in (*EXPERIMENTS, "run") and name != "infer" else []
        app.command(name, help=about, epilog=_epilog(examples, *notes), short_help=about)(command)

    for name, experiment in EXPERIMENTS.items():
        add(
            name,
            experiment.about,
            experiment.examples,
            lambda protocol, name=name, **given: _run([protocol or {}], given, name),
            lambda experiment=experiment: [  # type: ignore[misc]
                _argument("protocol", str | None, "A file, or a shipped protocol.", None),
                *flags.setting_flags(experiment),
                *flags.output_flags(running=True),
            ],
        )
    add(
        "run",
        "Run protocols, batteries or folders of them. Flags apply to every one.",
        ("stimlab run prc-spiking prc-bursting --trials 20", "stimlab run validity --dry-run"),
        lambda protocols, **given: _run(protocols, given, None),
        lambda: [
            _argument("protocols", list[str], "Files, folders or shipped names."),
            *flags.setting_flags(None),
            *flags.output_flags(running=True),
        ],
    )
    add(
        "show",
        "Print a saved result, and draw any figures that it lacks, without simulating.",
        ("stimlab show my-result --plot-format pdf",),
        _show,
        lambda: [_argument("folder", str, "A result folder."), *flags.output_flags(running=False)],
    )
    add(
        "compare",
        "Set saved results of one experiment side by side, without simulating.",
        ("stimlab compare weak-noise strong-noise --out both",),
        _compare,
        lambda: [
            _argument("folders", list[str], "Result folders."),
            *flags.output_flags(running=False, check=False),
        ],
    )
    add(
        "protocols",
        "List the shipped protocols, or print one to start from.",
        ("stimlab protocols prc-bursting > mine.yaml",),
        _protocols,
        lambda: [_argument("name", str | None, "The one to print.", None)],
    )
    add(
        "neurons",
        "List the shipped neurons, or print one to start from.",
        ("stimlab neurons chialvo > mine.yaml", "stimlab prc --neuron mine.yaml"),
        _neurons,
        lambda: [_argument("name", str | None, "The one to print.", None)],
    )
    add(
        "schema",
        "Print the JSON Schema of protocols, for editors.",
        ("stimlab schema > stimlab.schema.json",),
        _schema,
        list,
    )
    return app


def _epilog(examples: Sequence[str], *notes: str) -> str:
    return "\n\n".join([*notes, "[bold]Examples:[/bold]", *examples])


def _argument(name: str, kind: Any, text: str, default: Any = Parameter.empty) -> Parameter:
    annotation = Annotated[kind, typer.Argument(help=text, show_default=False)]
    return Parameter(name, Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


def _version(wanted: bool) -> None:
    if wanted:
        print(f"stimlab {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_version, is_eager=True)
    ] = False,
) -> None:
    pass


def _run(named: list[Any], given: dict[str, Any], command: str | None) -> None:
    from stimlab.cli import output
    from stimlab.execution.request import prepare

    form = output.chosen_format(given)
    request = prepare(named, flags.overrides(given), command, given["scheduler"] is not None)
    options = output.options(given, form)
    if given["check"]:
        output.refuse_without_verdict(request)
    if given["dry_run"]:
        output.print_plan(request, form)
        return
    from stimlab.api.runner import execute

    output.emit(*execute(request, options), form, options, given["check"])


def _show(folder: str, **given: Any) -> None:
    from stimlab.api import load
    from stimlab.api.redraw import redraw
    from stimlab.cli import output

    form = output.chosen_format(given)
    options, saved = output.options(given, form), load(folder)
    output.emit(
        saved, redraw(saved, Path(folder).expanduser(), options), form, options, given["check"]
    )


def _compare(folders: list[str], **given: Any) -> None:
    from stimlab.api import compare
    from stimlab.cli import output

    form = output.chosen_format(given)
    output.emit_comparison(compare(*folders), form, output.options(given, form))


def _protocols(name: str | None) -> None:
    known = finding.shipped()
    path = finding.find_shipped(name) if name else finding.SHIPPED
    if path is None:
        hint = nearest(str(name), known)
        raise InputError(
            f"there is no shipped protocol {name!r}. {hint}`stimlab protocols` lists them."
        )
    if path.is_file():
        sys.stdout.write(path.read_text("utf-8"))
        return
    rows = [[key, finding.describe(file)] for key, file in known.items() if path in file.parents]
    title = "Run one with `stimlab run NAME`; print it with `stimlab protocols NAME`."
    _list(title, ["name", "what it measures"], rows)


def _neurons(name: str | None) -> None:
    if name:
        if not (found := match(name, shipped.names())):
            hint = nearest(name, shipped.names())
            raise InputError(
                f"there is no shipped neuron {name!r}. {hint}`stimlab neurons` lists them."
            )
        sys.stdout.write(shipped.path(found).read_text("utf-8"))
        return
    files = [read_shipped(name, tuple(EXPERIMENTS)) for name in shipped.names()]
    rows = [[file.name, file.plain["about"], ", ".join(file.regimes)] for file in files]
    title = "Use one with `--neuron NAME`; print it with `stimlab neurons NAME`."
    _list(title, ["name", "what it is", "regimes"], rows)


def _list(title: str, headers: list[str], rows: list[list[str]]) -> None:
    from stimlab.report.layout import Listing
    from stimlab.report.screen import Screen
    from stimlab.report.terminal import print_listing

    print_listing(Screen(), Listing(title, headers, rows), words=True)


def _schema() -> None:
    from stimlab.protocol.schema import schema

    print(json.dumps(schema(EXPERIMENTS), indent=1))
