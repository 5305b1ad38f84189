"""Joins the lines that share a timestamp into one sample, whatever requests they came in.

Lines are taken one at a time, and all that is known between two of them is in a `Backlog`, so it
does not matter where a request ends. A sample is released:

- at once, when it has its output and every input;
- when a later sample is released, or the same signal comes again at its timestamp. If it still
  lacks the output or an input that is not held, it is a gap;
- at the next timestamp, if it lacks only held inputs. Whether those are worth waiting for is learnt
  from the lines: see `Habit`;
- when too many samples wait.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import IntEnum
from functools import lru_cache
from typing import Annotated

from msgspec import Meta, Struct

from thetastream.estimation.layout import Layout
from thetastream.sensors.spans import Time

#: These bound the backlog, which is stored at each commit, to about 10 KB.
MOST_WAITING = 256
_MOST_WAITING_VALUES = 2048
#: Telegraf writes floats without an exponent, which takes up to 330 characters.
_LONGEST_TEXT = 400
#: Times remembered for each held input, to notice a line that comes after its sample.
_MISSES = 8
#: Fields that any sample may have, and none needs.
_EXTRAS = frozenset({"dither", "threshold"})

_Text = Annotated[str, Meta(max_length=_LONGEST_TEXT)]
_BY_SIGNAL = Meta(max_length=_MOST_WAITING_VALUES)


class Habit(IntEnum):
    """How a signal that a sample can do without has come so far."""

    #: Not on a line of its own beside an output. It is waited for once.
    SEEN = 1
    #: That wait was in vain, so it comes at its own times, and nothing waits for it.
    OWN_TIMES = 2
    #: On a line of its own at an output's timestamp. A sample waits until the next timestamp.
    SHARES_TIMES = 3
    #: After later samples, as from another gateway. A sample waits until this signal passes it.
    TRAILS = 4


class Waiting(Struct, frozen=True, array_like=True, forbid_unknown_fields=True):
    time: Time
    fields: Annotated[dict[_Text, _Text], _BY_SIGNAL]
    late: bool
    fresh: bool


class Backlog(Struct, frozen=True, omit_defaults=True, forbid_unknown_fields=True):
    #: In the order of arrival.
    waiting: Annotated[list[Waiting], Meta(max_length=MOST_WAITING)] = []
    habits: Annotated[dict[_Text, Habit], _BY_SIGNAL] = {}
    #: Each held input as of the latest release.
    held: Annotated[dict[_Text, _Text], _BY_SIGNAL] = {}
    #: For each held input, the times of the latest samples that went without it.
    misses: Annotated[dict[_Text, Annotated[list[Time], Meta(max_length=_MISSES)]], _BY_SIGNAL] = {}
    #: The time of the latest sample with an output.
    latest: Time | None = None
    #: The time of the latest held input that was released for want of room.
    overrun: Time | None = None


@dataclass(slots=True)
class Sample:
    time: int | None
    fields: dict[str, str]
    #: The line of this request that brought each signal. Earlier requests' lines are not listed.
    lines: dict[str, int] = field(default_factory=dict)
    #: It goes with an output that was released before it came, or the other way round.
    late: bool = False
    #: False while all its lines are resends.
    fresh: bool = True
    #: Held inputs, passed on ahead of their release.
    provisional: bool = False


class Signals:
    """The fields that a sensor reads, by the part that they play in a sample."""

    def __init__(self, layout: Layout) -> None:
        inputs, spellings = layout.signals, {}
        if layout.ready_made:
            inputs = [f"phi{j}" for j in range(layout.s_column)]
            spellings = {s: n for j, n in enumerate(inputs) for s in (f"phi_{j}", f"phi[{j}]")}
            spellings |= {"phi": "phi0"} if len(inputs) == 1 else {}
        self.output = layout.output
        self.held = frozenset(layout.refreshed)
        self.needed = frozenset({self.output, *inputs}) - self.held
        self.optional = self.held | (_EXTRAS - self.needed)
        self._names = spellings | {name: name for name in self.needed | self.optional}

    def among(self, fields: dict[str, str]) -> dict[str, str]:
        names = self._names
        return {names[name]: _bounded(text) for name, text in fields.items() if name in names}


@lru_cache(maxsize=1024)
def signals_of(layout: Layout) -> Signals:
    return Signals(layout)


class Joiner:
    """Works on a copy of a backlog. Samples come out in `released`, in the order to apply them."""

    def __init__(self, layout: Layout, backlog: Backlog) -> None:
        self.released: list[Sample] = []
        self._signals = signals_of(layout)
        fields = layout.time_column + len(layout.conditions)
        self._most = max(2, min(MOST_WAITING, _MOST_WAITING_VALUES // fields))
        self._habits, self._held = dict(backlog.habits), dict(backlog.held)
        self._misses = dict(backlog.misses)
        self._latest, self._overrun = backlog.latest, backlog.overrun
        self._waiting = {
            w.time: Sample(w.time, dict(w.fields), {}, w.late, w.fresh) for w in backlog.waiting
        }
        #: All that a sample can wait for.
        self._whole = {*self.lacking({}), *self._signals.held}
        #: The times of the waiting samples that need no further line.
        self._due = {time: None for time, sample in self._waiting.items() if self._is_due(sample)}

    def add(self, line: int, time: int | None, fields: dict[str, str]) -> None:
        """Take a new line."""
        if time is None:
            self.refresh_held()
            self.released.append(Sample(None, fields, dict.fromkeys(fields, line)))
            return
        own = self._signals.among(fields)
        if not self._waiting and own.keys() == self._whole:
            self._release_whole(Sample(time, own, dict.fromkeys(own, line)))
            return
        if self._due:
            self._release_due(time, own)
        sample = self._waiting.get(time)
        if sample is not None and not self._belongs(own, time, sample):
            self._release_through(time)
            sample = None
        if sample is None and not own and time == self._latest:
            return  # another register or node of the same poll
        if sample is None:
            late = self._signals.output not in own and self._comes_late(time, own)
            sample = self._waiting[time] = Sample(time, {}, {}, late)
        sample.fresh |= bool(own)
        if own or not sample.lines:
            sample.lines |= dict.fromkeys(own or [""], line)
        self._extend(time, sample, own)

    def repeat(self, time: int, fields: dict[str, str]) -> None:
        """Take a line that has come before. It can complete a new sample, but never be one.

        Where samples share a coarse timestamp, part of a new one may repeat a line exactly.
        Dropping that line would pair the rest with the next sample's.
        """
        own, sample = self._signals.among(fields), self._waiting.get(time)
        if sample is None and time == self._latest and own and self.lacking(own):
            sample = self._waiting[time] = Sample(time, {}, fresh=False)
        if sample is not None and time == self._latest and sample.fields.keys().isdisjoint(own):
            self._extend(time, sample, own)

    def refresh_held(self) -> None:
        """Pass on held inputs that still wait for an output: it may come by another transport."""
        held, newest = self._signals.held, Sample(None, {}, provisional=True)
        for time, sample in self._waiting.items():
            if sample.lines and sample.fields and held.issuperset(sample.fields):
                newest.time = time
                newest.fields |= sample.fields
                newest.lines |= sample.lines
                sample.lines = {}
        if newest.fields:
            self.released.append(newest)

    def backlog(self) -> Backlog:
        waiting = [Waiting(t, s.fields, s.late, s.fresh) for t, s in self._waiting.items()]
        return Backlog(waiting, self._habits, self._held, self._misses, self._latest, self._overrun)

    def unfinished(self) -> list[Sample]:
        """The waiting samples, other than held inputs, which are in use already."""
        held = self._signals.held
        return [s for s in self._waiting.values() if s.fresh and not held.issuperset(s.fields)]

    def lacking(self, fields: dict[str, str]) -> list[str]:
        """The signals for which a sample with these fields waits."""
        awaited = filter(self._is_awaited, self._signals.optional.difference(fields))
        return sorted(self._signals.needed.difference(fields).union(awaited))

    def _extend(self, time: int, sample: Sample, own: dict[str, str]) -> None:
        signals = self._signals
        for name in sorted(signals.held.intersection(own)):
            self._habits.setdefault(name, Habit.SEEN)
        brings_output = signals.output in own
        if brings_output or signals.output in sample.fields:
            self._learn(signals.optional.intersection(sample.fields if brings_output else own))
        sample.fields |= own
        self._due.pop(time, None)
        if not self.lacking(sample.fields):
            self._release_through(time)
        elif self._is_due(sample):
            self._due[time] = None
        if len(self._waiting) > self._most:
            self._make_room()

    def _belongs(self, own: dict[str, str], time: int, sample: Sample) -> bool:
        if not sample.fresh and any(time in self._misses.get(name, ()) for name in own):
            return False  # it is the late part of the sample that those lines repeat
        return sample.fields.keys().isdisjoint(own)

    def _is_awaited(self, name: str) -> bool:
        unknown = Habit.SEEN if name in self._signals.held else Habit.OWN_TIMES
        return self._habits.get(name, unknown) is not Habit.OWN_TIMES

    def _is_due(self, sample: Sample) -> bool:
        return not sample.fields or self._signals.needed.issubset(sample.fields)

    def _learn(self, names: Iterable[str], habit: Habit = Habit.SHARES_TIMES) -> None:
        for name in sorted(names):
            self._habits[name] = max(habit, self._habits.get(name, habit))
            self._whole.add(name)

    def _comes_late(self, time: int, own: dict[str, str]) -> bool:
        if self._latest is None or time > self._latest:
            return False
        for name in self._signals.optional.intersection(own):
            if time == self._latest:
                self._learn([name])
            elif time in self._misses.get(name, ()):
                self._learn([name], Habit.TRAILS)
        return True

    def _release_due(self, now: int, own: dict[str, str]) -> None:
        trailing = {name for name, habit in self._habits.items() if habit is Habit.TRAILS}
        while self._due and (time := next(iter(self._due))) != now:
            fields = self._waiting[time].fields
            if not fields:
                self._release(time)
            elif not own or trailing.difference(fields, own if now > time else ()):
                return
            else:
                self._release_through(time)

    def _release_through(self, last: int) -> None:
        if self._waiting[last].fresh:
            for time in sorted(time for time in self._waiting if time < last):
                if time in self._waiting:
                    self._release(time)
        if last in self._waiting:
            self._release(last)

    def _make_room(self) -> None:
        time, sample = next(iter(self._waiting.items()))
        if self._signals.output in sample.fields:
            for name in self._habits.keys() - sample.fields.keys():
                self._habits[name] = min(self._habits[name], Habit.SHARES_TIMES)
        elif not self._signals.held.isdisjoint(sample.fields):
            self._overrun = time
        self._release(time)

    def _release_whole(self, sample: Sample) -> None:
        """The short way, for the usual line, when nothing waits."""
        for name in sorted(self._signals.held):
            self._habits.setdefault(name, Habit.SEEN)
            self._held[name] = sample.fields[name]
        self._latest, self._overrun = sample.time, None
        self.released.append(sample)

    def _release(self, time: int) -> None:
        sample, signals = self._waiting[time], self._signals
        own_held = signals.held.intersection(sample.fields)
        if own_held and sample.fresh:
            self._forget_superseded(time, own_held)
            self._held |= {name: sample.fields[name] for name in sorted(own_held)}
        del self._waiting[time]
        self._due.pop(time, None)
        if not sample.fresh:
            return
        if signals.output in sample.fields:
            lacks = signals.held - own_held
            sample.late = bool(lacks) and self._overrun is not None and time < self._overrun
            self._latest, self._overrun = time, self._overrun if sample.late else None
            for name in sorted(lacks):
                self._go_without(name, time, sample)
        self.released.append(sample)

    def _go_without(self, name: str, time: int, sample: Sample) -> None:
        self._misses[name] = [*self._misses.get(name, ()), time][-_MISSES:]
        if self._habits.get(name) is Habit.SEEN:
            self._habits[name] = Habit.OWN_TIMES
        # `refresh_held` may have passed on a value from after this sample.
        if name in self._held and any(name in later.fields for later in self._waiting.values()):
            sample.fields[name] = self._held[name]

    def _forget_superseded(self, released: int, names: frozenset[str]) -> None:
        """A held value dated ahead by mistake must not come back when its time arrives."""
        superseded = []
        for time, sample in self._waiting.items():
            if time == released:
                break
            if time > released and sample.fields and names.issuperset(sample.fields):
                superseded.append(time)
        for time in superseded:
            del self._waiting[time]


def _bounded(text: str) -> str:
    return text if len(text) <= _LONGEST_TEXT else text[: _LONGEST_TEXT - 1] + "…"
