"""Shows text from files and daemons, none of which may drive the terminal."""

import json

import typer


def printable(text: str) -> str:
    """One line, with control characters spelled out as JSON spells them."""
    return "".join(char if char.isprintable() else json.dumps(char)[1:-1] for char in text)


def value_text(value: object) -> str:
    """Text as it is, for a shell to use, and anything else as JSON."""
    return printable(value if isinstance(value, str) else json.dumps(value, ensure_ascii=False))


def print_assignment(name: str, value: object) -> None:
    typer.echo(f"{printable(name)}={value_text(value)}")


def print_json(result: object) -> None:
    lines = json.dumps(result, indent=2, ensure_ascii=False).split("\n")
    typer.echo("\n".join(map(printable, lines)))
