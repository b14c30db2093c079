"""Declare the commands, and build the Typer application from them.

Each command imports what it needs only when it runs, so that `--help` starts quickly.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from inspect import Parameter, Signature
from itertools import pairwise, takewhile
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer
from typer.core import TyperCommand, TyperGroup

from stimlab.cli import flags, list_shipped
from stimlab.cli.encoding import switch_stdout_to_utf8
from stimlab.experiments import EXPERIMENTS
from stimlab.experiments.declaration import Experiment
from stimlab.parsing.numerals import read_number
from stimlab.version import __version__

_ABOUT = (
    "Apply one stimulus to a noisy population of model neurons and to its mean-field models, "
    "and see where they agree."
)
_SWEEP_HELP = (
    "A SWEEP is a number, a list such as 0,0.2,0.4, or a range START:STOP:STEP such as "
    "0.04:0.08:0.002."
)
_EXAMPLES = "stimlab prc --regime bursting", "stimlab rates --help", "stimlab run paper"


class _Command(NamedTuple):
    """The declaration of one command."""

    name: str
    about: str
    examples: Sequence[str]
    function: Callable[..., None]
    """Called with a keyword for each argument and flag."""
    make_parameters: Callable[[], list[Parameter]]
    """Returns its arguments and flags. That can be slow, so it is called only if needed."""
    takes_sweeps: bool = False


class _MainCommand(TyperGroup):
    """`stimlab` itself, with a help in which switches have no type."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        _hide_types_of_switches(self.get_params(ctx))
        super().format_help(ctx, formatter)


