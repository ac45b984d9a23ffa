"""Which steps run, in which order."""

from drengine.recipes.registry import prewarm, run, warm_up

__all__ = ["prewarm", "run", "warm_up"]
