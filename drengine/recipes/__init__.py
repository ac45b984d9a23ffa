"""Which steps run, in which order."""

from drengine.recipes.registry import prewarm, run, tracer, warm_up

__all__ = ["prewarm", "run", "tracer", "warm_up"]
