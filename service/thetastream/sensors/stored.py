"""All that is known of one sensor, and the fields in which it is stored.

| field          | holds                                                              |
| -------------- | ------------------------------------------------------------------ |
| `format`       | the format number, as text                                         |
| `versions`     | see store/commit.lua                                               |
| `definition`   | JSON                                                               |
| `live`         | float64: updated at, observed at (0 for never), then `State.live`  |
| `kept`, …      | float64: each table of `State`, under its own name                 |
| `journal`, `+0`… | the rows that `live` and the tables have not had; see journal.py |
| `ledger`       | JSON                                                               |
| `recent_lines` | MessagePack: line protocol's latest lines and waiting samples      |
| `seen_lines`   | MessagePack: its older lines                                       |
| `left_out`     | MessagePack: what was refused or skipped                           |
| `declarations` | MessagePack: its definitions before any patch                      |
| `record`       | MessagePack: the extent of the record, and its open page           |
| `#0`, `#1`, …  | the record's full pages; see recording.py                          |
| `names`        | see store/commit.lua                                               |

Floats are little-endian. From `definition` to the pages, each field ends with its CRC-32.

A sensor in an older format is migrated as it is read, and its next commit writes every field.
To store more, give `StoredSensor` an attribute with a default, and `_PARTS` a line for it.
"""

import struct
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import msgspec
import numpy as np
from msgspec import Struct, field, structs

from thetastream.errors import UnknownSensorError, UnreadableStateError
from thetastream.estimation.definition import Definition
from thetastream.estimation.layout import Floats, Layout
from thetastream.estimation.migration import tables_of
from thetastream.estimation.model import Model, State
from thetastream.estimation.record import Recorded
from thetastream.estimation.results import Estimate, EstimateWarning
from thetastream.estimation.state import FORMAT, TABLES
from thetastream.estimation.times import as_date
from thetastream.sensors.declarations import Declarations
from thetastream.sensors.journal import EMPTY, HEADER, NO_ENTRIES, SLOTS, Journal, Step
from thetastream.sensors.ledger import Ledger
from thetastream.sensors.left_out import LeftOut
from thetastream.sensors.migration import migrate_ledger
from thetastream.sensors.points import RecentLines
from thetastream.sensors.recording import Pages, Recording
from thetastream.sensors.resends import SeenLines
from thetastream.store.fields import Fields, format_of, seal, unseal
from thetastream.store.states import Write, version_of

_TIMES = struct.Struct("<dd")
_STORED_FLOAT = np.dtype("<f8")
_models_in_use: WeakValueDictionary[bytes, Model] = WeakValueDictionary()


class _Part(NamedTuple):
    """A field that holds the attribute of `StoredSensor` with its name, written if that is new."""

    name: str
    encode: Callable[[Any], bytes]
    #: Takes the content and the format in which it was written.
    decode: Callable[[bytes, int], Any]
    #: The first format that has it. A sensor read from an older one gets the default.
    since: int = 1


def ledger_of(document: dict[str, Any], number: int) -> Ledger:
    """The ledger in a JSON document of format `number`."""
    return msgspec.convert(migrate_ledger(number, document), Ledger)


def _decode_ledger(content: bytes, number: int) -> Ledger:
    if number == FORMAT:
        return msgspec.json.decode(content, type=Ledger)
    return ledger_of(msgspec.json.decode(content, type=dict[str, Any]), number)


def _packed(name: str, kind: type[Struct]) -> _Part:
    decode = msgspec.msgpack.Decoder(kind).decode
    return _Part(name, msgspec.msgpack.encode, lambda content, _: decode(content), since=2)


_LEFT_OUT = _packed("left_out", LeftOut)
_RECORD = _packed("record", Recording)
_PARTS = (
    _Part("ledger", msgspec.json.encode, _decode_ledger),
    _packed("recent_lines", RecentLines),
    _packed("seen_lines", SeenLines),
    _packed("declarations", Declarations),
    _LEFT_OUT,
    _RECORD,
)

LIVE_FIELDS = (b"format", b"definition", b"live", b"left_out", b"record", b"versions", HEADER)
ALL_FIELDS = (
    *LIVE_FIELDS,
    *SLOTS,
    *(name.encode() for name in TABLES),
    *(part.name.encode() for part in _PARTS if part not in (_LEFT_OUT, _RECORD)),
)


