"""From interferograms that share one position axis to their co-added spectra."""

from drengine.recipes.fts2.amplitude_and_phase import AmplitudeAndPhase
from drengine.recipes.fts2.archive import AddArchiveHeaders
from drengine.recipes.fts2.calibrate_flux import CalibrateFlux
from drengine.recipes.fts2.check_band import CheckBand
from drengine.recipes.fts2.check_result import CheckResult
from drengine.recipes.fts2.choose_sign import ChooseSign
from drengine.recipes.fts2.choose_sizes import ChooseSizes
from drengine.recipes.fts2.compare_scans import CompareScans
from drengine.recipes.fts2.correct_phase import CorrectPhase
from drengine.recipes.fts2.divide_background import DivideBackground
from drengine.recipes.fts2.divide_response import DivideResponse
from drengine.recipes.fts2.extinction import CorrectExtinction
from drengine.recipes.fts2.find_burst import FindBurst
from drengine.recipes.fts2.find_clipping import FindClipping
from drengine.recipes.fts2.fit_array import FitArrayPhase
from drengine.recipes.fts2.fit_phase import FitPhase
from drengine.recipes.fts2.flat_field import FlatField
from drengine.recipes.fts2.group_pointings import GroupPointings
from drengine.recipes.fts2.linearise import Linearise
from drengine.recipes.fts2.locate import ChooseFrame, LocateBolometers
from drengine.recipes.fts2.make_real import MakeReal
from drengine.recipes.fts2.measure_gain import MeasureGain
from drengine.recipes.fts2.mend_timelines import MendTimelines
from drengine.recipes.fts2.open_background import OpenBackground
from drengine.recipes.fts2.probe_noise import ProbeNoise
from drengine.recipes.fts2.products import FitZpdMap, StackSubarrays
from drengine.recipes.fts2.project import Project
from drengine.recipes.fts2.read_header import ReadHeader
from drengine.recipes.fts2.reduce_each import ReduceEach
from drengine.recipes.fts2.regrid import Regrid
from drengine.recipes.fts2.remove_pickup import RemovePickup
from drengine.recipes.fts2.select import SelectScience
from drengine.recipes.fts2.split_scans import SplitScans
from drengine.recipes.fts2.state import Fts2
from drengine.recipes.fts2.steady_source import SteadySource
from drengine.recipes.fts2.transform import TransformScans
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
from drengine.recipes.stages.recover_opd import RecoverOpd
from drengine.recipes.stages.repair import Repair

FTS2 = Recipe(
    "fts2",
    Fts2,
    inputs=(
        ConvertUnits,  # and what the positions are
        SelectScience,  # from among darks and fast flats
        FlatField,  # from raw counts to pW
        JoinFiles,  # the consecutive files of one subarray
        MergeClocks,  # if the positions have their own clock
        MendTimelines,  # on request: glitches with tails, clipping and lag
        RecoverOpd,  # if there is a reference laser instead of positions,
        Regrid,  # and then from even steps of time to even steps of OPD
    ),
    observation=(
        ReadHeader,  # the stage's centre and scale, and the filter's band
        MakeReal,  # if the signal is complex
        SplitScans,  # the mirror's sweeps
        GroupPointings,  # scans of different places are never averaged
        LocateBolometers,  # through both ports, as the field turns
        ChooseFrame,  # on request: barycentric or LSRK
        FindBurst,  # zero path difference, for the whole array
        OpenBackground,  # on request, reduced in the same way and to the same OPD
        ChooseSizes,  # the grid, and how much of it is used
        FitArrayPhase,  # ZPD, lag and polarity, from the cores of all pixels
    ),
    pixels=(
        ReadScans,
        Repair,  # missing samples
        FindClipping,  # a burst that sits on a rail
        RemovePickup,  # steady tones outside the band
        MendJumps,  # steps in the level
        Deglitch,  # spikes within one scan
        Linearise,  # noticed, and corrected on request
        SteadySource,  # likewise
        RemoveBaseline,
        Interpolate,  # onto the even grid
        CompareScans,  # what one scan has and the others lack
        FitPhase,  # a polynomial, from the samples about the burst
        ChooseSign,  # once for each pixel, or once for the array
        AmplitudeAndPhase,  # on request
        CorrectPhase,  # by Forman's convolution, unless the transform is to do it
        TransformScans,  # with apodization, and the off-axis correction
        CorrectExtinction,  # at each scan's airmass
        ProbeNoise,  # where the scans are too few to show it
        Coadd,  # the weighted mean of the scans, and its variance
        CheckResult,  # is what is left over noise?
        CheckBand,  # is the light where it was said to be?
        DivideResponse,  # the filter, the atmosphere and the channel width
        DivideBackground,  # which gives a transmission
        CalibrateFlux,  # to Jy/beam in the target's port
    ),
    product=(
        AddArchiveHeaders,  # on request
    ),
    combined=(
        ReduceEach,  # all of the above, for each subarray of each observation
        FitZpdMap,  # product=zpd_map
        StackSubarrays,  # unless they go onto the sky
        MeasureGain,  # product=flux_calibration
        Project,  # on request, onto the sky
    ),
)
