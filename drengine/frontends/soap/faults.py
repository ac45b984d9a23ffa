"""Our errors as SOAP Faults."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from spyne import Fault

from drengine.engine.reply import errors_for_clients
from drengine.model.errors import DrengineError, Status

_SERVER_STATUSES = {Status.BUSY, Status.CANCELLED, Status.IO_ERROR, Status.INTERNAL}
_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


@contextmanager
def as_faults() -> Iterator[None]:
    """Turn any failure into a Fault whose code names its status, such as `Client.NOT_FOUND`."""
    try:
        with errors_for_clients("the SOAP request"):
            yield
    except DrengineError as error:
        blamed = "Server" if error.status in _SERVER_STATUSES else "Client"
        raise Fault(f"{blamed}.{error.status}", xml_text(str(error))) from None


def xml_text(text: str) -> str:
    """Spell out the characters that XML cannot carry."""
    return _NOT_XML.sub(lambda match: ascii(match[0])[1:-1], text)
