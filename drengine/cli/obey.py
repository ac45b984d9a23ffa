"""`drengine obey`: one action on a running daemon, in the manner of DRAMA's ditscmd."""

import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

from drengine.cli.arguments import Assignments, parse_assignments
from drengine.cli.connection import with_client
from drengine.cli.printing import print_json, printable
from drengine.cli.progress import Display
from drengine.client import DEFAULT_ADDRESS, Client
from drengine.client.errors import raise_if_failed
from drengine.client.request import UNFINISHED_STATES, new_request_id
from drengine.model.errors import BadParameterError
from drengine.wire.request import JOB_ACTIONS

_ACTIONS = (
    "PING, SETPARAMETERS, DATAREDUCTION, SUBMIT, STATUS, WAIT, LIST, DOWNLOAD, CLASSIFY, "
    "PREVIEW or EXIT."
)


@with_client
def obey(
    client: Client,
    action: Annotated[str, typer.Argument(help=_ACTIONS)],
    assignments: Assignments = None,
    request_id: Annotated[
        str | None,
        typer.Option("--id", metavar="ID", help="A job sent again with its id runs only once."),
    ] = None,
    save: Annotated[
        str | None,
        typer.Option(metavar="PATH", help="Where DOWNLOAD saves. Default: the working directory."),
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Let DOWNLOAD replace a file.")
    ] = False,
) -> None:
    """Have a running daemon perform an action. Prints its result as JSON.

    NAME=VALUE gives the action's arguments, and a job's parameters. Paths are the daemon's.

    \b
        drengine obey DATAREDUCTION in=scan.sdf out=spectra.fits zero_fill=2
    """
    arguments, name = parse_assignments(assignments), action.strip().upper()
    if name == "DOWNLOAD":
        _download(client, arguments, "." if save is None else save, overwrite)
        return
    if save is not None or overwrite:
        raise BadParameterError("--save and --overwrite are only for DOWNLOAD")
    request_id = new_request_id() if request_id is None else request_id
    display, job = Display(), {"job": "", "state": ""}

    def on_trigger(values: dict[str, Any]) -> None:
        job.update(values)
        display.show(f"{job['job']} {job['state']}".strip(), values.get("progress"))

    try:
        with display:
            reply = client.obey(
                action,
                arguments,
                request_id=request_id,
                on_trigger=on_trigger,
                on_message=display.say,
            )
    except KeyboardInterrupt:
        if job["state"] in UNFINISHED_STATES or (name in JOB_ACTIONS and not job["job"]):
            typer.echo(
                printable(_how_to_kick(client, job["job"], job["state"], request_id)), err=True
            )
        raise
    if name == "WAIT":
        raise_if_failed(reply.result)
    print_json(reply.result)


def _how_to_kick(client: Client, job: str, state: str, request_id: str) -> str:
    fate = f"job {job} is still {state}" if job else "the job may still run"
    command = ["drengine", "kick", job or f"request={request_id}"]
    if client.address != DEFAULT_ADDRESS:
        command += ["--address", client.address]
    return f"drengine: {fate}; to cancel it: {shlex.join(command)}"


def _download(client: Client, arguments: dict[str, str], save: str, overwrite: bool) -> None:
    if [name.lower() for name in arguments] not in (["job"], ["out"]):
        raise BadParameterError("DOWNLOAD takes either job=ID or out=PATH")
    [(name, value)] = arguments.items()
    with Display() as display:
        saved = client.download(
            value if name.lower() == "job" else Path(value),
            save,
            overwrite=overwrite,
            on_progress=lambda done: display.show("saving", done),
        )
    print_json({"saved": str(saved), "bytes": saved.stat().st_size})
