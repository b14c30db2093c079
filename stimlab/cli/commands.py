"""The Typer commands."""

from collections.abc import Callable, Sequence
from inspect import Parameter, Signature
from pathlib import Path
from typing import Annotated, Any

import typer

from stimlab.cli import flags, list_shipped
from stimlab.experiments import EXPERIMENTS
from stimlab.version import __version__

_ABOUT = (
    "Apply one stimulus to a noisy population of model neurons and to its mean-field models, "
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
        sweeps = name == "run" or (name in EXPERIMENTS and not EXPERIMENTS[name].reads_recordings)
        notes = [_SWEEPS] if sweeps else []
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
        list_shipped.print_protocols,
        lambda: [_argument("name", str | None, "The one to print.", None)],
    )
    add(
        "neurons",
        "List the shipped neurons, or print one to start from.",
        ("stimlab neurons chialvo > mine.yaml", "stimlab prc --neuron mine.yaml"),
        list_shipped.print_neurons,
        lambda: [_argument("name", str | None, "The one to print.", None)],
    )
    add(
        "schema",
        "Print the JSON Schema of protocols, for editors.",
        ("stimlab schema > stimlab.schema.json",),
        list_shipped.print_schema,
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
    from stimlab.execution.prepare_request import prepare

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
