"""The arguments that several commands take."""

import re
from typing import Annotated

import typer

from drengine.model.errors import BadParameterError

Assignments = Annotated[
    list[str] | None, typer.Argument(metavar="[NAME=VALUE]...", show_default=False)
]
Columns = Annotated[
    str | None,
    typer.Option(
        metavar="NAME=COLUMN,...",
        help="Which columns or data sets of another program's file are what, as in "
        "position=x,signal=a+b.",
    ),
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


def split_words(words: list[str]) -> tuple[list[str], dict[str, str]]:
    """The paths, and the assignments that follow them."""
    for word in words:
        if re.match(r"--\w", word):
            name = word[2:].partition("=")[0]
            raise BadParameterError(
                f"there is no option --{name}; a parameter is written {name}=VALUE, after the files"
            )
    count = next((i for i, word in enumerate(words) if re.match(r"\w*=", word)), len(words))
    return words[:count], parse_assignments(words[count:])


def parse_range(text: str) -> tuple[float, float]:
    try:
        low, high = map(float, text.split(","))
        if -1e30 < low < high < 1e30:
            return low, high
    except ValueError:
        pass
    raise BadParameterError(f"--range must be LOW,HIGH with LOW < HIGH, not {text!r}")
