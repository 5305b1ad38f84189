"""What a notebook shows of an estimator: its summary, its pictures and its predictions."""

import io
import re
import sys
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from matplotlib import pyplot
from scipy.stats import norm

from thetastream import Estimator, InvalidInputError, InvalidRowError, ThetastreamError, sample_log

LOG = sample_log()
STATIC = {
    "intercept": True,
    "inputs": [{"name": "trim"}, {"name": "load"}],
    "output": {"name": "o2", "cut": 0.45},
}
LAGGED = STATIC | {"inputs": [{"name": "trim", "lags": [5, 10]}, {"name": "load"}]}
DYNAMIC = STATIC | {"inputs": [{"name": "trim", "dynamics": {}}, {"name": "load"}], "period": 0.1}
HOSTILE = r"<img src=x onerror=alert(1)> $\frac{a$ &amp;"
each_library = pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])


def fitted(definition, log=LOG):
    estimator = Estimator(definition)
    estimator.update(log)
    return estimator


@pytest.fixture(scope="module")
def dynamic():
    return fitted(DYNAMIC)


@pytest.fixture(autouse=True)
def no_open_figures():
    yield
    pyplot.close("all")


def figures_of(text, name):
    return [float(x) for x in re.search(rf"^{re.escape(name)}  +(.*)", text, re.M)[1].split()]


def test_an_estimate_prints_as_a_table_of_its_figures(dynamic):
    estimate = dynamic.estimate()
    text, delay = str(estimate), estimate.responses["trim"].delay
    assert text == repr(estimate)
    assert text.startswith("2,999 observations, converged\n")
    assert max(map(len, text.splitlines())) <= 80
    for name, *truth in (
        ("load", estimate.theta[2], estimate.stderr[2], *estimate.ci95[2]),
        ("delay of trim", delay.value, delay.stderr, *delay.ci95),
    ):
        assert figures_of(text, name) == pytest.approx(truth, abs=truth[1] / 20)


def test_an_estimator_prints_its_answer_first_and_knows_its_units(dynamic):
    text = " ".join(str(dynamic).split())
    assert text.startswith(dynamic.answer().sentence)
    assert "delay of trim (s)" in text
    assert "Here s = 1 when o2 is at or below 0.45." in text
    assert dynamic.answer("load", {"trim": 2}).switch_point.value == pytest.approx(40, abs=2)


def test_what_is_not_known_and_what_is_wrong_are_printed():
    assert re.search(r"trim +0( +unknown){3}", str(Estimator(STATIC).estimate()))
    stuck = fitted(STATIC, LOG | {"o2": 0.9}).estimate()
    assert "Warning (saturated_output)" in str(stuck)


@pytest.mark.parametrize("invert", [False, True])
def test_the_signs_read_as_the_summary_says(invert):
    estimator = fitted(STATIC | {"output": STATIC["output"] | {"invert": invert}})
    text, frame = " ".join(str(estimator).split()), pd.DataFrame(LOG)
    assert "as in statsmodels, has the opposite signs" in text
    s = frame.o2 > 0.45 if "s = 1 when o2 is above 0.45" in text else frame.o2 <= 0.45
    probit = sm.Probit(s, sm.add_constant(frame[["trim", "load"]])).fit(disp=0)
    assert estimator.theta == pytest.approx(-probit.params.to_numpy(), rel=0.02)


def test_a_hostile_name_stays_text_in_html_and_in_pictures():
    inputs = [{"name": HOSTILE, "lags": [5, 10]}]
    estimator = fitted(STATIC | {"inputs": inputs}, LOG | {HOSTILE: LOG["trim"]})
    for shown in (estimator, estimator.estimate()):
        page = ElementTree.fromstring(shown._repr_html_())
        assert {tag.tag for tag in page.iter()} == set("div p table thead tbody tr th td".split())
        assert f"{HOSTILE}[-5]" in [cell.text for cell in page.iter("th")]
    estimator.plot().savefig(io.BytesIO(), dpi=20)  # As mathematics, the name would not parse.


def lines_of(figure):
    return {axes.get_title("left") or axes.get_ylabel(): axes.lines for axes in figure.get_axes()}


