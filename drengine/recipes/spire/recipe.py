"""From detector timelines to calibrated spectra and maps, after Fulton et al.'s for SPIRE."""

from drengine.recipes.spire.calibrate_flux import CalibrateFlux, CutToBand
from drengine.recipes.spire.check_result import CheckResult
from drengine.recipes.spire.clean_scans import CompareScans, RemoveBaseline
from drengine.recipes.spire.coadd import Apodize, Coadd
from drengine.recipes.spire.correct_phase import CorrectPhase
from drengine.recipes.spire.find_pointing import FindPointing
from drengine.recipes.spire.follow_laser import FollowLaser
from drengine.recipes.spire.interpolate import Interpolate
from drengine.recipes.spire.join import JoinBlocks
from drengine.recipes.spire.level_1 import MakeLevel1, OpenLevel1, ReadInterferograms
from drengine.recipes.spire.mend_timeline import MendTimeline
from drengine.recipes.spire.project import Project
from drengine.recipes.spire.split_scans import ChooseSizes, SplitScans
from drengine.recipes.spire.state import Spire
from drengine.recipes.spire.transform import TransformScans
from drengine.recipes.stage import Recipe
from drengine.recipes.stages.convert_units import ConvertUnits

SPIRE = Recipe(
    "spire",
    Spire,
    inputs=(
        ConvertUnits,  # and what the positions are
        JoinBlocks,  # the files of one observation
        OpenLevel1,  # if the input is that product
        FollowLaser,  # if there is a reference laser instead of positions
    ),
    observation=(
        SplitScans,  # the mechanism's sweeps
        ChooseSizes,  # one grid of OPD for all detectors, scaled to the local standard of rest
        FindPointing,  # which scans looked at the same place
    ),
    pixels=(
        MendTimeline,  # glitches, non-linearity, clipping and lag
        Interpolate,  # from time to the grid
        ReadInterferograms,  # in place of those two, from a Level-1 input
        MakeLevel1,  # on request, and then nothing more
        RemoveBaseline,
        CompareScans,  # glitches that one scan has and the others lack
        CorrectPhase,  # measured for each direction
        CheckResult,  # is what is left over noise?
        TransformScans,
        CutToBand,
        CalibrateFlux,  # the instrument's and the telescope's emission, and the response
        Apodize,  # last, or it would blur the bright telescope and not the model of it
        Coadd,  # the mean of the scans at each pointing
    ),
    product=(
        Project,  # on request, onto the sky
    ),
)
