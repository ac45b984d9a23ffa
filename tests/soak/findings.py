"""What a scenario measured, and the promises that it saw broken."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field


class ViolationError(Exception):
    """The daemon broke a promise, and the step that saw it cannot go on."""


@dataclass
class Findings:
    figures: dict[str, object] = field(default_factory=dict)
    violations: list[str] = field(default_factory=list)

    def expect(self, holds: object, violation: str) -> None:
        if not holds:
            self.violations.append(violation)

    @contextmanager
    def watching(self, subject: str) -> Iterator[None]:
        """Record whatever ends the block, so that one fault does not hide the rest."""
        try:
            yield
        except ViolationError as error:
            self.violations.append(f"{subject}: {error}")
        except Exception as error:
            self.violations.append(f"{subject}: {error!r:.400}")


def require(holds: object, violation: str) -> None:
    if not holds:
        raise ViolationError(violation)
