import json

import pytest

from tests.support.tables import OXYGEN
from thetastream.cli.fitting.definition_flags import DefinitionFlags
from thetastream.errors import InvalidInputError
from thetastream.estimation.definition import Definition


def saved(tmp_path, content):
    path = tmp_path / "sensor.json"
    path.write_bytes(content if isinstance(content, bytes) else json.dumps(content).encode())
    return path


@pytest.mark.parametrize(
    ("flags", "document"),
    [
        ({"inputs": ["trim:0-1", "rpm"], "output": "o2", "cut": "0.45"}, OXYGEN),
        (
            {"inputs": ["a:b", "c:d:1,3-4"], "hold": ["a:b"], "intercept": False, "invert": True},
            {
                "inputs": [{"name": "a:b", "hold": True}, {"name": "c:d", "lags": [1, 3, 4]}],
                "output": {"invert": True},
            },
        ),
        (
            {"dimension": 2, "threshold": "-1,1", "scale": "estimate", "memory": 500.0},
            {"dimension": 2, "threshold": [-1, 1], "noise": {"scale": "estimate"}, "memory": 500},
        ),
        (
            {"dimension": 2, "rule": "constant", "beta": 20.0, "k0": 20, "theta0": "1,1"},
            {"dimension": 2, "step": {"rule": "constant", "beta": 20, "k0": 20}, "theta0": [1, 1]},
        ),
        (
            {"dimension": 1, "rule": "adaptive", "delta": 1.0, "bound": 2.0, "margin": 3.0},
            {"dimension": 1, "step": {"rule": "adaptive", "delta": 1, "bound": 2, "margin": 3}},
        ),
        (
            {"dimension": 1, "noise": "uniform", "scale": "2", "dither_scale": 0.5},
            {"dimension": 1, "noise": {"kind": "uniform", "scale": 2, "dither_scale": 0.5}},
        ),
    ],
)
def test_flags_spell_a_definition(flags, document):
    assert DefinitionFlags(**flags).definition() == Definition.parse(document)


def test_no_flags_give_no_definition():
    assert DefinitionFlags().definition() is None


def test_flags_override_the_file(tmp_path):
    before = {"noise": {"kind": "student_t", "df": 3, "scale": 2}}
    path = saved(tmp_path, OXYGEN | before | {"step": {"rule": "constant", "beta": 2}})
    flags = DefinitionFlags(config=path, noise="laplace", rule="newton", cut="0.5")
    after = {"noise": {"kind": "laplace", "scale": 2}, "output": {"name": "o2", "cut": 0.5}}
    assert flags.definition() == Definition.parse(OXYGEN | after)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"inputs": ["trim:3-0"]}, "write the lags as"),
        ({"inputs": ["trim:"]}, "write the lags as"),
        ({"inputs": ["trim:0-999999999"]}, "of them at most"),
        ({"inputs": ["trim"], "hold": ["rpm"]}, '"rpm", which is not an input'),
        ({"inputs": ["trim"], "cut": "nan"}, "--cut must be a finite number"),
        ({"inputs": ["trim"], "beta": 2.0}, "choose one with --rule"),
        ({"inputs": ["trim"], "noise": "student_t"}, "needs df"),
        ({"output": "o2"}, "need --input"),
    ],
)
def test_wrong_flags_are_explained(flags, message):
    with pytest.raises(InvalidInputError, match=message):
        DefinitionFlags(**flags).definition()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_definition_file_in_any_unicode_encoding(tmp_path, encoding):
    path = saved(tmp_path, '{\r\n"inputs": [{"name": "Öl °C"}]}'.encode(encoding))
    assert DefinitionFlags(config=path).definition().names == ["Öl °C"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b'{\r"dimension": 2,\r}', "line 3, column 1: not JSON"),
        (b'{\n"inputs": [{"name": "\xd6l"}]}', "line 2 is not UTF-8"),
        (b'{"dimension": 2, "dimension": 3}', '"dimension" is given twice'),
        (b'{"dimension": 2, "treshold": 3}', "treshold: unknown field"),
        (b"[1]", "one JSON object"),
        (b"[" * 5000, "nested too deeply"),
    ],
    ids=range(7),
)
def test_wrong_definition_file_is_explained(tmp_path, content, message):
    with pytest.raises(InvalidInputError, match=rf"sensor\.json: .*{message}"):
        DefinitionFlags(config=saved(tmp_path, content)).definition()


def test_what_may_be_a_decimal_comma_is_pointed_out(capsys):
    assert DefinitionFlags(inputs=["u"], threshold="0,45").definition().thresholds == [0, 45]
    assert "for one, write 0.45" in capsys.readouterr().err
