"""Takes an input through a recipe's stages. It is the same for every recipe."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import Any

from drengine.model.dataset import Dataset
from drengine.recipes.keeping import Keeper
from drengine.recipes.product import make_product, report_flags
from drengine.recipes.reduction import Reduction
from drengine.recipes.stage import PixelStage, Recipe, Stage, Stages
from drengine.steps.blocks import Indices

Tap = Callable[[PixelStage[Any, Any], Any], None]
"""Sees each strip after each stage."""


class Runner:
    def __init__(self, recipe: Recipe, run: Reduction) -> None:
        self._recipe, self.run, self._lock = recipe, run, threading.Lock()
        run.recipe = recipe
        self._keeper = Keeper(recipe, run)
        self._pixel_stages: list[PixelStage[Any, Any]] = []

    def reduce(self) -> Dataset:
        run = self.run
        self.prepare()
        self._require_the_rest()
        run.open_outputs()
        run.for_each_strip(run.pixels, self._reduce_strip, run.needs, until=1)
        for stage in self._pixel_stages:
            if len(again := stage.pixels_to_redo(run)):
                run.for_each_strip(again, self._reduce_strip, run.needs, until=1)
        for stage in self._pixel_stages:
            with _timed(stage):
                stage.finish(run)
        run.close_outputs()
        report_flags(run)
        self._prepare(self._recipe.product)
        self._keeper.add_to_output()
        inputs = self._recipe.inputs
        listed = (one for one in run.stages if one.ran or one.note or type(one) not in inputs)
        return make_product(run, [record for stage in listed for record in stage.records()])

    def combine(self) -> Dataset:
        """For a run whose inputs are several recordings, or whose product is not their spectra."""
        self._check()
        self._prepare(self._recipe.combined)
        return make_product(self.run, [one for stage in self.run.stages for one in stage.records()])

    def prepare(self, before: type[Stage[Any]] | None = None) -> None:
        """Everything that is still to do, up to the first strip or else up to one stage."""
        self._check()
        kinds = (*self._recipe.inputs, *self._recipe.observation, *self._recipe.pixels)
        self._prepare(kinds[len(self.run.stages) : kinds.index(before) if before else None])

    def _require_the_rest(self) -> None:
        """Every need is now declared, so a refusal comes before the long work, and is exact."""
        run = self.run
        if run.budget.limit_bytes:
            needs = {run.fewest_pixels: run.needs.least_bytes}
            for stage in (kind() for kind in self._recipe.product if not run.is_complete):
                needs[f"the {stage.name}"] = run.needs.shared_bytes + stage.peak_bytes(run)
            what = max(needs, key=needs.__getitem__)
            run.budget.require(what, needs[what], lambda: 0)

    def _check(self) -> None:
        for kind in () if self.run.stages else self._recipe.stages:
            kind().check(self.run.given)
        if not self.run.stages:
            self.run.require("so many samples", self.run.planning_bytes())

    def apply(self, groups: Indices, tap: Tap | None) -> Any:
        """Take one strip through the stages."""
        run, laps = self.run, []
        strip = run.new_strip(groups)
        for stage in self._pixel_stages:
            started = perf_counter()
            stage.apply(run, strip)
            laps.append(perf_counter() - started)
            if tap:
                tap(stage, strip)
        with self._lock:
            for stage, seconds in zip(self._pixel_stages, laps, strict=True):
                stage.seconds += seconds
        return strip

    def _reduce_strip(self, groups: Indices) -> None:
        self.run.store(self.apply(groups, self._keeper.tap if self.run.given.keep else None))

    def _prepare(self, kinds: Stages) -> None:
        for stage in (kind() for kind in kinds):
            with _timed(stage):
                stage.ran = applies = not self.run.is_complete and stage.applies(self.run)
                if applies:
                    stage.prepare(self.run)
            self.run.stages.append(stage)
            self._keeper.after_preparing(stage, applies)
            if stage.ran and isinstance(stage, PixelStage):
                self._pixel_stages.append(stage)


@contextmanager
def _timed(stage: Stage[Any]) -> Iterator[None]:
    started = perf_counter()
    yield
    stage.seconds += perf_counter() - started
