"""What the operator decides about the daemon. docs/service.md describes each setting."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PrivateAttr, SecretStr, model_validator

from drengine.engine.settings import EngineSettings, Location
from drengine.model.parameters.kinds import Integer

_Port = Annotated[Integer, Field(ge=0, le=65535)]
_Folded = BeforeValidator(lambda value: value.lower() if isinstance(value, str) else value)


class Settings(EngineSettings):
    host: str = "127.0.0.1"
    zmq_host: str | None = None
    http_port: _Port = 8082
    zmq_port: _Port = 8083
    token: SecretStr | None = None
    token_file: Location | None = None
    tls_certificate: Location | None = None
    tls_key: Location | None = None
    curve_key: Location | None = None
    curve_clients: tuple[Location, ...] = ()
    insecure: bool = False
    allowed_hosts: tuple[Annotated[str, _Folded], ...] = ()
    log_format: Annotated[Literal["plain", "json"], _Folded] = "plain"
    log_level: Annotated[Literal["info", "warning", "error"], _Folded] = "info"

    _file: Path | None = PrivateAttr(None)

    @classmethod
    def checked(cls, values: dict[str, Any], file: Path | None) -> Self:
        """`file` is the configuration that the values came from."""
        settings = cls.model_validate(values, context=file and file.parent)
        settings._file = file
        return settings

    def private_files(self) -> list[Path]:
        return list(filter(None, [self._file, self.token_file, self.tls_key, self.curve_key]))

    @model_validator(mode="after")
    def _check_pairs(self) -> Self:
        for first, second in ("tls_certificate", "tls_key"), ("curve_key", "curve_clients"):
            if bool(getattr(self, first)) != bool(getattr(self, second)):
                raise ValueError(f"{first} and {second} must be given together")
        return self
