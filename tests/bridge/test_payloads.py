import pytest

from thetastream.bridge.payloads import read_payload

BARE = {"o2": ""}


@pytest.mark.parametrize(
    ("payload", "signals", "expected"),
    [
        (b"ON", BARE, [{"o2": "ON"}]),
        (b" 0.71\r\n\0", BARE, [{"o2": 0.71}]),
        (b'"off"', BARE, [{"o2": "off"}]),
        (b"0", BARE, [{"o2": 0}]),
        ("0.71".encode("utf-16"), BARE, [{"o2": 0.71}]),
        (b'{"value": false, "unit": "V"}', BARE, [{"o2": False}]),
        (b'{"value": 1, "o2": 2}', BARE, [{"o2": 2}]),
        (b'{"a": {"b": [5, 6]}, "c.d": 7}', {"x": "a.b.1", "y": "c.d"}, [{"x": 6, "y": 7}]),
        (b"[5, 6]", {"x": "0", "y": "1"}, [{"x": 5, "y": 6}]),
        (b'[{"o2": 1}, {"o2": 0}]', {}, [{"o2": 1}, {"o2": 0}]),
        (b'{"o2": 1, "sensor": "other", "seq": 9, "skip": true}', {}, [{"o2": 1}]),
    ],
)
def test_payload_is_read(payload, signals, expected):
    assert read_payload(payload, signals) == expected


@pytest.mark.parametrize(
    ("payload", "signals", "cause"),
    [
        (b"", BARE, "empty"),
        (b"null", BARE, 'no value for "o2"'),
        (b'{"a": 1}', {"x": "a.b"}, 'no value for "a.b"'),
        (b'{"o2": ', BARE, "not valid JSON"),
        pytest.param(b"[" * 100_000, BARE, "not valid JSON", id="deep"),
        pytest.param(b"1" * 2_000_000, BARE, "larger than", id="large"),
        (b"ON", {}, "name its signal"),
        (b"1", {"sensor": ""}, "cannot name a signal"),
    ],
)
def test_unreadable_payload_is_named(payload, signals, cause):
    with pytest.raises(ValueError, match=cause):
        read_payload(payload, signals)
