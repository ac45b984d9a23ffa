"""`drengine parameters`."""

from textwrap import fill
from typing import Annotated

import typer


def parameters(
    names: Annotated[
        list[str] | None, typer.Argument(metavar="[NAME]...", help="Default: all of them.")
    ] = None,
) -> None:
    """List the parameters, with their defaults and meanings."""
    from drengine.model.parameters import canonical_name
    from drengine.model.parameters.reference import entries_by_recipe

    wanted = set(map(canonical_name, names or ()))
    for recipe, entries in entries_by_recipe().items():
        for entry in (one for one in entries if not wanted or one.name in wanted):
            notes = [*(f"or {name}" for name in entry.other_names), recipe and f"for {recipe}"]
            remark = ", ".join(filter(None, notes))
            typer.echo(f"{entry.name}={entry.default}" + (remark and f"  ({remark})"))
            typer.echo(fill(entry.meaning, 80, initial_indent="    ", subsequent_indent="    "))
