"""The parameters of the recipe `spire`."""

from typing import Annotated, Literal

from drengine.model.parameters.kinds import Choice, Group, Real, declare


class Spire(Group):
    source: Annotated[Literal["extended", "point", "both"], Choice] = declare(
        "extended",
        "Calibrate as a brightness, or as a point source's flux in Jy. `both` adds the second to "
        "the first, for the unvignetted detectors.",
        "source_kind",
    )
    array: Annotated[Literal["slw", "ssw"] | None, Choice] = declare(
        None, "Reduce only the detectors of `slw` or of `ssw`. Unset: all."
    )
    radial_velocity: Real | None = declare(
        None,
        "The telescope's, away from the source, in km/s. Unset: the input's array of that name.",
    )
