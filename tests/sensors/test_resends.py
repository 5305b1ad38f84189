"""Which lines are taken for resends. A line here is (time, fingerprint)."""

import gzip
import json
import random

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.fixtures.record import FIXTURES
from thetastream.formats.lines import parse_lines
from thetastream.sensors import resends
from thetastream.sensors.resends import OpenBlock, SeenLines, numbered, recognise, remember
from thetastream.sensors.spans import Source, resent_in

EXACT = resends.EXACT_BLOCKS * resends.BLOCK_LINES


class Memory:
    def __init__(self):
        self.seen, self.block = SeenLines(), OpenBlock()

    def take(self, *requests):
        """The lines that count."""
        counted = []
        for lines in requests:
            times = np.array([time for time, _ in lines], np.int64)
            marks = numbered([mark for _, mark in lines])
            new = ~recognise(self.seen, self.block, marks, times)
            self.seen, self.block = remember(self.seen, self.block, marks[new], times[new])
            counted += [line for line, counts in zip(lines, new, strict=True) if counts]
        return counted


def at(times, seed=0):
    draw = random.Random(seed)
    return [(time, draw.getrandbits(64)) for time in times]


def cut(lines, size):
    return [lines[start : start + size] for start in range(0, len(lines), size)]


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.lists(st.integers(-5, 5), min_size=1, max_size=300), st.randoms(use_true_random=False))
def test_lines_count_once_whatever_their_times_and_however_they_are_resent(times, rng):
    lines, requests, sent = at(times), [], 0
    while sent < len(lines):
        start = max(0, sent - rng.choice([0, 0, 1, 5]))
        sent += rng.randint(1, 12)
        requests += [lines[start:sent]] * rng.randint(1, 2)
    assert Memory().take(*requests) == lines


def test_no_line_is_a_resend_for_lying_between_others_even_in_old_blocks():
    memory, even, odd = Memory(), at(range(0, 6 * EXACT, 2)), at(range(1, 6 * EXACT, 2), seed=1)
    memory.take(*cut(even, 1000))
    assert memory.take(*cut(odd, 100)) == odd


def test_identical_lines_in_one_request_all_count_but_not_again():
    lines = [(5, 2**64 - 3)] * 100
    assert Memory().take(lines, lines) == lines


@pytest.mark.parametrize("size", [100_000, 150_000])
def test_the_retry_of_a_request_beyond_the_exact_memory_is_known(size):
    memory, lines = Memory(), at(range(size + 77))
    memory.take(lines[:77], lines[77:])
    assert memory.take(lines[77:]) == []


@pytest.mark.parametrize("size", [256, 777, 5000])
def test_a_file_sent_again_in_other_portions_is_known(size):
    memory, lines = Memory(), at(range(30_000))
    memory.take(*cut(lines, 1000))
    assert memory.take(*cut(lines, size)) == []


def test_memory_is_bounded_and_its_large_part_seldom_changes():
    memory, lines, versions = Memory(), at(range(301_000)), []
    memory.take(*cut(lines[:300_000], 10_000))
    for line in lines[300_000:]:
        before = memory.seen
        memory.take([line])
        versions.append(memory.seen is not before)
        assert len(msgspec.msgpack.encode(memory.block)) < 2100
    assert sum(versions) == 4
    assert len(msgspec.msgpack.encode(memory.seen)) < 54_000


def resent_to_format_1(spans, seen_at, seconds):
    source = msgspec.convert({"spans": spans, "seen_at": seen_at}, Source)
    body = "\n".join(f"m x=1 {time}" for time in seconds).encode()
    points = parse_lines(body, nanoseconds=10**9, max_rows=99).sensors["m"].points
    return [seconds[place] for place in resent_in({"m,": source}, points)]


def test_a_span_of_format_1_holds_unless_a_wrong_timestamp_stretched_it():
    now = 1_800_000_000

    def span(first, last):
        return [[first * 10**9, last * 10**9, 10, 0, []]]

    asked = [now - 500, now - 5, now + 100]
    assert resent_to_format_1(span(now - 9, now), now, asked) == [now - 5]
    assert resent_to_format_1(span(now - 9, now + 7200), now, asked) == [now - 5]
    assert resent_to_format_1(span(0, now), now, asked) == []


def test_the_lines_in_the_fixture_of_format_1_are_known():
    record = json.loads(gzip.decompress((FIXTURES / "format-1" / "record.json.gz").read_bytes()))
    backup = gzip.decompress((FIXTURES / "format-1" / "backup.jsonl.gz").read_bytes())
    [saved] = [e for e in map(json.loads, backup.splitlines()) if e.get("sensor") == "named"]
    sources = msgspec.convert(saved["ledger"]["sources"], dict[str, Source])
    body = f"{record['lines']}\n{record['lines'].replace('950', '951')}".encode()
    points = parse_lines(body, nanoseconds=1, max_rows=9).sensors["named"].points
    assert list(resent_in(sources, points)) == [0]
