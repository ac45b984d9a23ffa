import pytest

from drengine import Parameters
from drengine.model.errors import BadParameterError


def test_java_names_any_case_and_text_values():
    parameters = Parameters.parse(
        {"PCFSIZE_H": "80", "deglitching_flag": "2.0", "band": "4, 16", "Apodization": "Hann"}
    )
    assert (parameters.pcf_half_length, parameters.deglitch) == (80, 2)
    assert (parameters.band, parameters.apodization) == ((4, 16), "hann")


def test_updates_lie_over_earlier_values_and_none_restores_a_default():
    updated = Parameters.parse({"dsSize": 200, "zero_fill": 2}).updated(
        {"zero_fill": None, "phase": "mertz"}
    )
    assert (updated.ds_length, updated.zero_fill, updated.phase) == (200, 1, "mertz")


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"dsSize": "many"}, "dsSize must be an integer, not 'many'"),
        ({"ssSize": 1.5}, "ssSize must be an integer"),
        ({"zero_fill": True}, "zero_fill must be a number"),
        ({"zero_fill": 0}, "zero_fill must be greater than or equal to 1"),
        ({"weight_limit": "nan"}, "weight_limit must be a finite number"),
        ({"band": "16,4"}, "band must be LOW,HIGH"),
        ({"phase": "merz"}, "phase must be one of forman, mertz"),
        ({"apodisation": "hann"}, "the nearest is apodization"),
        ({"dsSize": 100, "ds_length": 200}, "dsSize and ds_length are the same parameter"),
    ],
)
def test_mistakes_are_named(values, message):
    with pytest.raises(BadParameterError, match=message):
        Parameters.parse(values)


@pytest.mark.parametrize("name", ["dsSize", "deglitch", "memory_limit"])
def test_an_integer_that_no_reply_could_carry_is_refused(name):
    with pytest.raises(BadParameterError, match="at most 15 digits"):
        Parameters.parse({name: 10**30})
