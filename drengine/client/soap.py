"""The client's side of SOAP, through zeep."""

import json
from collections.abc import Mapping
from functools import cached_property
from typing import Any
from urllib.parse import urlsplit

import requests
import zeep
import zeep.exceptions

from drengine.client.transport import Transport, error_for, plain_value
from drengine.engine.reply import Reply
from drengine.frontends.endpoint import SOAP_PATH


class SoapTransport(Transport):
    """Sends every action through the service's `obey` operation."""

    def obey(self, action: str, arguments: Mapping[str, object]) -> Reply:
        encoded = json.dumps(dict(arguments), default=plain_value)
        try:
            return Reply(**json.loads(self._service.obey(action, encoded)))
        except zeep.exceptions.Fault as fault:
            raise error_for(str(fault.code).rpartition(".")[2], fault.message) from None
        except requests.ReadTimeout:
            raise self._late(action) from None
        except (requests.RequestException, zeep.exceptions.Error) as error:
            raise self._lost(action) from error

    def close(self) -> None:
        self._session.close()

    @cached_property
    def _session(self) -> requests.Session:
        session = requests.Session()
        session.trust_env = False  # A site's web proxy is no way to reach its own daemon.
        # A kept connection may be closed by the daemon just as a job is sent down it.
        session.headers["Connection"] = "close"
        return session

    @cached_property
    def _service(self) -> Any:
        transport = zeep.Transport(  # type: ignore[no-untyped-call]
            session=self._session,
            timeout=self._connect_timeout_s,
            operation_timeout=(self._connect_timeout_s, self._timeout_s),
        )
        try:
            url = urlsplit(self._address)
            url = url._replace(path=url.path.rstrip("/") or SOAP_PATH, query="wsdl")
            return zeep.Client(url.geturl(), transport=transport).service  # type: ignore[no-untyped-call]
        except (ValueError, requests.RequestException, zeep.exceptions.Error) as error:
            raise self._absent() from error
