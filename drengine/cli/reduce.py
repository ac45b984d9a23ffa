"""`drengine reduce`."""

from typing import Annotated

import typer

from drengine.cli.arguments import Assignments, parse_assignments


def reduce(
    source: Annotated[str, typer.Argument(metavar="IN", help="The interferograms.")],
    out: Annotated[str, typer.Argument(metavar="OUT", help="The spectrum file to write.")],
    assignments: Assignments = None,
) -> None:
    """Reduce a file to spectra, with no daemon.

    Prints the output's path; remarks go to stderr.
    """
    from drengine import formats, recipes
    from drengine.model.parameters import Parameters
    from drengine.recipes.context import Context

    parameters = Parameters.parse(parse_assignments(assignments))
    context = Context(on_message=lambda text: typer.echo(text, err=True))
    typer.echo(formats.write(recipes.run(formats.read(source), parameters, context), out))
