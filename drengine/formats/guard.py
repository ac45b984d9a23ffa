"""The one guard against an output that is named by mistake, for every way in."""

from collections.abc import Callable
from contextlib import suppress
from enum import Enum, auto
from pathlib import Path

from drengine.formats import files, peek
from drengine.formats.disk import Checkpoint
from drengine.formats.limits import ReadLimits, applied
from drengine.formats.ndf.extensions import is_java_spectrum
from drengine.formats.paths import AnyPath, output_path
from drengine.formats.steadiness import UnfinishedError, stamp_of
from drengine.model.dataset import Dataset
from drengine.model.errors import DrengineError, ForbiddenError, TooLargeError
from drengine.runtime.scratch import ScratchError

_LINE_MAPS = {"area", "centre", "guess"}
_READ_LIMITS = ReadLimits(memory_bytes=100_000_000)


class Content(Enum):
    NOTHING = auto()
    PRODUCT = auto()
    """Spectra or maps of ours, or the Java engine's spectra. They can be made again."""
    SIMULATION = auto()
    RECORDING = auto()
    """Interferograms or calibration."""
    UNKNOWN = auto()
    UNREAD = auto()
    """Too large to look into, still being written, or failing its checksum."""


class Output:
    """A place for a product. It is checked now, and again just before a file there is replaced."""

    def __init__(
        self,
        path: AnyPath,
        overwrite: bool = False,
        refusal: type[DrengineError] = ForbiddenError,
        replaceable: tuple[Content, ...] = (Content.PRODUCT,),
        complete: Callable[[AnyPath], Path] = output_path,
    ) -> None:
        """`complete` makes the file's name of `path`."""
        self.path = complete(path)
        self._overwrite, self._refusal, self._replaceable = overwrite, refusal, replaceable
        self._passed: object = None
        self.check()

    def check(self) -> None:
        if self._overwrite or (stamp := _stamp(self.path)) == self._passed:
            return
        content = content_of(self.path)
        if content not in (Content.NOTHING, *self._replaceable):
            what = (
                "is not known to be a spectrum of drengine's or of the Java engine's"
                if content in (Content.UNKNOWN, Content.UNREAD)
                else "holds interferograms or calibration"
            )
            raise self._refusal(
                f"{self.path} {what}, so it is kept: writing there could overwrite the input of a "
                "reduction; name another output, or ask to overwrite it"
            )
        self._passed = stamp

    def write(
        self, dataset: Dataset, tag: str | None = None, checkpoint: Checkpoint = lambda: None
    ) -> Path:
        """`checkpoint` is called often, and may raise to abandon the file."""
        return files.write_watched(dataset, self.path, tag, checkpoint, self.check)


def content_of(path: Path) -> Content:
    """Whatever cannot be read is unknown."""
    if _stamp(path) is None or not path.is_file() or not path.stat().st_size:
        return Content.NOTHING  # A folder or a device is refused when it is written to.
    summary = None
    with (
        suppress(DrengineError),
        applied(ReadLimits()),
        files.unpacked(path, is_a_glance=True) as (content, _),
    ):
        if peek.is_extract(content):
            return Content.PRODUCT
        summary = peek.summary_of(content)
    if summary and "signal" not in summary.names:
        is_product = "spectrum" in summary.names or summary.names >= _LINE_MAPS
        if is_product or summary.provenance:
            return Content.PRODUCT
    # The Java engine copies its input's extensions, and so any manifest of ours among them.
    try:
        [dataset] = files.read_input([path], _READ_LIMITS)
    except (TooLargeError, UnfinishedError):
        return Content.UNREAD
    except ScratchError:
        raise
    except DrengineError:
        return Content.UNKNOWN
    if "spectrum" in dataset:
        return Content.PRODUCT if is_java_spectrum(dataset.extensions) else Content.UNKNOWN
    is_simulated = summary and dataset.title.startswith("Simulated ")
    return Content.SIMULATION if is_simulated else Content.RECORDING


def _stamp(path: Path) -> object:
    try:
        return stamp_of(path.stat())
    except (OSError, ValueError):  # Then it cannot be replaced either, or there is nothing to lose.
        return None
