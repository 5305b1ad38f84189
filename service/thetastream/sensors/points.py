"""Line protocol to a batch: resends are set aside, and the lines of each sample are joined."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from math import nan

import numpy as np
from msgspec import Struct

from thetastream.errors import InvalidRowError
from thetastream.estimation.layout import GAP, INPUTS_ONLY, Layout
from thetastream.formats.batch import Batch, Omission
from thetastream.formats.lines import Point, Points
from thetastream.formats.objects import read_row, read_signal
from thetastream.formats.values import quote
from thetastream.sensors.joining import Backlog, Joiner, Sample, signals_of
from thetastream.sensors.resends import OpenBlock, SeenLines, numbered, recognise, remember
from thetastream.sensors.spans import Source, resent_in


class RecentLines(Struct, frozen=True, omit_defaults=True, forbid_unknown_fields=True):
    """The small part of what a sensor knows of line protocol, which each request changes."""

    block: OpenBlock = OpenBlock()
    backlog: Backlog = Backlog()

    @property
    def size(self) -> int:
        """About how many bytes it takes in memory."""
        size = len(self.block.fingerprints)
        for sample in self.backlog.waiting:
            size += 150 * (2 + len(sample.fields))
        return size


@dataclass(slots=True)
class Findings:
    """What a request's lines have cost, by reason, and what to tell their sender, by line."""

    omissions: dict[str, Omission] = field(default_factory=dict)
    problems: dict[int, str] = field(default_factory=dict)

    def note(self, reason: str, detail: str, rows: int = 1) -> None:
        before = self.omissions.pop(reason).rows if reason in self.omissions else 0
        self.omissions[reason] = Omission(reason, before + rows, detail)

    def blame(self, sample: Sample, reason: str, signal: str, problem: str) -> None:
        when = "" if sample.time is None else f"at {_moment(sample.time)}, "
        if not sample.provisional:  # it is counted when it is released
            self.note(reason, when + problem)
        if line := sample.lines.get(signal) or min(sample.lines.values(), default=0):
            self.problems[line] = problem


@dataclass(slots=True)
class Taken:
    """The outcome of one sensor's lines in one request."""

    batch: Batch
    duplicates: int
    problems: dict[int, str]
    recent: RecentLines
    seen: SeenLines
    #: How many samples wait, and the signals that the first of them lacks.
    waiting: tuple[int, list[str]]


def take_points(
    lines: Points,
    layout: Layout,
    recent: RecentLines,
    seen: SeenLines,
    sources: Mapping[str, Source],
    overflowing: Collection[int] = (),
) -> Taken:
    """`overflowing` are rows to leave out, because the kernel refused an earlier attempt."""
    findings, joiner = Findings(), Joiner(layout, Backlog() if layout.clocked else recent.backlog)
    for line, problem in lines.problems.items():
        findings.note("invalid_line", f"line {line}: {problem}")

    timed = [point for point in lines.points if point.time is not None]
    times = np.array([point.time for point in timed], np.int64)
    fingerprints = numbered([point.fingerprint for point in timed])
    resent = recognise(seen, recent.block, fingerprints, times)
    if sources:
        resent[list(resent_in(sources, timed))] = True
    seen, block = remember(seen, recent.block, fingerprints[~resent], times[~resent])
    if duplicates := int(resent.sum()):
        example = quote(timed[int(resent.argmax())].text.strip())
        findings.note("stale_timestamp", f"the line {example} had come before", duplicates)

    if layout.clocked:
        # What waited when a patch set the period needs to wait no longer.
        waited = (w for w in recent.backlog.waiting if w.fresh and layout.output in w.fields)
        joiner.released += (Sample(sample.time, sample.fields) for sample in waited)
        joiner.released += _each_alone(lines.points, resent.tolist(), layout)
    elif duplicates < len(lines.points) or duplicates == 1:
        # A request that only repeats several lines is a retry, and has nothing to add.
        _join(joiner, lines.points, resent.tolist())
    batch = _batch_of(joiner.released, layout, findings, overflowing)
    unfinished = joiner.unfinished()
    waiting = len(unfinished), joiner.lacking(unfinished[0].fields) if unfinished else []
    after = RecentLines(block, joiner.backlog())
    recent = recent if after == recent else after
    return Taken(batch, duplicates, findings.problems, recent, seen, waiting)


def _each_alone(points: list[Point], resent: list[bool], layout: Layout) -> Iterator[Sample]:
    """With a period, it is the sampler that joins the signals."""
    for place, point in enumerate(points):
        if point.time is None or not resent[place]:
            own = signals_of(layout).among(point.fields())
            yield Sample(point.time, own, dict.fromkeys(own or [""], point.line))


def _join(joiner: Joiner, points: list[Point], resent: list[bool]) -> None:
    for place, point in enumerate(points):
        if point.time is not None and resent[place]:
            joiner.repeat(point.time, point.fields())
        else:
            joiner.add(point.line, point.time, point.fields())
    joiner.refresh_held()


def _batch_of(
    samples: list[Sample], layout: Layout, findings: Findings, overflowing: Collection[int]
) -> Batch:
    rows: list[list[float]] = []
    for sample in samples:
        if (row := _row_of(sample, layout, findings)) is None:
            continue
        if len(rows) in overflowing and row[layout.s_column] >= 0:
            findings.blame(
                sample, "invalid_line", "", "a value in this request makes the update overflow"
            )
            row = layout.blank(1)[0].tolist()
        row[layout.time_column] = nan if sample.time is None else sample.time / 1e9
        rows.append(row)
    return Batch(
        np.array(rows).reshape(-1, layout.width),
        time=rows[-1][layout.time_column] if rows and samples[-1].time is not None else None,
        omissions=list(findings.omissions.values()),
    )


def _row_of(sample: Sample, layout: Layout, findings: Findings) -> list[float] | None:
    """A gap if the sample cannot be used, and None if it was never a sample."""
    signals, fields = signals_of(layout), sample.fields
    if sample.time is not None:
        if not fields:
            names = ", ".join(map(quote, sorted(signals.needed | signals.held)[:8]))
            findings.blame(sample, "invalid_line", "", f"no field is one of the signals {names}")
            return None
        if sample.late and (signals.optional.issuperset(fields) or signals.output in fields):
            problem = "an input and the output that it goes with came too far apart"
            findings.note("late_line", f"at {_moment(sample.time)}, {problem}")
            if signals.output not in fields and not signals.held.issuperset(fields):
                return None
        lacks = signals.needed.difference(fields)
        if lacks and not signals.held.issuperset(fields):
            findings.blame(sample, "incomplete_sample", "", f"{min(lacks)} is missing")
            return _gap(sample, layout)
    try:
        row = read_row({**fields, "time": None} if "time" in fields else fields, layout, 0)
    except InvalidRowError as error:
        findings.blame(sample, "invalid_line", error.field, f"{error.field} {error.problem}")
        return _gap(sample, layout)
    if row[layout.s_column] == GAP:
        findings.note("missing_value", "a line says that a signal is unavailable")
    return row


def _gap(sample: Sample, layout: Layout) -> list[float]:
    """A row that is no sample, but still refreshes those held inputs that can be read."""
    row: list[float] = layout.blank(1)[0].tolist()
    row[layout.s_column] = INPUTS_ONLY if sample.provisional else GAP
    for name in layout.refreshed:
        with suppress(InvalidRowError):
            row[layout.columns[name]] = read_signal(sample.fields, name, layout, 0)
    return row


def _moment(time: int) -> str:
    return f"{np.datetime64(time, 'ns').astype('datetime64[ms]')}Z"
