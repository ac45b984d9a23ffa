import pytest

from drengine.frontends.soap.envelope import Base64Decoder
from drengine.model.errors import BadRequestError


def decoded(text, cut):
    decoder = Base64Decoder("signal")
    decoder.feed(text[:cut])
    decoder.feed(text[cut:])
    return decoder.finish()


@pytest.mark.parametrize("cut", range(10))
def test_base64_means_the_same_wherever_the_network_cuts_it(cut):
    assert decoded("YWJj\nZA==", cut) == b"abcd"
    with pytest.raises(BadRequestError, match="signal is not valid base64"):
        decoded("YQ==YWJj", cut)
