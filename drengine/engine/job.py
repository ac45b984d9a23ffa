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

    inputs: tuple[str, ...]
    output: str | None
    parameters: Parameters
    id: str = field(default_factory=lambda: secrets.token_hex(6))
    cancelled: Event = field(default_factory=Event)

    @classmethod
    def from_arguments(cls, arguments: Mapping[str, object], current: Parameters) -> Self:
        """Read `in` and `out`, and lay the other arguments over the `current` parameters."""
        overrides = dict(arguments)
        sources, target = _pop(overrides, "in"), _pop(overrides, "out")
        if not sources:
            raise BadParameterError("in is missing: it names the file to reduce")
        listed = sources if isinstance(sources, list | tuple) else [sources]
        inputs = tuple(_path_text("in", source) for source in listed)
        output = None if target is None else _path_text("out", target)
        return cls(inputs, output, current.updated(overrides))

    def run(self, roots: DataRoots, plans: PlanCache) -> Reply:
        """Read, reduce and write. This blocks."""
        self._stop_if_cancelled()
        sources = [path for given in self.inputs for path in roots.inputs(given)]
        target = roots.output(self.output or self._fresh_name(sources[0]), sources)

        messages: list[str] = []
        context = Context(plans, lambda fraction: self._stop_if_cancelled(), messages.append)
        dataset = formats.read_input(sources, formats.ReadLimits(self.parameters.memory_limit))
        spectra = recipes.run(
            dataset, self.parameters, context, lambda given: formats.read(roots.input(given))
        )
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


def _pop(arguments: dict[str, object], name: str) -> object:
    """Remove and return an argument whatever its case. Empty counts as absent."""
    values = [arguments.pop(given) for given in list(arguments) if given.lower() == name]
    if len(values) > 1:
        raise BadParameterError(f"{name} is given more than once")
    return values[0] if values and values[0] != "" else None


def _path_text(name: str, value: object) -> str:
    if not isinstance(value, str):
        raise BadParameterError(f"{name} must be a path as text, not {value!r:.80}")
    return value
