"""Samples in several lines give what the same samples give as JSON, wherever requests end."""

import json
import random

import msgspec
import numpy as np
import pytest

from tests.support.engine import LAGGED, readings
from thetastream.errors import InvalidRowError
from thetastream.estimation.definition import Definition
from thetastream.estimation.model import Model
from thetastream.formats.bodies import Body, BodyReader
from thetastream.formats.lines import parse_lines
from thetastream.formats.numbering import UNNUMBERED
from thetastream.sensors.advance import Message, advance
from thetastream.sensors.joining import MOST_WAITING
from thetastream.sensors.ledger import Ledger
from thetastream.sensors.stored import StoredSensor, changed_fields, decode_stored, model_of

PLAIN = LAGGED | {"inputs": [{"name": "trim", "lags": [0, 1]}, {"name": "rpm"}]}
HELD = LAGGED | {"inputs": [entry | {"hold": True} for entry in PLAIN["inputs"]]}
EVERY_KIND = pytest.mark.parametrize("definition", [PLAIN, LAGGED, HELD])


class Sensor:
    """Goes through its stored form after each request."""

    def __init__(self, definition):
        model = model_of(Definition.parse(definition))
        self.record = StoredSensor(model, model.start(), Ledger())

    def write(self, *requests):
        for lines in requests:
            parsed = parse_lines("\n".join(lines).encode(), nanoseconds=10**9, max_rows=10**5)
            self._apply(lambda _, points=parsed.sensors["m"]: points)
        return self

    def post(self, rows):
        body = Body(json.dumps(rows).encode(), "", UNNUMBERED)
        return self._apply(lambda layout: BodyReader(10**5, 8).read(body, layout))

    def _apply(self, decode):
        messages = [Message(decode, print, 0)]
        after, [self.reply] = advance(self.record, messages, now=1e9, max_producers=4)
        words = changed_fields(None, after)
        fields = dict(zip(words[::2], words[1::2], strict=True))
        self.record = decode_stored("m", fields | {b"versions": bytes(16)})
        return self

    @property
    def outcome(self):
        estimate = self.record.reading("m").estimate()
        return estimate.count, estimate.theta

    @property
    def left_out(self):
        return {reason: seen.count for reason, seen in self.record.left_out.reasons.items()}


def line(time, **fields):
    values = ",".join(f"{name}={value!r}" for name, value in fields.items())
    return f"m,id={next(iter(fields))} {values} {time}"