def test_the_pictures_show_what_the_estimator_computes(dynamic):
    figure = dynamic.plot(at={"load": 40})
    lines = lines_of(figure)
    assert figure.get_suptitle().startswith("o2 switches at trim = ")
    curve, observed, switch = lines["Switching curve"]
    trim, chance = curve.get_xydata()[30]
    assert chance == pytest.approx(dynamic.predict({"trim": trim, "load": 40}).probability)
    assert np.interp(observed.get_xdata(), *curve.get_data()) == pytest.approx(
        observed.get_ydata(), abs=0.15
    )
    assert switch.get_xdata()[0] == dynamic.switch_point("trim", {"load": 40}).value
    [response] = lines["Response to a step of 1 in trim"]
    assert response.get_ydata().tolist() == dynamic.response("trim").response
    assert lines["chance"][0].get_ydata()[-100:] == pytest.approx(dynamic.probabilities(LOG)[-100:])


def test_the_observations_pictured_are_those_given_or_recorded():
    def last_load(figure):
        return lines_of(figure)["load"][0].get_ydata()[-2:].tolist()

    recording, log = Estimator(STATIC | {"record": 500}), pl.DataFrame(LOG)
    for part in (log[:999], log[999:1000]):
        recording.update(part)
    assert last_load(recording.plot()) == LOG["load"][998:1000]
    assert last_load(recording.plot(log[:300])) == LOG["load"][298:300]
    with pytest.raises(InvalidInputError, match="o2 is missing"):
        recording.plot(log.drop("o2"))


@pytest.mark.parametrize(
    ("definition", "log"),
    [
        (STATIC, {"trim": [], "load": [], "o2": []}),
        (STATIC | {"inputs": []}, LOG),
        (STATIC | {"output": STATIC["output"] | {"hysteresis": "estimate"}}, LOG),
        (LAGGED | {"period": 0.1}, LOG | {"time": np.array(LOG["time"]) + 1.8e9}),
    ],
    ids=["empty", "no input", "hysteresis", "dates"],
)
def test_every_kind_of_sensor_is_drawn_under_its_answer(definition, log):
    estimator = fitted(definition, log)
    figure = estimator.plot()
    figure.savefig(io.BytesIO(), dpi=20)
    assert figure.get_suptitle().split()[:4] == estimator.answer().sentence.split()[:4]


def test_without_matplotlib_plot_says_what_to_install(dynamic, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ThetastreamError, match="pip install matplotlib"):
        dynamic.plot()


@each_library
@pytest.mark.parametrize("dropped", [(), ("o2", "time")], ids=["whole", "inputs alone"])
def test_probabilities_equal_scipys_row_by_row(frame, dropped):
    estimator, table = fitted(LAGGED), pd.DataFrame(LOG)
    before, table.loc[100, "load"] = estimator.save(), np.nan
    phi = np.column_stack([np.ones(3000), table.trim.shift(5), table.trim.shift(10), table.load])
    expected = norm.cdf(-phi @ estimator.theta)
    expected[100:111] = np.nan
    found = estimator.probabilities(frame(table.drop(columns=list(dropped)).to_dict("list")))
    np.testing.assert_allclose(found, expected, rtol=1e-9)
    assert estimator.save() == before


def test_probabilities_of_a_ready_made_regressor():
    phi, estimator = np.column_stack([LOG["trim"], LOG["load"]]), Estimator({"dimension": 2})
    estimator.update(phi, np.array(LOG["o2"]) <= 0.45)
    expected = norm.cdf(0.5 - phi @ estimator.theta)
    assert estimator.probabilities(phi, threshold=0.5) == pytest.approx(expected)


@each_library
def test_predict_answers_each_row_of_a_frame_as_it_would_alone(frame, dynamic):
    points = {"trim": [0, 2, 4], "load": [30.0, 40.0, 50.0], "note": ["a", "b", "c"]}
    alone = [dynamic.predict({"trim": 2 * k, "load": 30 + 10 * k}) for k in range(3)]
    assert dynamic.predict(frame(points)) == alone
    assert dynamic.predict(pd.DataFrame(points).iloc[1]) == alone[1]
    with pytest.warns(UserWarning, match="for a log, use probabilities"):
        assert dynamic.predict(frame(points | {"o2": [0.1] * 3})) == alone
    with pytest.raises(InvalidRowError, match="row 1: load is missing"):
        fitted(STATIC).predict(frame(points | {"load": [1.0, None, 2.0]}))


@pytest.mark.parametrize(
    ("columns", "said"),
    [
        ({"time": [0, 1], "trim": [1, 2]}, "load is missing"),
        ({"trim": [1, 2], "load": [1, 2]}, "time is missing"),
        ({"time": [0, 1], "trim": [1, np.inf], "load": [1, 2]}, "row 1: trim must be a finite"),
    ],
)
def test_probabilities_refuse_what_they_cannot_use(columns, said, dynamic):
    with pytest.raises(InvalidInputError, match=said):
        dynamic.probabilities(columns)