class StoredSensor(Struct, gc=False):
    """Never changed once made, except by `write_of`."""

    model: Model
    state: State
    ledger: Ledger
    updated_at: float = 0.0
    observed_at: float = 0.0
    #: The stored version, or b"" for a sensor that is not stored yet.
    version: bytes = b""
    #: The format in which that version is stored. In memory, all is in today's.
    stored_format: int = FORMAT
    recent_lines: RecentLines = field(default_factory=RecentLines)
    seen_lines: SeenLines = field(default_factory=SeenLines)
    left_out: LeftOut = field(default_factory=LeftOut)
    declarations: Declarations = field(default_factory=Declarations)
    record: Recording = field(default_factory=Recording)
    #: The pages of the record that its next commit must write. The others stay in the store.
    pages: Pages = field(default_factory=dict)
    #: What the store holds beyond its checkpoint.
    journal: Journal = EMPTY
    #: How its state came from its predecessor's, if that was by rows alone.
    step: Step | None = None

    @classmethod
    def new(cls, model: Model, capacity: int, **parts: Any) -> "StoredSensor":
        """Before any observation."""
        record, _ = Recording.of(Recorded.empty(model.layout, is_whole=True), capacity)
        return cls(model, model.start(), record=record, **{"ledger": Ledger(), **parts})

    @property
    def layout(self) -> Layout:
        """The layout by which its messages are read."""
        return self.declarations.layout(self.model.layout)

    def successor(self, **changes: Any) -> "StoredSensor":
        """A sensor to store in this one's place, with all that `changes` does not name kept."""
        return structs.replace(
            self, version=b"", stored_format=FORMAT, journal=EMPTY, step=None, **changes
        )

    @property
    def size(self) -> int:
        """About how many bytes it takes in memory."""
        entries = len(self.ledger.producers) + 16 * len(self.ledger.sources)
        entries += len(self.left_out.reasons)
        lines = self.recent_lines.size + self.seen_lines.size
        lines += len(self.record.open_page) + sum(map(len, self.declarations.earlier))
        numbers = sum(map(len, self.state)) + self.journal.rows * self.model.layout.width
        return 1000 + 8 * numbers + lines + 200 * entries

    def reading(self, sensor: str) -> "LiveSensor":
        times = self.updated_at, self.observed_at
        return LiveSensor(sensor, self.model, self.state.live, self.left_out, self.record, *times)


@dataclass(slots=True)
class LiveSensor:
    """The small part of a sensor from which the estimate follows."""

    sensor: str
    model: Model
    live: Floats
    left_out: LeftOut
    record: Recording
    updated_at: float
    observed_at: float

    def estimate(self) -> Estimate:
        estimate = self.model.estimate(self.live)
        estimate.sensor = self.sensor
        estimate.updated_at = as_date(self.updated_at)
        estimate.observed_at = as_date(self.observed_at)
        if doubt := self.left_out.doubt(estimate.count):
            estimate.warnings.append(EstimateWarning(code="mixed_qos", message=doubt))
            if estimate.status not in ("waiting", "unreliable"):
                estimate.status = "caution"
        return estimate


def model_of(definition: Definition) -> Model:
    return _model(_definition_json(definition))


def write_of(sensor: str, old: StoredSensor, new: StoredSensor, version: bytes) -> Write:
    """The write of a commit of observations. `new` becomes the sensor as it will then be stored."""
    step = new.step
    if new.state is old.state:
        new.journal = old.journal
    elif step and step.before is old.state and step.after is new.state:
        new.journal = old.journal.after(step) if old.stored_format == FORMAT else EMPTY
    fields = changed_fields(old, new)
    new.version, new.step, new.pages = version, None, {}
    return Write(sensor, old.version, version, fields)


def changed_fields(old: StoredSensor | None, new: StoredSensor) -> list[bytes]:
    """Names and values of the fields to write so that the store holds `new` in place of `old`."""
    if old is None or old.stored_format != FORMAT or new.record.edition != old.record.edition:
        old, definition = None, seal(_definition_json(new.model.definition))
        fields = [b"format", b"%d" % FORMAT, b"definition", definition]
        fields += _checkpoint(new, range(1, len(new.state)))
        fields += (HEADER, NO_ENTRIES, *(word for slot in SLOTS for word in (slot, b"")))
    elif new.journal.entries:
        fields = [*new.journal.fields(len(old.journal.entries), new.updated_at, new.observed_at)]
    else:
        fields = _checkpoint(new, old.journal.to_write(old.state, new.state))
        if old.journal.entries:
            fields += (HEADER, NO_ENTRIES)
    for name, encode, _, _ in _PARTS:
        value = getattr(new, name)
        if old is None or value is not getattr(old, name):
            fields += (name.encode(), seal(encode(value)))
    for page in new.pages.items():
        fields += page
    return fields


