"""From interferograms to the spectrum of each scan."""

import numpy as np

from drengine.model.arrays import Floats
from drengine.recipes.calibration_files import off_axis_map
from drengine.recipes.fts2.state import Fts2, PhasedStrip
from drengine.recipes.stage import PixelStage
from drengine.steps.blocks import flat
from drengine.steps.phase.mertz import magnitude_block, make_upright, mertz_block
from drengine.steps.simd.lanes import LANES, Blocks
from drengine.steps.spectra.off_axis import OffAxisTransform
from drengine.steps.spectra.transform import Transform


class TransformScans(PixelStage[Fts2, PhasedStrip]):
    """Apodizes and transforms each scan. `mertz` and `magnitude` take the phase out here."""

    name = "transform"
    parameters = ("apodization", "zero_fill", "phase", "calibration")
    parts = ("apodization", "off-axis correction")
    variants = ({"phase": "mertz"}, {"phase": "magnitude"})

    def prepare(self, run: Fts2) -> None:
        grid, parameters = run.grid, run.parameters
        window, zero_fill = parameters.apodization, parameters.zero_fill
        run.transform = run.context.plan(
            Transform,
            grid.ss_length,
            grid.short_length,
            window,
            zero_fill,
            parameters.phase != "none",
        )
        self._off_axis: Floats | None = None
        if "off_axis" in run.calibration:
            self._off_axis = off_axis_map(*run.calibration["off_axis"], run.signal.pixel_shape)
        factors = 1.0 if self._off_axis is None else self._off_axis
        run.resolution = grid.spacing / np.asarray(factors)
        run.needs.add_rows(len(run.recording.scans) * len(run.wavenumber))
        self.note = f"{'both sides' if grid.double_sided else 'one side'}, zero fill {zero_fill}"
        self.part_notes = {
            "apodization": window != "none" and window,
            "off-axis correction": self._off_axis is not None,
        }

    def apply(self, run: Fts2, strip: PhasedStrip) -> None:
        scans, method, phases = strip.scans, run.parameters.phase, strip.phases[:3]
        shape = *scans.shape[:2], run.transform.channels, LANES
        if self._off_axis is None:
            spectra = _spectra(run.transform, method, flat(scans), *map(flat, phases))
        else:
            spectra = np.empty(shape, np.float32)
            for block, factors in enumerate(np.nan_to_num(self._off_axis[strip.groups], nan=1)):
                transform = OffAxisTransform(run.transform, factors)
                own = (values[block] for values in phases)
                spectra[block] = _spectra(transform, method, scans[block], *own)
        strip.scans = run.as_output(spectra.reshape(shape))
        strip.interferograms, strip.opd_cm = scans, None
        if method == "none" and run.parameters.sign == "positive":
            make_upright(strip.scans, strip.usable)


def _spectra(
    transform: Transform, method: str, blocks: Blocks, fits: Blocks, cores: Blocks, clear: Blocks
) -> Blocks:
    if method in ("forman", "none"):
        return transform.real_blocks(blocks)
    spectra = np.empty((len(blocks), transform.channels, LANES), np.float32)
    for index, spectrum in enumerate(map(transform.complex_block, blocks)):
        if method == "mertz":
            spectra[index] = mertz_block(
                spectrum, cores[index], fits[index], clear[index], transform
            )
        else:
            spectra[index] = magnitude_block(spectrum)
    return spectra
