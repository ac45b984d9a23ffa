"""Guards against an output that was named by mistake."""

from contextlib import suppress

from drengine.model.errors import BadParameterError, DrengineError


def spare_raw_data(out: str, memory_limit: int | None = None) -> None:
    """A wildcard with no output after it would make the last raw file the output."""
    from drengine import formats

    target, is_raw = formats.output_path(out), False
    with suppress(DrengineError):
        [earlier] = formats.read_input([target], formats.ReadLimits(memory_limit))
        is_raw = formats.is_irreplaceable(earlier)
    if is_raw:
        raise BadParameterError(
            f"{target} holds interferograms or calibration, and writing there would overwrite the "
            "input of a reduction; the output comes after the inputs"
        )
