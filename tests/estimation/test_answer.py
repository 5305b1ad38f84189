"""The sentence, the pictures and P(s = 1) row by row, against plants whose truth is known."""

import re

import numpy as np
import pytest
from scipy import signal, stats

from thetastream.estimation.answer import answer
from thetastream.estimation.definition import Definition
from thetastream.estimation.model import Model
from thetastream.estimation.observations import rows_of
from thetastream.estimation.probabilities import probabilities
from thetastream.estimation.wording import figure
from thetastream.sample import CUT, sample_log

COUNT = 3000
INTERVAL = re.compile(r"(\S+)(?: s| samples)? \(95% from (\S+) to (\S+)\)")


class Fitted:
    def __init__(self, definition, columns):
        self.model = Model(Definition.parse({"intercept": True} | definition))
        self.rows = self.rows_of(columns)
        self.live = self.model.advance(self.model.start(), self.rows)[0].live
        self.estimate = self.model.estimate(self.live)

    def rows_of(self, columns):
        return rows_of(self.model.layout, columns, None, None, None)

    def answer(self, **asked):
        return answer(self.model, self.live, self.rows, **asked)

    def probabilities(self, columns=None, **options):
        rows = self.rows if columns is None else self.rows_of(columns)
        return probabilities(self.model, self.live, rows, **options)


def named(*names):
    return [{"name": name} for name in names]


def plain(seed=0, switch=2.0, slope=1.0, count=COUNT):
    rng = np.random.default_rng(seed)
    u, v = rng.uniform(-2, 6, count), rng.normal(size=count)
    y = slope * (u - switch) + 0.3 * v + rng.normal(size=count)
    return {"v": v, "u": u, "s": (y <= 0) * 1, "y": y}


def thermostat():
    rng, s, states = np.random.default_rng(1), 0, []
    temp = 21 + 1.5 * np.sin(np.arange(COUNT) / 9) + 0.1 * rng.normal(size=COUNT)
    for seen in temp + 0.15 * rng.normal(size=COUNT):
        states.append(s := int(seen <= (21.5 if s else 20.5)))
    return {"temp": temp, "heating": np.array(states)}


def assert_states(text, *truths):
    """The text gives these figures, in this order, each to within 3.5 standard errors."""
    stated = [[float(x.replace(",", "")) for x in found] for found in INTERVAL.findall(text)]
    assert len(stated) == len(truths), text
    for (value, low, high), truth in zip(stated, truths, strict=True):
        assert low < value < high and abs(value - truth) < 0.9 * (high - low), text


def assert_gives_no_direction(found):
    assert not re.search("switches at|is higher|turns|It responds", found.sentence)


