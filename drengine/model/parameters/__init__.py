"""Every reduction parameter, declared once for Python, the commands and both protocols."""

from drengine.model.parameters.checked import Parameters, canonical_name, other_names

__all__ = ["Parameters", "canonical_name", "other_names"]
