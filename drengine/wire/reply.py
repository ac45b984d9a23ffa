"""How an action ends when it succeeds."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Reply:
    """What a successful action returns."""

    result: dict[str, Any] = field(default_factory=dict)
    """The action's values by name, such as a job's `state` and `out`."""
    messages: list[str] = field(default_factory=list)
    """Lines for the user, such as the sizes really used."""

    @property
    def warnings(self) -> list[str]:
        """What doubts a finished job's result. The messages have these too."""
        return list(self.result.get("warnings", ()))
