import pytest

from tests.support.paths import ROOT
from thetastream.bridge.files import read_password, read_rules
from thetastream.bridge.rules import Rule
from thetastream.errors import SetupError

RULE = '[[map]]\ntopic = "t"\nsensor = "s"\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_example_reads_the_same_however_it_is_saved(tmp_path, encoding, newline):
    text = (ROOT / "clients" / "examples" / "mqtt.toml").read_text()
    (tmp_path / "map").write_text(text, encoding, newline=newline)
    assert read_rules(tmp_path / "map") == [
        Rule("engines/+/exhaust", "o2-{1}", {"trim": "fuel.trim", "o2": "o2"}),
        Rule("engines/+/rpm", "o2-{1}", {"rpm": ""}, hold=True),
    ]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", r"needs one \[\[map\]\]"),
        ("[[map]", "not valid TOML"),
        ('broker = "b"\n' + RULE, '"broker" stands outside'),
        (RULE + RULE + "singal = 'x'", 'number 2: unknown key "singal"'),
        (RULE + "hold = 'yes'", "hold must be true or false"),
        (RULE + "fields = { a = 1 }", "fields must be a table"),
        (RULE + "signal = 'a'\nfields = {}", "not both"),
        ("[[map]]\ntopic = 't'", "sensor is missing"),
        (RULE + "# Düse", "line 4: this is not UTF-8"),
    ],
)
def test_mistake_in_a_map_is_named(tmp_path, text, cause):
    (tmp_path / "map").write_text(text, "cp1252")
    with pytest.raises(SetupError, match=cause):
        read_rules(tmp_path / "map")


def test_password_keeps_its_spaces_but_not_its_line_end(tmp_path):
    (tmp_path / "password").write_bytes(b"\xef\xbb\xbf two words \r\n")
    assert read_password(tmp_path / "password") == " two words "
