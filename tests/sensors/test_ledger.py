import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from thetastream.errors import ConflictError
from thetastream.sensors.ledger import IDLE_SECONDS, Ledger
from thetastream.sensors.spans import MAX_SPANS, sift

NOW = 1_800_000_000


def taken(batches):
    """The points that count, from batches of (time, digest)."""
    spans, result = [], []
    for batch in batches:
        fresh, spans = sift(spans, [t for t, _ in batch], [d for _, d in batch], NOW)
        result += [point for point, new in zip(batch, fresh, strict=True) if new]
        assert len(spans) <= MAX_SPANS
    return result


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.lists(st.integers(0, 2), min_size=1, max_size=200), st.randoms(use_true_random=False))
def test_points_count_once_however_batches_are_cut_and_resent(steps, rng):
    points = [(sum(steps[: n + 1]), n) for n in range(len(steps))]
    batches, sent = [], 0
    while sent < len(points):
        start = max(0, sent - rng.choice([0, 0, 1, 5]))
        sent += rng.randint(1, 12)
        batches += [points[start:sent]] * rng.randint(1, 2)
    assert taken(batches) == points


def test_a_batch_that_arrives_late_counts():
    batches = [[(10 * b + k, k) for k in range(10)] for b in range(8)]
    random.Random(0).shuffle(batches)
    assert len(taken(batches + batches)) == 80


def test_a_backfill_counts_although_live_points_came_first():
    live, old = ([[(start + k, k)] for k in range(100)] for start in (10**6, 0))
    assert len(taken(live + old)) == 200


def test_identical_points_in_one_batch_all_count_but_not_again():
    batch = [(5, 1)] * 100
    assert taken([batch, batch]) == batch


def test_one_point_from_the_far_future_does_not_hide_later_points():
    now = NOW * 10**9
    glitch = [(now, 1), (2 * now, 2)]
    assert taken([glitch, [(now + 1, 3)], glitch]) == [*glitch, (now + 1, 3)]


def test_a_full_ledger_drops_only_a_producer_that_has_long_been_idle():
    ledger = Ledger()
    for age, name in ((IDLE_SECONDS, "idle"), (5, "busy")):
        ledger.admit(name, 0, 1, skip=False, now=NOW - age, most=2)
    ledger.admit("new", 0, 1, skip=False, now=NOW, most=2)
    assert ledger.active_producers() == {"busy": 1, "new": 1}
    with pytest.raises(ConflictError, match="max_producers"):
        ledger.admit("another", 0, 1, skip=False, now=NOW, most=2)
