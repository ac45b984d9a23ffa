"""The engine's current parameters, which lie between a job's own and the configured ones."""

from collections.abc import Mapping
from typing import Any

from drengine.model.parameters import Parameters, canonical_name


class CurrentParameters:
    """Wherever a value is None, the configured one applies."""

    def __init__(self, configured: Parameters) -> None:
        self._configured = self._current = configured

    def replace(self, values: Mapping[str, object]) -> None:
        self._current = self._laid_over(self._configured, values)

    def update(self, values: Mapping[str, object]) -> None:
        self._current = self._laid_over(self._current, values)

    def for_job(self, values: Mapping[str, object]) -> Parameters:
        return self._laid_over(self._current, values)

    def values(self) -> dict[str, Any]:
        return self._current.model_dump(mode="json")

    def changes(self) -> dict[str, Any]:
        """Those that differ from the configuration."""
        configured = self._configured.model_dump(mode="json")
        return {name: value for name, value in self.values().items() if value != configured[name]}

    def _laid_over(self, base: Parameters, values: Mapping[str, object]) -> Parameters:
        return base.updated(
            {
                name: getattr(self._configured, canonical_name(name)) if value is None else value
                for name, value in values.items()
            }
        )
