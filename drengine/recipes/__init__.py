"""Recipes: lists of stages, and the one runner that takes an input through them."""

from drengine.recipes.registry import RECIPES, Inputs, prewarm, run, run_live, tracer, warm_up

__all__ = ["RECIPES", "Inputs", "prewarm", "run", "run_live", "tracer", "warm_up"]
