"""How `--help` lays out a command."""

import inspect
from typing import Any

from typer.core import TyperCommand


class Command(TyperCommand):
    """Names each argument by its placeholder alone, and ends with the examples.

    The examples are the lines under "Examples:" in the command's docstring. They are never wrapped, so that they can be
    copied. Contexts, formatters and parameters are typed `Any` because some versions of Typer keep their own Click.
    """

    def __init__(self, name: str | None, *, help: str | None = None, **options: Any) -> None:
        description, _, examples = inspect.cleandoc(help or "").partition("\n\nExamples:\n")
        super().__init__(name, help=description, **options)
        self.examples = [line.strip() for line in examples.splitlines()]

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return ["[OPTIONS]", *map(_placeholder, self._parameters("argument", ctx))]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        arguments = [(_placeholder(argument), argument.help or "") for argument in self._parameters("argument", ctx)]
        options = [option.get_help_record(ctx) for option in self._parameters("option", ctx) if not option.hidden]
        for title, rows in (("Arguments", arguments), ("Options", options)):
            if rows:
                with formatter.section(title):
                    formatter.write_dl(rows)

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        if self.examples:
            with formatter.section("Examples"):
                for example in self.examples:
                    formatter.write(f"  {example}\n")

    def _parameters(self, kind: str, ctx: Any) -> list[Any]:
        return [parameter for parameter in self.get_params(ctx) if parameter.param_type_name == kind]


def _placeholder(argument: Any) -> str:
    """Such as FILE, [FILE] or FILE..."""
    name = argument.metavar or argument.name.upper()
    if argument.nargs != 1:
        name += "..."
    return name if argument.required else f"[{name}]"
