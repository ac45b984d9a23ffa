"""`drengine kick`."""

from typing import Annotated

import typer

from drengine.cli.connection import with_client
from drengine.cli.printing import print_json, printable
from drengine.client import Client
from drengine.client.request import UNFINISHED_STATES
from drengine.model.errors import BadParameterError


@with_client
def kick(
    client: Client,
    words: Annotated[
        list[str] | None, typer.Argument(metavar="[JOB | job=ID | request=ID]", show_default=False)
    ] = None,
) -> None:
    """Cancel a queued or running job. Prints it as JSON once it has ended.

    With no job, or with DATAREDUCTION, it cancels the one that is running.
    """
    match [word.split("=", 1) for word in words or () if word.upper() != "DATAREDUCTION"]:
        case []:
            job = client.kick()
        case [[job_id]]:
            job = client.kick(job_id)
        case [[name, job_id]] if name.lower() == "job":
            job = client.kick(job_id)
        case [[name, request_id]] if name.lower() == "request":
            job = client.kick(request_id=request_id)
        case _:
            raise BadParameterError("name one job to kick, as JOB, job=ID or request=ID")
    if job["state"] != "cancelled":
        fate = "has yet to stop" if job["state"] in UNFINISHED_STATES else "had already ended"
        typer.echo(printable(f"job {job['job']} {fate}"), err=True)
    print_json(job)
