"""`drengine steps`."""

from textwrap import fill
from typing import Annotated

import typer

from drengine.model.errors import BadParameterError


def steps(
    recipe: Annotated[
        str, typer.Argument(metavar="[RECIPE]", help="fts2, gifts or spire.")
    ] = "fts2",
) -> None:
    """List a recipe's stages in order, with their parameters.

    keep=STAGE,STAGE writes the results of those stages beside the spectra.
    """
    from drengine.recipes import RECIPES
    from drengine.recipes.stage import key_of

    if key_of(recipe) not in RECIPES:
        raise BadParameterError(f"the recipes are {', '.join(RECIPES)}, not {recipe!r:.80}")
    for stage in RECIPES[key_of(recipe)].stages:
        typer.echo(key_of(stage.name))
        lists = {"Includes": stage.parts, "Parameters": stage.parameters}
        lines = [f"{label}: {', '.join(names)}" for label, names in lists.items() if names]
        for line in (stage.__doc__ or "").partition("\n")[0], *lines:
            typer.echo(fill(line, 100, initial_indent="    ", subsequent_indent="    "))