@pytest.fixture(scope="module")
def delayed():
    """A delay of 5 samples, then a time constant of 5. The switch point is 1."""
    rng, pole = np.random.default_rng(2), np.exp(-1 / 5)
    u = np.repeat(rng.normal(1, 1.5, COUNT // 6), 6)
    y = 2 * (signal.lfilter([0, 0, 0, 0, 0, 1 - pole], [1, -pole], u) - 1)
    s = (y + rng.normal(size=COUNT) <= 0) * 1
    definition = {"period": 0.5, "inputs": [{"name": "u", "dynamics": {"max_delay": 6}}]}
    return Fitted(definition, {"u": u, "s": s, "time": np.arange(COUNT) / 2}), stats.norm.cdf(-y)


@pytest.mark.parametrize("slope", [1, -1])
@pytest.mark.parametrize(
    ("output", "high_y", "low_y"),
    [
        ({"name": "s"}, "0", "1"),
        ({"name": "s", "invert": True}, "0", "1"),
        ({"name": "s", "words": {"rich": 0, "lean": 1}}, "rich", "lean"),
        ({"name": "y", "cut": 0}, "above 0", "at or below 0"),
        ({"name": "y", "cut": 0, "invert": True}, "above 0", "at or below 0"),
    ],
)
def test_sentence_gives_the_switch_and_its_direction_in_the_outputs_terms(
    slope, output, high_y, low_y
):
    found = Fitted({"inputs": named("v", "u"), "output": output}, plain(slope=slope)).answer()
    higher, lower = (high_y, low_y)[::slope]
    assert found.trust == "firm" and "switches at u = " in found.headline
    assert_states(found.sentence, 2)
    assert f"{higher} when u is higher, and {lower} when it is lower" in found.sentence
    assert "with v at its mean of" in found.sentence


def test_sentence_follows_the_input_and_the_values_asked_for():
    found = Fitted({"inputs": named("v", "u")}, plain()).answer(input="v", at={"u": 2.3})
    assert_states(found.sentence, -1)
    assert "That holds with u at 2.3." in found.sentence


def test_sentence_gives_the_delay_and_the_time_constant(delayed):
    found = delayed[0].answer()
    assert_states(found.sentence, 1, 2.5, 2.5)
    assert [response.input for response in found.pictures.responses] == ["u"]


def test_sentence_gives_both_ends_of_a_deadband_and_none_without_it():
    definition = {"inputs": named("temp"), "output": {"name": "heating"}}
    found = Fitted(definition, thermostat()).answer()
    assert found.trust == "none" and found.headline.startswith("These data cannot say")
    assert_states(found.sentence)
    definition["output"]["hysteresis"] = "estimate"
    found = Fitted(definition, thermostat()).answer()
    assert re.match("heating turns 1 when temp falls to .*, and 0 when it rises", found.sentence)
    assert_states(found.sentence, 20.5, 21.5)
    assert [line.label for line in found.pictures.curve.branches] == ["if it was 1", "if it was 0"]


@pytest.mark.parametrize(
    ("columns", "reason"),
    [
        (plain(count=5), "Only 5 observations"),
        (plain(slope=0), "No clear effect of u"),
        (plain(switch=7), "u has only been between"),
        (plain(switch=100), "has not changed"),
        (plain() | {"u": np.ones(COUNT)}, "No clear effect of u"),
    ],
)
def test_sentence_says_first_when_the_data_cannot_say(columns, reason):
    found = Fitted({"inputs": named("u")}, columns).answer()
    assert found.trust == "none" and reason in found.sentence
    assert re.match("These data cannot say|It is too early", found.sentence)
    assert_states(found.sentence)
    assert_gives_no_direction(found)


def test_the_luckiest_of_many_idle_inputs_gets_no_firm_answer():
    model, trusts = Model(Definition(dimension=8)), []
    for seed in range(60):
        rng = np.random.default_rng(seed)
        rows = rows_of(model.layout, rng.normal(size=(300, 8)), rng.integers(0, 2, 300), None, None)
        trusts.append(answer(model, model.advance(model.start(), rows)[0].live).trust)
    assert "firm" not in trusts and trusts.count("provisional") > 10


@pytest.mark.parametrize(("longest", "trust"), [(3, "none"), (30, "firm")])
def test_lags_that_end_before_the_response_does_give_no_firm_answer(longest, trust):
    inputs = [{"name": "trim", "lags": list(range(longest + 1))}, {"name": "load"}]
    found = Fitted({"inputs": inputs, "output": {"name": "o2", "cut": CUT}}, sample_log()).answer()
    assert (found.trust, "longest lag" in found.sentence) == (trust, trust != "firm")


@pytest.mark.parametrize(
    ("output", "threshold", "higher", "lower"),
    [
        ({}, 1, "0", "1 or more"),
        ({}, -1, "1 or less", "2"),
        ({"name": "level", "invert": True}, -1, "1 or more", "0"),
        ({"name": "y", "cut": [-1, 1]}, -1, "above -1", "at or below -1"),
    ],
)
def test_each_of_several_thresholds_has_its_own_answer(output, threshold, higher, lower):
    columns = plain()
    columns["s"] = (columns["y"] <= 1) * 1 + (columns["y"] <= -1)
    definition = {"inputs": named("u", "v"), "threshold": [-1, 1], "output": output}
    found = Fitted(definition, columns | {"level": 2 - columns["s"]}).answer(threshold=threshold)
    assert_states(found.sentence, 2 + threshold)
    assert f"mostly {higher} when u is higher, and {lower} when it is lower" in found.sentence
    for seen in found.pictures.curve.branches[0].observed:
        chance = stats.norm.cdf(2 + threshold - seen.value)
        assert stats.binomtest(round(seen.share * seen.count), seen.count, chance).pvalue > 1e-4


def test_a_full_stop_in_a_name_does_not_cut_the_reason_short():
    definition = {"inputs": named("u"), "output": {"name": "Temp. ok"}}
    found = Fitted(definition, plain() | {"Temp. ok": np.ones(COUNT)}).answer()
    assert "Temp. ok has not changed" in found.sentence


def test_a_doubt_comes_before_the_figure():
    found = Fitted({"inputs": named("u")}, plain()).answer(doubts=["Rows may be mixed."])
    assert found.sentence.startswith("This answer is provisional. Rows may be mixed. So far")
    assert_gives_no_direction(found)


@pytest.mark.parametrize(
    "definition",
    [
        {},
        {"dimension": 2, "intercept": False},
        {"inputs": named("u"), "threshold": [-1, 1], "noise": {"scale": "estimate"}},
        {"inputs": [{"name": "s", "lags": [1]}]},
        {"inputs": [{"name": "u", "lags": [0, 3]}], "period": 1, "memory": 100},
    ],
)
@pytest.mark.parametrize("count", [0, 1, 400])
def test_every_kind_of_sensor_has_an_answer_that_is_json(definition, count):
    columns = plain(count=max(count, 1)) | {"time": np.arange(max(count, 1))}
    fitted = Fitted(definition, columns | {"phi": np.column_stack([columns["u"], columns["v"]])})
    live = fitted.live if count else fitted.model.start().live
    found = answer(fitted.model, live, fitted.rows[:count])
    assert found.sentence.startswith(found.headline) and found.sentence.endswith(".")
    assert not re.search("NaN|Infinity|nan", found.model_dump_json() + repr(found))


def test_dots_are_the_shares_observed_and_lie_on_the_curve():
    columns = plain()
    [line] = (curve := Fitted({"inputs": named("u")}, columns).answer().pictures.curve).branches
    order = np.argsort(columns["u"])
    groups = np.split(order, np.cumsum([seen.count for seen in line.observed])[:-1])
    for seen, group in zip(line.observed, groups, strict=True):
        assert seen.value == pytest.approx(columns["u"][group].mean())
        assert seen.share == pytest.approx(columns["s"][group].mean())
    truth = stats.norm.cdf((2 - np.array(curve.values)) / np.hypot(1, 0.3))
    low, high = np.transpose(line.ci95)
    assert (abs(line.probability - truth) < 0.9 * (high - low)).all()


def test_dots_allow_for_the_delay(delayed):
    [line] = (curve := delayed[0].answer().pictures.curve).branches
    for seen in line.observed:
        chance = np.interp(seen.value, curve.values, line.probability)
        assert stats.binomtest(round(seen.share * seen.count), seen.count, chance).pvalue > 1e-4


def test_signals_are_the_latest_samples():
    columns = plain() | {"time": 1.7e9 + np.arange(COUNT)}
    fitted = Fitted({"inputs": named("v", "u"), "output": {"name": "y", "cut": 0}}, columns)
    shown = fitted.answer().pictures.signals
    latest = slice(-len(shown.time), None)
    assert (shown.unit, shown.time) == ("date", columns["time"][latest].tolist())
    assert shown.inputs == {name: columns[name][latest].tolist() for name in "uv"}
    assert (shown.s, shown.analogue) == tuple(columns[name][latest].tolist() for name in "sy")
    assert shown.probability == fitted.probabilities()[latest].tolist()


def test_probabilities_follow_lags_gaps_held_inputs_dither_and_the_noise_law():
    columns = plain() | {"dither": np.sin(np.arange(COUNT))}
    inputs = [{"name": "u", "lags": [0, 2]}, {"name": "v", "hold": True}]
    fitted = Fitted({"inputs": inputs, "noise": {"kind": "logistic", "scale": 2}}, columns)
    a, b, c, d = fitted.estimate.theta
    u, v, dither = columns["u"][:8], [np.nan, np.nan, np.nan, 1, np.nan, 2, 3, np.nan], 0.5
    s = [1, 1, 0, 1, "unavailable", 0, 1, 1]
    expected = np.full(8, np.nan)
    for k, held in ((3, 1), (7, 3)):
        expected[k] = stats.logistic.cdf(-(a + b * u[k] + c * u[k - 2] + d * held + dither) / 2)
    found = fitted.probabilities({"u": u, "v": v, "s": s, "dither": dither})
    np.testing.assert_allclose(found, expected)


def test_probabilities_with_a_period_are_those_of_each_rows_sample():
    columns = plain() | {"time": np.arange(COUNT)}
    fitted = Fitted({"inputs": named("u"), "period": 1, "max_gap": 10}, columns)
    a, b = fitted.estimate.theta
    # The second and third rows share a sample, the fifth is late, and the sixth ends a silence.
    time, u = [0, 0.9, 1.1, 4, 2, 100, 101], np.arange(7.0)
    found = fitted.probabilities({"u": u, "s": np.ones(7), "time": time})
    sampled = np.array([0, 2, 2, 3, np.nan, 5, 6])
    np.testing.assert_allclose(found, stats.norm.cdf(-a - b * sampled))


def test_probabilities_follow_a_plant_with_dynamics(delayed):
    fitted, truth = delayed
    found = fitted.probabilities()
    assert np.isnan(found[:5]).all() and not np.isnan(found[30:]).any()
    assert abs(found - truth)[30:].mean() < 0.02


def test_probabilities_with_hysteresis_follow_the_last_state_or_its_chance():
    columns = thermostat()
    output = {"name": "heating", "hysteresis": "estimate"}
    fitted = Fitted({"inputs": named("temp"), "output": output}, columns)
    truth = stats.norm.cdf((20.5 + columns["heating"][:-1] - columns["temp"][1:]) / 0.15)
    assert abs(fitted.probabilities()[1:] - truth).mean() < 0.01
    unseen = fitted.probabilities({"temp": [19, 21, 23, 21], "heating": 0}, has_outputs=False)
    np.testing.assert_allclose(unseen, [1, 1, 0, 0], atol=0.01)


def test_probabilities_never_pass_the_share_of_flips():
    definition = {"inputs": named("u"), "noise": {"flips": 0.05}}
    found = Fitted(definition, plain(count=500)).probabilities({"u": [-99, 99], "s": 0})
    np.testing.assert_allclose(found, [0.95, 0.05])


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (2.51234, 0.031, "2.512"),
        (12345.6, 310, "12,350"),
        (-0.0001, 0.31, "0.00"),
        (2.5, None, "2.5"),
        (2100.44, None, "2,100"),
        (0, None, "0"),
        (1.234e-9, 2e-11, "1.234e-09"),
    ],
)
def test_a_figure_ends_at_the_second_digit_of_its_error(value, error, text):
    assert figure(value, error) == text
