"""Level 1B calibration against two blackbodies, after Tian et al.'s for GIFTS."""

from drengine.recipes.gifts.align_views import AlignViews
from drengine.recipes.gifts.calibrate import Calibrate
from drengine.recipes.gifts.find_band import FindBand
from drengine.recipes.gifts.find_bursts import FindBursts
from drengine.recipes.gifts.linearise import Linearise
from drengine.recipes.gifts.measure_phase import MeasurePhase
from drengine.recipes.gifts.open_views import OpenViews
from drengine.recipes.gifts.radiance import BrightnessTemperature, EstimateErrors, ProbeNoise
from drengine.recipes.gifts.screen_pixels import ScreenPixels
from drengine.recipes.gifts.state import Gifts
from drengine.recipes.gifts.transform import TransformBand
from drengine.recipes.gifts.unfold import Unfold
from drengine.recipes.stage import Recipe
from drengine.recipes.stages.baseline import RemoveBaseline
from drengine.recipes.stages.coadd import Coadd
from drengine.recipes.stages.convert_units import ConvertUnits
from drengine.recipes.stages.deglitch import Deglitch
from drengine.recipes.stages.interpolate import Interpolate
from drengine.recipes.stages.join import JoinFiles
from drengine.recipes.stages.mend_jumps import MendJumps
from drengine.recipes.stages.merge_clocks import MergeClocks
from drengine.recipes.stages.read_scans import ReadScans
from drengine.recipes.stages.recover_opd import RecoverUnbrokenOpd
from drengine.recipes.stages.repair import Repair

GIFTS = Recipe(
    "gifts",
    Gifts,
    inputs=(
        ConvertUnits,  # and what the positions are
        JoinFiles,
        MergeClocks,  # if the positions have their own clock
        RecoverUnbrokenOpd,  # if there is a reference laser instead of positions
        Unfold,  # if the interferograms are complex and decimated
    ),
    observation=(
        OpenViews,  # the scene, the blackbodies and their temperatures
        FindBursts,  # each view's zero path difference, and the grid that they share
    ),
    pixels=(
        # The blackbody views go through these seven too.
        ReadScans,
        Linearise,  # by the stim readings
        Repair,  # missing samples
        MendJumps,  # steps in the level
        Deglitch,
        RemoveBaseline,
        Interpolate,  # onto the even grid
        FindBand,  # where the blackbodies differ, unless it is stated
        TransformBand,  # to complex spectra, on one scale for pixels on and off the axis
        MeasurePhase,  # on request
        AlignViews,  # the direction of each scan, and shifts of ZPD between them
        ScreenPixels,  # by responsivity and noise
        Calibrate,  # gain and offset from the blackbodies, then from the fore-optics
        ProbeNoise,  # where the scans are too few to show it
        Coadd,  # the weighted mean of the scans
        EstimateErrors,  # the blackbodies' noise, and the imaginary residue
        BrightnessTemperature,  # on request
    ),
)
