"""The names and `name=value` words that several commands take."""

from typing import Annotated

import typer

from drengine.model.errors import BadParameterError

Assignments = Annotated[
    list[str] | None, typer.Argument(metavar="[NAME=VALUE]...", show_default=False)
]
Names = Annotated[list[str] | None, typer.Argument(metavar="[NAME]...", show_default=False)]


def parse_assignments(words: list[str] | None) -> dict[str, str]:
    """Split each word at its first `=`. Values stay text: their reader knows their types."""
    values: dict[str, str] = {}
    for word in words or ():
        name, equals, value = word.partition("=")
        if not name or not equals:
            raise BadParameterError(f"expected NAME=VALUE, not {word!r}")
        if values.setdefault(name, value) != value:
            raise BadParameterError(f"{name} is given twice, as {values[name]!r} and {value!r}")
    return values
