"""Which steps run, in which order."""

from drengine.recipes.registry import run, warm_up

__all__ = ["run", "warm_up"]
