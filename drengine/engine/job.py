"""One reduction, from the arguments that ask for it to the file that it leaves."""

import secrets
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from threading import Event
from typing import Self

from drengine import formats, recipes
from drengine.engine.reply import Reply
from drengine.engine.roots import DataRoots
from drengine.model.errors import BadParameterError, JobCancelledError
from drengine.model.parameters import Parameters
from drengine.recipes.context import Context
from drengine.recipes.plans import PlanCache


@dataclass(frozen=True, eq=False)
class Job:
    """A reduction as it was asked for. Nothing that arrives later changes it."""

    input: str
    output: str | None
    parameters: Parameters
    id: str = field(default_factory=lambda: secrets.token_hex(6))
    cancelled: Event = field(default_factory=Event)

    @classmethod
    def from_arguments(cls, arguments: Mapping[str, object], current: Parameters) -> Self:
        """Read `in` and `out`, and lay the other arguments over the `current` parameters."""
        overrides = dict(arguments)
        source, target = _pop_path(overrides, "in"), _pop_path(overrides, "out")
        if source is None:
            raise BadParameterError("in is missing: it names the file to reduce")
        return cls(source, target, current.updated(overrides))

    def run(self, roots: DataRoots, plans: PlanCache) -> Reply:
        """Read, reduce and write. This blocks."""
        self._stop_if_cancelled()
        source = roots.input(self.input)
        target = roots.output(self.output or self._fresh_name(source), source)

        messages: list[str] = []
        context = Context(plans, lambda fraction: self._stop_if_cancelled(), messages.append)
        spectra = recipes.run(formats.read(source), self.parameters, context)
        written = formats.write(spectra, target)

        result = {
            "out": str(written),
            "job": self.id,
            "sizes": spectra.provenance.sizes if spectra.provenance else {},
            "cache": {"hits": context.cache_hits, "misses": context.cache_misses},
        }
        return Reply(result, messages)

    def cancellation(self) -> JobCancelledError:
        return JobCancelledError(f"the daemon stopped before job {self.id} could finish")

    def _stop_if_cancelled(self) -> None:
        if self.cancelled.is_set():
            raise self.cancellation()

    def _fresh_name(self, source: Path) -> str:
        return f"{source.stem[:48]}_spectrum_{self.id}.sdf"


def _pop_path(arguments: dict[str, object], name: str) -> str | None:
    """Remove and return an argument whatever its case. Empty counts as absent."""
    values = [arguments.pop(given) for given in list(arguments) if given.lower() == name]
    if len(values) > 1:
        raise BadParameterError(f"{name} is given more than once")
    if not values or values[0] in (None, ""):
        return None
    if not isinstance(values[0], str):
        raise BadParameterError(f"{name} must be a path as text, not {values[0]!r:.80}")
    return values[0]
