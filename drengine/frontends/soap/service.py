"""The operations of SOAP2FTS, each a translation to one of the engine's actions."""

import asyncio
import json
from dataclasses import asdict
from typing import Any
from xml.sax.saxutils import quoteattr

from a2wsgi import WSGIMiddleware
from lxml import etree
from spyne import Application, Double, Integer32, Service, Unicode, rpc
from spyne.protocol.soap import Soap11
from spyne.server.wsgi import WsgiApplication

from drengine.engine.core import Arguments, Engine
from drengine.engine.reply import Reply
from drengine.frontends.endpoint import SOAP_PATH
from drengine.frontends.soap.faults import as_faults, xml_text
from drengine.frontends.soap.protocol import MAX_REQUEST_BYTES, LegacySoap11
from drengine.model.errors import BadRequestError

NAMESPACE = "http://www.uleth.ca/"

_DEFAULT_ADDRESS = f"http://localhost:8082{SOAP_PATH}"
_SPARE_THREADS = 32
_JAVA_PARAMETERS = {
    "pcfSize_h": Integer32,
    "dsSize": Integer32,
    "ssSize": Integer32,
    "phaseFittingdegree": Integer32,
    "weight_limit": Double,
    "wn_lBound": Double,
    "wn_uBound": Double,
    "deglitching_flag": Integer32,
    "numThread": Integer32,
}


class SOAP2FTS(Service):
    """spyne publishes each docstring in the WSDL, and passes its call context for `self`."""

    @rpc(*_JAVA_PARAMETERS.values(), _args=list(_JAVA_PARAMETERS))
    def setParameters(ctx: Any, *values: str | None) -> None:
        """Replace the engine's parameters. Those left out return to their defaults."""
        ctx.app.obey("SETPARAMETERS", dict(zip(_JAVA_PARAMETERS, values, strict=True)))

    @rpc(Unicode, Unicode, _returns=Unicode)
    def dataReduction(ctx: Any, inPath: str | None, outPath: str | None) -> str:
        """Reduce one file. Returns the output's absolute path once it is in place."""
        reply = ctx.app.obey("DATAREDUCTION", {"in": inPath, "out": outPath})
        return xml_text(reply.result["out"])

    @rpc()
    def exitSOAP(ctx: Any) -> None:
        """Finish the accepted jobs and stop the daemon."""
        ctx.app.obey("EXIT", {})

    # JSON, because one string is the only reply that Axis, SOAP::Lite and zeep all read alike.
    @rpc(Unicode, Unicode, _returns=Unicode)
    def obey(ctx: Any, action: str | None, arguments: str | None) -> str:
        """Run any action, given a JSON object of arguments. Returns result and messages in JSON."""
        return json.dumps(asdict(ctx.app.obey(action or "", _json_object(arguments or "{}"))))


class SoapApplication(Application):
    """The service, tied to an engine on the running event loop."""

    def __init__(self, engine: Engine) -> None:
        super().__init__(
            [SOAP2FTS], NAMESPACE, "SOAP2FTS", in_protocol=LegacySoap11(), out_protocol=Soap11()
        )
        self._engine = engine
        self._loop = asyncio.get_running_loop()
        wsgi = WsgiApplication(self, max_content_length=MAX_REQUEST_BYTES)
        # A call holds its thread until its job ends. With a thread for every job that the engine
        # can hold, no call waits to be heard. Threads are only started when needed.
        self.asgi = WSGIMiddleware(wsgi, workers=engine.job_capacity + _SPARE_THREADS)

        wsgi.doc.wsdl11.build_interface_document(_DEFAULT_ADDRESS)
        document = etree.fromstring(wsgi.doc.wsdl11.get_interface_document())
        self._wsdl: str = etree.tostring(document, encoding="unicode", pretty_print=True)

    def wsdl(self, address: str) -> str:
        """The service's description, telling clients to call `address`."""
        return self._wsdl.replace(quoteattr(_DEFAULT_ADDRESS), quoteattr(address))

    def obey(self, action: str, arguments: Arguments) -> Reply:
        """Run an action from a handler thread, and wait for it."""

        async def on_loop() -> Reply:
            return await self._engine.obey(action, arguments)

        return asyncio.run_coroutine_threadsafe(on_loop(), self._loop).result()

    @as_faults()
    def call_wrapper(self, ctx: Any) -> object:
        return super().call_wrapper(ctx)


def _json_object(text: str) -> dict[str, object]:
    try:
        arguments = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise BadRequestError(f"arguments is not valid JSON: {error}") from None
    if not isinstance(arguments, dict):
        raise BadRequestError(f"arguments must be a JSON object, not {text!r:.80}")
    return arguments
