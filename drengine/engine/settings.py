"""What the operator decides about the engine. `frontends.configuration` reads it from a file."""

from pathlib import Path
from typing import Annotated, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo, model_validator

from drengine.model.errors import BadParameterError
from drengine.model.parameters import Parameters
from drengine.model.parameters.kinds import Bytes, Integer, Real
from drengine.runtime.machine import memory_bytes


def _beside_the_file(value: object, info: ValidationInfo) -> object:
    if not isinstance(value, str):
        return value
    if not value:
        raise ValueError("must not be empty")
    return Path(info.context or "", Path(value).expanduser()).absolute()


def _parsed(value: object) -> object:
    try:
        return Parameters.parse(value) if isinstance(value, dict) else value
    except BadParameterError as error:
        raise ValueError(f"is refused: {error}") from None


Location = Annotated[Path, BeforeValidator(_beside_the_file)]
"""A path that, if relative, starts at the folder given as the context of the validation."""
_Count = Annotated[Integer, Field(ge=1)]
_Size = Annotated[Bytes, Field(ge=1000)]
_Parameters = Annotated[Parameters, BeforeValidator(_parsed)]


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Limits(Section):
    """docs/service.md says what each one bounds."""

    request_bytes: _Size = 2**20
    payload_bytes: _Size = 2**31
    queued_payload_bytes: _Size = 2**34
    cube_bytes: _Size = Field(default_factory=lambda: memory_bytes() // 2)
    nesting_depth: Integer = Field(32, ge=4, le=200)
    queue_jobs: _Count = 1000
    history_jobs: _Count = 10_000
    waiting_clients: _Count = 4000
    unread_reply_bytes: _Size = 2**26
    client_seconds: Real = Field(60, ge=0.1, le=86_400)


class Geometry(Section):
    """A reduction to run before the daemon is ready: of a made-up cube, or of a file."""

    shape: tuple[_Count, ...] | None = Field(None, min_length=1, max_length=3)
    zpd_sample: _Count = 400
    file: Location | None = None
    parameters: _Parameters = Parameters()

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.shape is None) == (self.file is None):
            raise ValueError("must have either a shape or a file")
        if self.shape and self.zpd_sample >= self.shape[0]:
            raise ValueError(f"must have a zpd_sample below its {self.shape[0]} samples")
        return self


class EngineSettings(Section):
    data_roots: tuple[Location, ...] = Field(default_factory=lambda: (Path.cwd(),), min_length=1)
    state_dir: Location | None = None
    """Without one, jobs last only as long as the engine."""
    drain_seconds: Real = Field(600, ge=0)
    overtake_seconds: Real = Field(10, ge=0)
    remote_exit: bool = True
    limits: Limits = Limits()
    parameters: _Parameters = Parameters()
    prewarm: tuple[Geometry, ...] = (Geometry(shape=(5480, 40, 32)),)

    def private_files(self) -> list[Path]:
        """What no client may read or write, even under a data root."""
        return []
