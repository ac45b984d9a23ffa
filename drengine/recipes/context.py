"""What a recipe is given besides data and parameters."""

import hashlib
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field

import numpy as np

from drengine.runtime.plans import Plan, PlanCache

WARNING = "warning: "


@dataclass
class Context:
    """One reduction's link to its caller: warm plans in, progress and messages out."""

    plans: PlanCache = field(default_factory=PlanCache)
    on_progress: Callable[[float], None] = lambda fraction: None
    """Called from worker threads with the fraction done. Raising from it stops the reduction."""
    on_message: Callable[[str], None] = lambda text: None
    """Called with each line that a user should see, such as the sizes really used."""
    cube_bytes: int | None = None
    """The most that the outputs, or one block in the making, may take. Unset: all memory."""
    warnings: list[str] = field(default_factory=list)
    cache_hits: int = 0
    cache_misses: int = 0

    def warn(self, text: str) -> None:
        """A message that doubts the result."""
        if text not in self.warnings:
            self.warnings.append(text)
            self.on_message(WARNING + text)

    def progress_between(self, start: float, end: float) -> Callable[[float], None]:
        """Reports the fraction done of one stage as its part of the whole."""
        return lambda fraction: self.on_progress(start + fraction * (end - start))

    def for_part(self, prefix: str, start: float, end: float) -> "Context":
        """For a reduction within this one, whose messages and progress come through here."""

        def pass_on(text: str) -> None:
            tell = self.warn if text.startswith(WARNING) else self.on_message
            tell(prefix + text.removeprefix(WARNING))

        return Context(self.plans, self.progress_between(start, end), pass_on, self.cube_bytes)

    def count_plans_of(self, part: "Context") -> None:
        self.cache_hits += part.cache_hits
        self.cache_misses += part.cache_misses

    def plan(self, build: Callable[..., Plan], *arguments: object) -> Plan:
        """Return `build(*arguments)`, from the cache if it was built before."""
        key = (build, *map(_fingerprint, arguments))
        return self._counted(*self.plans.fetch(key, lambda: build(*arguments)))

    def calibration(self, build: Callable[[], Plan], *identity: object) -> Plan:
        """Return `build()`, from the cache if one with this identity was derived before."""
        key = tuple(map(_fingerprint, identity))
        return self._counted(*self.plans.fetch(key, build, is_calibration=True))

    def _counted(self, plan: Plan, was_warm: bool) -> Plan:
        self.cache_hits += was_warm
        self.cache_misses += not was_warm
        return plan


def _fingerprint(argument: object) -> Hashable:
    if isinstance(argument, np.ndarray):
        digest = hashlib.sha256(np.ascontiguousarray(argument).data).digest()
        return argument.dtype.str, argument.shape, digest
    return argument
