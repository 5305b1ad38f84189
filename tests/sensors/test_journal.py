"""A sensor that is stored as a checkpoint and a journal is the same sensor, and writes little."""

from functools import partial

import numpy as np
import pytest

from tests.support.service import Service
from thetastream import Definition, Estimator
from thetastream.errors import UnreadableStateError
from thetastream.formats.batch import Batch
from thetastream.sensors.advance import Message, advance
from thetastream.sensors.journal import HEADER, NO_ENTRIES, SLOTS
from thetastream.sensors.stored import (
    StoredSensor,
    changed_fields,
    decode_stored,
    model_of,
    write_of,
)
from thetastream.store.states import Writer, key_of

WIDE = {"dimension": 8}
NAMED = {"intercept": True, "inputs": [{"name": "u", "lags": [0, 1, 2]}, {"name": "v"}]}
KINDS = {
    "wide": WIDE,
    "memory": WIDE | {"memory": 50},
    "period": NAMED | {"period": 0.7},
    "scalar": NAMED | {"step": {"rule": "adaptive"}},
    "control": NAMED | {"control": {"input": "u", "goal": "hold", "limits": [-3, 3]}},
    "dynamic": {"inputs": [{"name": "u", "dynamics": {"order": 1}}, {"name": "v"}]},
}


def signals_and_s(count, width):
    random = np.random.default_rng(0)
    signals = random.standard_normal((count, width))
    return signals, 1.0 * (signals.sum(axis=1) / width**0.5 <= random.standard_normal(count))


class Hash:
    """A sensor's fields, written as the commit loop writes them."""

    def __init__(self, definition, count):
        self.model, self._writer = model_of(Definition.parse(definition)), Writer()
        layout = self.model.layout
        self.rows = layout.blank(count)
        signals, s = signals_and_s(count, layout.s_column)
        self.rows[:, : layout.s_column], self.rows[:, layout.s_column] = signals, s
        self.rows[:, layout.time_column] = 1e9 + np.arange(count)
        self.fields = {b"versions": self._writer.next_version()}
        self._store(changed_fields(None, StoredSensor.new(self.model, 5000)))
        self.cached = self.read()

    def read(self):
        return decode_stored("a", self.fields)

    def commit(self, *batches):
        """Returns the bytes written."""
        messages = [Message(partial(lambda rows, _: Batch(rows), b), print, 0) for b in batches]
        new, _ = advance(self.cached, messages, now=self.cached.updated_at + 1, max_producers=1)
        write = write_of("a", self.cached, new, self._writer.next_version())
        self.cached, self.fields[b"versions"] = new, write.version
        return self._store(write.fields)

    def _store(self, words):
        self.fields |= zip(words[::2], words[1::2], strict=True)
        return sum(map(len, words))


@pytest.mark.parametrize("definition", KINDS.values(), ids=KINDS)
def test_after_every_commit_the_store_gives_the_state_of_all_rows(definition):
    stored, random, journals = Hash(definition, 700), np.random.default_rng(1), 0
    refused = np.full_like(stored.rows[:1], np.inf)
    for rows in np.split(stored.rows, np.unique(random.integers(1, 700, 400))):
        with_refusal = [[refused], [rows, refused], [rows[:0]]][random.integers(3)]
        batches = [rows] if random.random() < 0.9 else with_refusal
        stored.commit(*batches)
        if batches[0] is not rows:
            stored.commit(rows)
        read = stored.read()
        assert all(map(np.array_equal, read.state, stored.cached.state))
        assert read.updated_at == stored.cached.updated_at
        journals += bool(read.journal.entries)
        if random.random() < 0.1:
            stored.cached = read  # Another worker goes on.
    whole, _ = stored.model.advance(stored.model.start(), stored.rows)
    assert all(map(np.array_equal, stored.read().state, whole))
    assert journals > 100


@pytest.fixture(autouse=True)
def on_a_quick_machine(monkeypatch):
    monkeypatch.setattr("thetastream.sensors.journal._LONGEST_REPLAY", 1e9)


def test_a_young_sensor_writes_little_for_one_row():
    stored = Hash(WIDE, 1500)
    stored.commit(stored.rows[:1000])
    assert np.mean([stored.commit(row[None]) for row in stored.rows[1000:]]) < 3500
    assert sum(array.nbytes for array in stored.cached.state) > 100_000


def test_rows_that_took_long_are_not_left_to_readers(monkeypatch):
    stored = Hash(WIDE, 1001)
    stored.commit(stored.rows[:1000])
    monkeypatch.setattr("thetastream.sensors.journal._LONGEST_REPLAY", 0.0)
    stored.commit(stored.rows[1000:])
    assert stored.fields[HEADER] == NO_ENTRIES


def test_a_batch_leaves_no_journal():
    stored = Hash(WIDE, 1500)
    stored.commit(stored.rows[:1000])
    stored.commit(stored.rows[1000:1001])
    assert stored.fields[HEADER] != NO_ENTRIES
    stored.commit(stored.rows[1001:])
    assert stored.fields[HEADER] == NO_ENTRIES


@pytest.mark.parametrize("name", [HEADER, SLOTS[0], SLOTS[1]])
@pytest.mark.parametrize("damage", ["lost", "changed", "older"])
def test_a_damaged_journal_is_never_read_as_an_earlier_state(name, damage):
    stored = Hash(WIDE, 1010)
    stored.commit(stored.rows[:1000])
    stored.commit(stored.rows[1000:1001])
    older = stored.fields[SLOTS[0]]
    for row in stored.rows[1001:]:
        stored.commit(row[None])
    assert len(stored.cached.journal.entries) == 10
    wrong = {"lost": b"", "changed": b"x" + stored.fields[name][1:], "older": older}
    stored.fields[name] = wrong[damage]
    with pytest.raises(UnreadableStateError):
        stored.read()


def test_every_route_of_another_replica_sees_the_rows_in_the_journal(
    replica, shared_store, tmp_path
):
    phi, s = signals_and_s(1005, 8)
    sensor, library = replica.create(WIDE), Estimator(WIDE)
    library.update(phi, s)
    replica.post(sensor, {"phi": phi[:1000].tolist(), "s": s[:1000].tolist()})
    with Service(tmp_path, redis_url=shared_store.url) as other:
        for at, service in enumerate([replica, other, other, replica, replica], 1000):
            reply = service.post(sensor, {"phi": phi[at].tolist(), "s": s[at], "time": 1e9 + at})
            assert reply.json()["count"] == at + 1
        assert shared_store.client.hget(key_of(sensor), HEADER) != NO_ENTRIES
        for service in (other, replica):
            estimate, get = service.estimate(sensor), service.http.get
            assert estimate["theta"] == library.theta.tolist()
            assert estimate["observed_at"] == "2001-09-09T02:03:24Z"
            assert get(f"/v1/sensors/{sensor}/history").json()["points"][-1]["count"] == 1005
            [listed] = get("/v1/sensors", params={"search": sensor}).json()["sensors"]
            assert listed["count"] == 1005
        assert other.http.patch(f"/v1/sensors/{sensor}", json={"record": 2000}).is_success
        assert replica.estimate(sensor)["theta"] == library.theta.tolist()