class _Subcommand(TyperCommand):
    """A command such as `stimlab prc`, whose errors explain two common mistakes with flags."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        _hide_types_of_switches(self.get_params(ctx))
        super().format_help(ctx, formatter)

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        takes_settings = any("--param" in parameter.opts for parameter in self.params)
        if not takes_settings or ctx.resilient_parsing:
            return super().parse_args(ctx, args)
        if message := _describe_values_without_commas(args):
            ctx.fail(message)
        try:
            return super().parse_args(ctx, list(args))  # Parsing empties the list.
        except Exception as error:
            # The class is Click's in early versions of Typer, and private in later ones.
            if type(error).__name__ == "NoSuchOption":
                _add_param_hint(error, args)
            raise


def _hide_types_of_switches(parameters: Sequence[Any]) -> None:
    """Keep the help from showing `<bool>` after a switch, as if it took a value."""
    for parameter in parameters:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""


def _describe_values_without_commas(arguments: Sequence[str]) -> str | None:
    """Return the error for a flag with several values, as in `--sigma 0 0.1`, if there is one."""
    for index, flag in enumerate(arguments):
        if not flag.startswith("--") or "=" in flag:
            continue
        numbers = list(takewhile(_is_number, arguments[index + 1 :]))
        # A protocol may follow the flag's value, and its file or folder may be named by a number.
        if len(numbers) > 1 and not _names_a_file(numbers[1]):
            return f"To give several values, join them with commas: {flag} {','.join(numbers)}"
    return None


def _is_number(word: str) -> bool:
    return read_number(word) is not None


def _names_a_file(word: str) -> bool:
    """Return whether a word names a file or folder here, with or without a YAML suffix."""
    return any(Path(word + suffix).exists() for suffix in ("", ".yaml", ".yml"))


def _add_param_hint(error: Any, arguments: Sequence[str]) -> None:
    """Add to Click's error for an unknown flag how to set a neuron's parameter of that name."""
    flag = error.option_name
    if not flag.startswith("--"):
        return
    words = [part for argument in arguments for part in argument.split("=", 1)]
    assignment = f"{flag.removeprefix('--')}=VALUE"
    for word, next_word in pairwise(words):
        # Flags ignore case, but a parameter's name must stay as it was typed.
        if word.lower() == flag.lower() and not next_word.startswith("--"):
            assignment = f"{word.removeprefix('--')}={next_word}"
    error.message = (
        f"{error.format_message().rstrip('.')}\n"
        f"If it is a parameter of your neuron, write: --param {assignment}"
    )
    error.possibilities = None  # They are in the message now.


def build_app(arguments: Sequence[str]) -> typer.Typer:
    """Build the application for a command line.

    Only a command that `arguments` names gets its flags, which keeps start-up short. A shell that
    asks for completions gives no arguments, and then every command gets them.
    """
    app = typer.Typer(
        cls=_MainCommand,
        help=_ABOUT,
        epilog=_format_examples(_EXAMPLES),
        rich_markup_mode="rich",
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "token_normalize_func": str.lower},
    )
    app.callback()(_global_flags)
    words = [word.lower() for word in arguments]
    for command in [*map(_experiment_command, EXPERIMENTS.values()), *_other_commands()]:
        _add_command(app, command, with_parameters=command.name in words or not words)
    return app


def _add_command(app: typer.Typer, command: _Command, with_parameters: bool) -> None:
    """Register a command. Typer reads its flags from a signature, so one is made for it."""

    def callback(**given: Any) -> None:
        try:
            command.function(**given)
        except BrokenPipeError:  # The reader, such as `head`, has all that it wants.
            raise typer.Exit from None

    parameters = command.make_parameters() if with_parameters else []
    callback.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
    callback.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    epilog = _format_examples(command.examples)
    if command.takes_sweeps:
        epilog = f"{_SWEEP_HELP}\n\n{epilog}"
    register = app.command(
        command.name, cls=_Subcommand, help=command.about, epilog=epilog, short_help=command.about
    )
    register(callback)


def _experiment_command(experiment: Experiment) -> _Command:
    """Declare the command that runs one experiment, such as `stimlab prc`."""

    def run_experiment(protocol: str | None, **given: Any) -> None:
        _run([protocol or {}], given, experiment.name)

    protocol_help = "A protocol file, or a name from `stimlab protocols`. Flags override it."
    return _Command(
        name=experiment.name,
        about=experiment.about,
        examples=experiment.examples,
        function=run_experiment,
        make_parameters=lambda: [
            _argument("protocol", str | None, protocol_help, default=None),
            *flags.setting_flags(experiment),
            *flags.output_flags(),
            *flags.running_flags(),
        ],
        takes_sweeps=not experiment.reads_recordings,
    )


def _other_commands() -> list[_Command]:
    """Declare the commands that are not named after an experiment."""
    return [
        _Command(
            name="run",
            about="Run protocols, batteries (lists of protocols) or folders of them. "
            "Flags apply to every protocol.",
            examples=[
                "stimlab run prc-spiking prc-bursting --trials 20",
                "stimlab run validity --dry-run",
            ],
            function=lambda protocols, **given: _run(protocols, given, None),
            make_parameters=lambda: [
                _argument(
                    "protocols", list[str], "Files, folders, or names from `stimlab protocols`."
                ),
                *flags.setting_flags(None),
                *flags.output_flags(),
                *flags.running_flags(),
            ],
            takes_sweeps=True,
        ),
        _Command(
            name="show",
            about="Print a saved result, and draw any figures that it lacks, without simulating.",
            examples=["stimlab show my-result --plot-format pdf"],
            function=_show,
            make_parameters=lambda: [
                _argument("folder", str, "The folder in which the result was saved."),
                *flags.output_flags(),
            ],
        ),
        _Command(
            name="compare",
            about="Set saved results of one experiment side by side, without simulating.",
            examples=["stimlab compare weak-noise strong-noise --out both"],
            function=_compare,
            make_parameters=lambda: [
                _argument("folders", list[str], "The folders in which the results were saved."),
                *flags.output_flags(with_check=False),
            ],
        ),
        _Command(
            name="protocols",
            about="List the protocols that come with stimlab, or print one to start from.",
            examples=["stimlab protocols prc-bursting > mine.yaml"],
            function=list_shipped.print_protocols,
            make_parameters=lambda: [
                _argument("name", str | None, "The protocol to print.", default=None)
            ],
        ),
        _Command(
            name="neurons",
            about="List the neurons that come with stimlab, or print one to start from.",
            examples=["stimlab neurons chialvo > mine.yaml", "stimlab prc --neuron mine.yaml"],
            function=list_shipped.print_neurons,
            make_parameters=lambda: [
                _argument("name", str | None, "The neuron to print.", default=None)
            ],
        ),
        _Command(
            name="schema",
            about="Print the JSON Schema of protocol files, so that an editor can check them.",
            examples=["stimlab schema > stimlab.schema.json"],
            function=list_shipped.print_schema,
            make_parameters=lambda: [],
        ),
    ]


def _format_examples(examples: Sequence[str]) -> str:
    return "\n\n".join(["[bold]Examples:[/bold]", *examples])


def _argument(
    name: str, value_type: Any, help_text: str, default: Any = Parameter.empty
) -> Parameter:
    """Declare a positional argument, which is required unless it has a default."""

    def require_value(context: typer.Context, value: Any) -> Any:
        # With Click 8.3 or later, early versions of Typer pass None for a missing argument.
        if value is None and default is Parameter.empty and not context.resilient_parsing:
            context.fail(f"Missing argument '{name.upper()}'.")
        return value

    argument = typer.Argument(help=help_text, show_default=False, callback=require_value)
    annotation = Annotated[value_type, argument]
    return Parameter(name, Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


def _print_version_if_asked(is_asked: bool) -> None:
    if is_asked:
        print(f"stimlab {__version__}")
        raise typer.Exit


_VERSION_OPTION = typer.Option(
    "--version", help="Print the version.", callback=_print_version_if_asked, is_eager=True
)


def _global_flags(version: Annotated[bool, _VERSION_OPTION] = False) -> None:
    """Declare the flags that come before a command. Their callbacks do the work."""


def _run(sources: list[Any], given: dict[str, Any], experiment_name: str | None) -> None:
    """Run protocols with the `given` flags, and print the outcome.

    Each source is a path, a shipped name or a mapping. `experiment_name` is None for `stimlab run`.
    """
    from stimlab.cli import dry_run, outcome
    from stimlab.execution.prepare_request import prepare_request

    output_format = flags.read_format(given)
    uses_cluster = given["scheduler"] is not None
    request = prepare_request(sources, flags.read_overrides(given), experiment_name, uses_cluster)
    options = outcome.read_options(given, output_format)
    if given["check"]:
        outcome.require_possible_verdict(request)
    if given["dry_run"]:
        switch_stdout_to_utf8()
        dry_run.print_plan(request, output_format)
        return
    from stimlab.api import Result
    from stimlab.api.runner import run_request

    result, folder = run_request(request, options)
    if output_format == "table" and isinstance(result, Result):
        # The protocol's own notes were printed before the run, so the screen need not repeat them.
        printed_notes = request.protocols[0].notes
        result = replace(result, notes=[note for note in result.notes if note not in printed_notes])
    outcome.print_and_check(result, folder, output_format, options, given["check"])


def _show(folder: str, **given: Any) -> None:
    """Print a saved result or battery, after drawing any figures that it lacks."""
    from stimlab.api import load
    from stimlab.api.regenerate_files import complete_or_copy
    from stimlab.cli import outcome

    output_format = flags.read_format(given)
    options = outcome.read_options(given, output_format)
    result = load(folder)
    saved_in = complete_or_copy(result, Path(folder).expanduser(), options)
    outcome.print_and_check(result, saved_in, output_format, options, given["check"])


def _compare(folders: list[str], **given: Any) -> None:
    """Compare saved results, and save and print the comparison."""
    from stimlab.api import compare
    from stimlab.cli import outcome, printing

    output_format = flags.read_format(given)
    comparison = compare(*folders)
    folder = outcome.save_comparison(comparison, outcome.read_options(given, output_format))
    printing.print_comparison(comparison, folder, output_format)
