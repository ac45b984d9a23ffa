"""What ORAC-DR, Starlink's programs and the JCMT's archive look for in a product."""

from collections.abc import Iterable
from pathlib import PurePath

import numpy as np

from drengine.model.header import card
from drengine.model.quality import Quality
from drengine.model.tree import Node, Structure, StructureArray
from drengine.recipes.fts2.state import Fts2
from drengine.recipes.stage import Stage

_MEANINGS = {
    Quality.DEAD: "Flat, rejected, or with too few good samples",
    Quality.REPAIRED: "Missing samples were filled in",
    Quality.DEGLITCHED: "A glitch was removed",
    Quality.POOR_PHASE_FIT: "The fitted phase misses the measured one",
    Quality.NO_BURST: "Too faint for a phase of its own",
    Quality.GAP: "A gap was too long to repair",
    Quality.SCANS_LEFT_OUT: "Some scans are not in the mean",
    Quality.UNCALIBRATED: "A calibration has no value here",
}
"""The eight bits that an NDF's QUALITY holds."""


class AddArchiveHeaders(Stage[Fts2]):
    """On request, adds SMURF's FTS-2 keywords, the parent files, and names for the quality bits."""

    name = "archive headers"
    parameters = ("archive_headers", "live")

    def applies(self, run: Fts2) -> bool:
        return run.given.archive_headers

    def prepare(self, run: Fts2) -> None:
        grid, source = run.grid, run.dataset
        run.add_card("PRODUCT", "spec", "Pipeline product")
        run.add_card("FNYQUIST", 0.5 / grid.step_cm, "[cm-1] Nyquist wavenumber")
        run.add_card("WNFACT", grid.spacing / run.parameters.zero_fill, "[cm-1] Channel spacing")
        run.add_card("OPDMIN", -grid.short_length * grid.step_cm, "[cm] Least OPD used")
        run.add_card("OPDSTEP", grid.step_cm, "[cm] OPD between samples")
        others = (part.source for part in run.set_aside)
        run.cards |= parent_cards(sorted((source.source, *source.other_sources, *others)))
        run.own_extensions["QUALITY_NAMES"] = _quality_names()


def parent_cards(paths: Iterable[str]) -> dict[str, str]:
    names = [PurePath(path).name.removesuffix(".sdf") for path in dict.fromkeys(paths) if path]
    cards = {"PRVCNT": card("PRVCNT", len(names), "Number of parent files")}
    return cards | {f"PRV{n}": card(f"PRV{n}", name) for n, name in enumerate(names, start=1)}


def _quality_names() -> Structure:
    """As Starlink's IRQ library keeps them."""
    slots = []
    for flag, meaning in _MEANINGS.items():
        slot: dict[str, Node] = {
            "NAME": np.array(str(flag.name).ljust(15), "S"),
            "FIXED": np.array(False),
            "VALUE": np.array(False),
            "BIT": np.array(flag.bit_length(), np.int32),
            "COMMENT": np.array(meaning.ljust(50), "S"),
        }
        slots.append(Structure("IRQ_QUAL", slot))
    names: dict[str, Node] = {
        "QUAL": StructureArray("IRQ_QUAL", (len(slots),), tuple(slots)),
        "LAST_USED": np.array(len(slots), np.int32),
        "NFREE": np.array(0, np.int32),
        "FREE": np.zeros(len(slots), np.int32),
        "VALID": np.array(True),
    }
    return Structure("EXT", {"QUALITY_NAMES": Structure("QUALITY_NAMES", names)})
