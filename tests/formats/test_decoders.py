"""Whatever arrives, a decoder gives a batch or a refusal, and a refusal changes nothing."""

import gzip
import json
from contextlib import suppress
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.examples import NAMED, PAPER, paper_observations
from thetastream.errors import ThetastreamError
from thetastream.estimation.definition import Definition
from thetastream.formats.bodies import BINARY, Body, BodyReader, inflate
from thetastream.formats.lines import parse_lines
from thetastream.formats.messages import group_by_sensor, open_envelope, read_items
from thetastream.formats.numbering import UNNUMBERED
from thetastream.formats.questions import read_question
from thetastream.sensors.advance import Message, advance
from thetastream.sensors.ledger import Ledger
from thetastream.sensors.snapshot import parse_snapshot, snapshot_of, stored_of
from thetastream.sensors.stored import StoredSensor, changed_fields, model_of

quick = settings(max_examples=200, derandomize=True, deadline=None)
READER = BodyReader(max_rows=50, max_depth=8)
DEFINITIONS = [
    PAPER,
    NAMED,
    PAPER | {"threshold": [0, 1], "step": {"rule": "constant", "beta": 1e40}},
]
MODELS = [model_of(Definition.parse(definition)) for definition in DEFINITIONS]

records = st.sampled_from(MODELS).map(lambda model: StoredSensor(model, model.start(), Ledger()))
scalars = st.one_of(
    st.sampled_from([0, 1, 2, 0.5, "on", "1e999", "a", "\ud800", None, True, 10**400, 1e50]),
    st.floats(),
    st.text(max_size=3),
)
values = st.one_of(scalars, st.lists(scalars | st.lists(scalars, max_size=2), max_size=2))
names = "phi s trim rpm o2 threshold dither time producer seq skip sensor observations".split()
valid = {"phi": [1, 2], "s": 1, "trim": 1, "o2": 0.1, "sensor": "a"}
columns = {"phi": [[1, 2], [3, 4]], "s": [1, 0], "trim": [1, 2], "rpm": [1, 2], "o2": [0, 1]}
objects = st.builds(
    dict.__or__,
    st.sampled_from([{}, valid, columns, valid | {"producer": "a", "seq": 0}]),
    st.dictionaries(st.sampled_from(names), values, max_size=2),
)
documents = st.one_of(objects, st.lists(objects | values, max_size=3), values)


def apply(record, decode):
    before = changed_fields(None, record)
    after, [reply] = advance(record, [Message(decode, print, 0)], now=1e9, max_producers=4)
    assert changed_fields(None, record) == before
    if isinstance(reply, ThetastreamError):
        assert changed_fields(None, after.successor(left_out=record.left_out)) == before
        assert list(after.left_out.reasons)[-1] == reply.code
        assert 400 <= reply.status < 500
    else:
        after.model.check(after.state)
        assert np.isfinite(reply.theta).all()
        json.dumps(after.reading("a").estimate().model_dump(mode="json"), allow_nan=False)
    return after


def apply_body(record, data, content_type=""):
    return apply(record, partial(READER.read, Body(data, content_type, UNNUMBERED)))


@settings(quick, max_examples=600)
@given(records, documents)
def test_json_messages(record, document):
    apply_body(record, json.dumps(document).encode())


@quick
@given(records, st.lists(objects, max_size=3))
def test_messages_for_several_sensors(record, document):
    with suppress(ThetastreamError):
        items, numbering = open_envelope(document, UNNUMBERED, 50)
        for own in group_by_sensor(items, 50).values():
            apply(record, partial(read_items, own, numbering=numbering, max_rows=50))


@quick
@given(records, st.binary(max_size=60), st.sampled_from(["", BINARY, "text/csv; charset=x"]))
def test_arbitrary_bytes(record, data, content_type):
    apply_body(record, data, content_type)


@quick
@given(records, st.lists(st.tuples(st.floats(), st.floats(), st.sampled_from([0, 1, -1, 2.5]))))
def test_binary_rows(record, rows):
    apply_body(record, np.array(rows, "<f8").tobytes(), BINARY)


pieces = [
    "a ",
    "a,",
    "trim=1,o2=0.2",
    "phi0=1,phi1=2,s=1",
    *' ,=\\"\n\r#-',
    "9" * 19,
    "1",
    "é",
    "i",
]


@settings(quick, max_examples=400)
@given(records, st.lists(st.sampled_from(pieces), max_size=14))
def test_line_protocol(record, parts):
    lines = parse_lines("".join(parts).encode(), nanoseconds=1, max_rows=50)
    for points in lines.sensors.values():
        apply(record, lambda _, points=points: points)


@quick
@given(records, documents)
def test_questions(record, document):
    with suppress(ThetastreamError):
        signals, threshold, dither = read_question(document, record.model.layout)
        answer = record.model.predict(
            record.state.live, signals, threshold=threshold, dither=dither
        )
        assert 0 <= answer.probability <= 1


@quick
@given(st.binary(max_size=40), st.integers(0, 60), st.binary(max_size=3))
def test_gzip(data, cut, junk):
    packed = gzip.compress(data)
    assert inflate(packed + packed, 100) == data + data
    with suppress(ThetastreamError):
        assert len(inflate(packed[:cut] + junk, 20) or b"") <= 20


@pytest.fixture(scope="module")
def exported():
    body = {"producer": "a", "seq": 0, "observations": paper_observations(40)}
    record = apply_body(StoredSensor.new(MODELS[0], 100), json.dumps(body).encode())
    recorded = record.record.read(record.pages, record.layout)
    return snapshot_of("a", record, recorded).model_dump_json()


@pytest.mark.parametrize(("field", "value"), [("count", True), ("capacity", 10**30)])
def test_a_snapshot_whose_record_has_no_usable_size_is_refused(exported, field, value):
    document = json.loads(exported)
    document["record"][field] = value
    with pytest.raises(ThetastreamError, match=field):
        stored_of(parse_snapshot(document))


@settings(quick, max_examples=400)
@given(data=st.data(), value=values | st.integers(-5, 5000))
def test_a_snapshot_with_any_one_value_changed(exported, data, value):
    document = holder = json.loads(exported)
    while True:
        key = data.draw(
            st.sampled_from(list(holder) if isinstance(holder, dict) else range(len(holder)))
        )
        if not (
            isinstance(holder[key], dict | list) and holder[key] and data.draw(st.integers(0, 9))
        ):
            break
        holder = holder[key]
    holder[key] = value
    try:
        record = stored_of(parse_snapshot(document))
    except ThetastreamError:
        return
    record.reading("a").estimate()
    record.model.history(record.state)
    apply_body(record, json.dumps(paper_observations(50)).encode())