def one_a_signal(rows, *, order=None, step=1, draw=None):
    lines = []
    for k, row in enumerate(rows):
        own = [line(k // step, **{name: row[name]}) for name in order or row if name in row]
        lines += draw.sample(own, len(own)) if draw else own
    return lines


def cut(lines, size):
    return [lines[start : start + size] for start in range(0, len(lines), size)]


@EVERY_KIND
@pytest.mark.parametrize("size", [1, 2, 7, 1000])
def test_lines_come_in_any_order_among_others_and_requests_end_anywhere(definition, size):
    rows = readings(40)
    lines = one_a_signal([row | {"other": 5} for row in rows], draw=random.Random(size))
    requests = cut(lines, size)
    sensor = Sensor(definition).write(*requests)
    assert sensor.outcome == Sensor(definition).post(rows).outcome
    assert (sensor.left_out, sensor.record.left_out.waiting) == ({}, 0)
    retried = Sensor(definition).write(*(twice for r in requests for twice in (r, r)))
    assert retried.outcome == sensor.outcome
    assert retried.left_out == {"stale_timestamp": len(lines)}


@pytest.mark.parametrize("seed", range(30))
def test_any_stream_in_time_order_gives_one_result_wherever_requests_end(seed):
    draw, lines = random.Random(seed), []
    for time in range(40):
        for _ in range(draw.randint(0, 4)):
            names = draw.sample(["trim", "rpm", "o2", "other", "dither"], draw.choice([1, 1, 2, 3]))
            values = {name: "x" if draw.random() < 0.03 else draw.random() for name in names}
            lines.append(line(time, **values))
    definition = draw.choice([PLAIN, LAGGED, HELD])
    whole, *others = (Sensor(definition).write(*cut(lines, size)) for size in (999, 1, 3))
    for other in others:
        assert (other.outcome, other.left_out) == (whole.outcome, whole.left_out)


@EVERY_KIND
def test_a_line_that_holds_the_whole_sample_counts_at_once(definition):
    sensor = Sensor(definition)
    for k, row in enumerate(readings(5)):
        assert sensor.write([line(k, **row)]).outcome[0] == k


@pytest.mark.parametrize("size", [1, 1000])
def test_a_held_input_in_some_polls_only_goes_with_its_own_poll(size):
    rows = [
        r if k % 5 == 2 else {"trim": r["trim"], "o2": r["o2"]} for k, r in enumerate(readings(43))
    ]
    lines = one_a_signal(rows, order=["o2", "trim", "rpm"])
    assert Sensor(LAGGED).write(*cut(lines, size)).outcome == Sensor(LAGGED).post(rows).outcome


def test_nothing_waits_long_for_a_held_input_that_comes_at_its_own_times():
    sensor, rows = Sensor(LAGGED).write([line(0, rpm=2)]), []
    for k, row in enumerate(readings(6), 1):
        rows.append({"trim": row["trim"], "o2": row["o2"]})
        assert sensor.write([line(k, **rows[-1])]).outcome[0] == k - 1
    assert sensor.outcome == Sensor(LAGGED).post([{"rpm": 2}, *rows]).outcome


def test_a_held_input_by_line_protocol_serves_an_output_by_json():
    rows = [{"trim": 1, "o2": 0.1}, {"trim": 2, "o2": 0.9}]
    sensor = Sensor(LAGGED).write([line(0, rpm=2)]).post(rows)
    assert sensor.outcome == Sensor(LAGGED).post([{"rpm": 2}, *rows]).outcome


def test_a_held_value_dated_ahead_does_not_come_back():
    rows = [{"trim": row["trim"], "o2": row["o2"]} for row in readings(20)]
    requests = [[line(10, rpm=7)], [line(-1, rpm=2)], *([line(k, **r)] for k, r in enumerate(rows))]
    expected = Sensor(LAGGED).post([{"rpm": 2}, *rows]).outcome
    assert Sensor(LAGGED).write(*requests).outcome == expected


def from_two_gateways(rows, first, second):
    """Each flushes ten polls at a time."""
    parts = [
        [line(k, **{name: row[name] for name in names}) for k, row in enumerate(rows)]
        for names in (first, second)
    ]
    return [request for pair in zip(*(cut(p, 10) for p in parts), strict=True) for request in pair]


@pytest.mark.parametrize(
    ("definition", "first", "second"),
    [
        (PLAIN, ["o2"], ["trim", "rpm"]),
        (PLAIN, ["trim", "rpm"], ["o2"]),
        (HELD, ["trim", "rpm"], ["o2"]),
    ],
)
def test_inputs_and_output_may_come_from_two_gateways(definition, first, second):
    rows = readings(50)
    sensor = Sensor(definition).write(*from_two_gateways(rows, first, second))
    assert (sensor.outcome, sensor.left_out) == (Sensor(definition).post(rows).outcome, {})


def test_held_inputs_that_trail_the_output_are_reported_and_then_waited_for():
    rows = readings(50)
    sensor = Sensor(HELD).write(*from_two_gateways(rows, ["o2"], ["trim", "rpm"]))
    assert sensor.left_out == {"late_line": 10, "no_reading": 10}
    assert (
        sensor.outcome
        == Sensor(HELD).post([{"trim": rows[9]["trim"], "rpm": rows[9]["rpm"]}, *rows[10:]]).outcome
    )


def test_held_inputs_too_far_ahead_of_the_output_are_reported():
    rows = readings(MOST_WAITING + 50)
    inputs = [line(k, trim=row["trim"], rpm=row["rpm"]) for k, row in enumerate(rows)]
    outputs = [line(k, o2=row["o2"]) for k, row in enumerate(rows)]
    assert Sensor(HELD).write(inputs, outputs).left_out["late_line"] >= 49


@pytest.mark.parametrize("size", [1, 4, 1000])
@pytest.mark.parametrize("order", [["o2", "trim", "rpm"], ["trim", "rpm", "o2"]])
def test_samples_may_share_a_coarse_timestamp_although_their_bits_repeat(order, size):
    rows = readings(60)
    lines = one_a_signal(rows, order=order, step=10)
    assert Sensor(PLAIN).write(*cut(lines, size)).outcome == Sensor(PLAIN).post(rows).outcome


def test_a_ready_made_regressor_and_a_threshold_may_come_in_parts():
    definition, draw = {"dimension": 2}, random.Random(0)
    rows = [{"threshold": draw.random(), "s": k % 2, "phi_1": k, "phi0": 1} for k in range(20)]
    lines = one_a_signal(rows[:1]) + one_a_signal(rows, draw=draw)[4:]
    assert Sensor(definition).write(*cut(lines, 1)).outcome == Sensor(definition).post(rows).outcome


def test_a_sample_whose_line_never_comes_is_a_gap_and_is_reported():
    rows = readings(10)
    lines = one_a_signal(rows)
    del lines[15]
    sensor = Sensor(PLAIN).write(lines)
    assert sensor.outcome[0] == 7
    assert sensor.left_out == {"incomplete_sample": 1}
    assert sensor.reply.problems == {16: "trim is missing"}


def test_the_backlog_is_bounded():
    sensor = Sensor(PLAIN).write([line(k, trim=k / 7) for k in range(1000)])
    assert sensor.left_out == {"incomplete_sample": 1000 - MOST_WAITING}
    assert sensor.record.left_out.waiting_for == ["o2", "rpm"]
    assert len(msgspec.msgpack.encode(sensor.record.recent_lines)) < 14_000


@pytest.mark.parametrize(("values", "lost"), [([1, 666, 2], 1), ([666, 1, 666], 3)])
def test_a_row_that_the_kernel_refuses_costs_no_later_request(values, lost, monkeypatch):
    advance_rows = Model.advance

    def overflow_at_666(model, state, rows, ends):
        for row in np.flatnonzero(rows[:, 0] == 666):
            raise InvalidRowError(int(row), "phi[0]", "is so large that the update overflows")
        return advance_rows(model, state, rows, ends)

    monkeypatch.setattr(Model, "advance", overflow_at_666)
    sensor = Sensor({"dimension": 1}).write([line(0, phi0=values[0])])
    sensor.write([line(0, s=1), *(line(k, phi0=values[k], s=0) for k in (1, 2))])
    assert sensor.left_out == {"invalid_line": lost}
    assert sensor.write([line(9, phi0=1, s=0)]).outcome[0] == 4 - lost