def _checkpoint(stored: StoredSensor, tables: Iterable[int]) -> list[bytes]:
    """The fields of `State.live`, and of the tables at these places of the state."""
    times = _TIMES.pack(stored.updated_at, stored.observed_at)
    fields = [b"live", seal(times + stored.state.live.tobytes())]
    for at in tables:
        fields += (State._fields[at].encode(), seal(stored.state[at].tobytes()))
    return fields


def has_journal(fields: Fields) -> bool:
    """Whether `live` may be behind. Format 1 has no journal."""
    return fields.get(HEADER) != NO_ENTRIES and fields.get(b"format", b"1") != b"1"


def live_fields_of(stored: StoredSensor, fields: Fields) -> Fields:
    """The `LIVE_FIELDS` among a sensor's fields, as they would be after a checkpoint."""
    kept = {name: fields[name] for name in LIVE_FIELDS if name in fields}
    return kept | {b"live": _checkpoint(stored, ())[1], HEADER: NO_ENTRIES}


def decode_reading(sensor: str, fields: Fields) -> LiveSensor:
    """From `LIVE_FIELDS`, or from all fields if it has a journal."""
    if has_journal(fields):
        return decode_stored(sensor, fields).reading(sensor)
    with _readable(sensor):
        number, model, times, live = _decode_live(sensor, fields)
        live = model.load(number, {"live": live}).live
        model.check_live(live)
        left_out, record = LeftOut(), Recording()
        if number >= _LEFT_OUT.since:
            left_out = _LEFT_OUT.decode(unseal(fields, b"left_out"), number)
            record = _RECORD.decode(unseal(fields, b"record"), number)
        return LiveSensor(sensor, model, live, left_out, record, *times)


def decode_stored(sensor: str, fields: Fields) -> StoredSensor:
    return replayed(sensor, decode_checkpoint(sensor, fields))


def decode_checkpoint(sensor: str, fields: Fields) -> StoredSensor:
    """The sensor, with a state that is not current until it is `replayed`."""
    with _readable(sensor):
        number, model, times, live = _decode_live(sensor, fields)
        tables = {name: _floats(fields, name.encode()) for name in tables_of(number)}
        state = model.load(number, {"live": live, **tables})
        model.check(state)
        parts = {
            part.name: part.decode(unseal(fields, part.name.encode()), number)
            for part in _PARTS
            if part.since <= number
        }
        journal, later = Journal.read(fields, model) if has_journal(fields) else (EMPTY, [])
        updated_at, observed_at = later or times
        return StoredSensor(
            model,
            state,
            updated_at=updated_at,
            observed_at=observed_at,
            version=version_of(fields),
            stored_format=number,
            journal=journal,
            **parts,
        )


def replayed(sensor: str, stored: StoredSensor) -> StoredSensor:
    if stored.journal.is_replayed:
        return stored
    with _readable(sensor):
        journal, state = stored.journal.replayed(stored.model, stored.state)
    return structs.replace(stored, journal=journal, state=state)


def decode_recorded(
    sensor: str, fields: Fields, limit: int | None = None
) -> tuple[StoredSensor, Recorded]:
    """The sensor and its latest observations, from all of its fields."""
    stored = decode_stored(sensor, fields)
    with _readable(sensor):
        return stored, stored.record.read(fields, stored.model.layout, limit)


def _decode_live(sensor: str, fields: Fields) -> tuple[int, Model, list[float], Floats]:
    """The format, the model, the two times, and `State.live` as that format lays it out."""
    if not fields:
        raise UnknownSensorError(sensor)
    number = format_of(sensor, fields)
    model, live = _model(unseal(fields, b"definition")), _floats(fields, b"live")
    return number, model, live[:2].tolist(), live[2:]


@contextmanager
def _readable(sensor: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise UnreadableStateError(
            f'the stored state of sensor "{sensor}" is corrupt ({error}) and was left untouched; '
            "delete the sensor, then restore it from a backup or create it again"
        ) from None


@lru_cache(maxsize=4096)
def _model(definition: bytes) -> Model:
    """Making one takes milliseconds, so any that a cached sensor still holds is used too."""
    if (model := _models_in_use.get(definition)) is None:
        model = _models_in_use[definition] = Model(Definition.model_validate_json(definition))
    return model


def _definition_json(definition: Definition) -> bytes:
    # Defaults are written out, so that a later change of a default leaves stored sensors alone.
    return definition.model_dump_json(exclude_none=True).encode()


def _floats(fields: Fields, name: bytes) -> Floats:
    return np.frombuffer(unseal(fields, name), _STORED_FLOAT).astype(np.float64, copy=False)
