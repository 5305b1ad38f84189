from pathlib import Path

import pytest

from thetastream.bridge.address import Address
from thetastream.errors import SetupError


@pytest.mark.parametrize(
    ("url", "shown", "secure"),
    [
        ("broker", "broker:1883", False),
        ("tcp://broker:1884/", "broker:1884", False),
        ("mqtts://[::1]", "[::1]:8883", True),
    ],
)
def test_address_is_read(url, shown, secure):
    address = Address.parse(url)
    assert (str(address), address.tls is not None) == (shown, secure)


def test_credentials_in_the_url_are_used_and_never_shown():
    address = Address.parse("mqtt://gw:s%40cret@broker")
    assert (address.username, address.password) == ("gw", "s@cret")
    assert "cret" not in f"{address} {address!r}"


@pytest.mark.parametrize(
    ("url", "options", "cause"),
    [
        ("ws://gw:secret@broker:80", {}, "must look like"),
        ("mqtt://gw:secret@broker:port", {}, "must look like"),
        ("mqtt://a..b", {}, "must look like"),
        ("mqtt://broker/topic", {}, "must look like"),
        ("broker", {"password": "secret"}, "needs --username"),
        ("broker", {"ca": Path("ca.pem")}, "mqtts://"),
        ("mqtts://broker", {"ca": Path(__file__)}, "not a readable PEM"),
        ("mqtts://broker", {"cert": Path(__file__)}, "PEM certificate and its"),
        ("mqtts://broker", {"key": Path("key.pem")}, "needs --cert"),
    ],
)
def test_mistake_is_named_without_the_password(url, options, cause):
    with pytest.raises(SetupError, match=cause) as caught:
        Address.parse(url, **options)
    assert "secret" not in str(caught.value)
