"""Typer's command classes, less two imports that take longer than all the rest of start-up."""

from functools import partial
from typing import Any

from typer.core import TyperCommand, TyperGroup


def _as_typed(parameter: Any, ctx: Any, value: Any) -> Any:
    return parameter.callback(ctx, parameter, value) if parameter.callback else value


def _uncoerced(parameters: list[Any]) -> list[Any]:
    """Newer Typer loads pydantic to convert values. Ours stay text, for our own checks."""
    for parameter in parameters:
        if hasattr(parameter, "get_runtime_param") and not parameter.required:
            parameter.process_value = partial(_as_typed, parameter)
    return parameters


class Group(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _uncoerced(super().get_params(ctx))


class Command(TyperCommand):
    """Its help is plain text in sections, which needs none of rich."""

    def get_params(self, ctx: Any) -> list[Any]:
        return _uncoerced(super().get_params(ctx))

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                other = "Options" if parameter.param_type_name == "option" else "Arguments"
                title = getattr(parameter, "rich_help_panel", None) or other
                sections.setdefault(title, []).append(
                    (record[0].removesuffix(" <bool>").removesuffix(" <str>"), record[1])
                )
        for title, records in sections.items():
            with formatter.section(title):
                formatter.write_dl(records)
