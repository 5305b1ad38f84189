"""A sensor as a JSON document, and back."""

from typing import Annotated, Any, TypeVar

import msgspec
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from thetastream.errors import InvalidInputError
from thetastream.estimation.definition import Definition
from thetastream.estimation.field_errors import describe
from thetastream.estimation.model import Model
from thetastream.estimation.record import Recorded
from thetastream.estimation.screening import MAX_VALUES, check_size
from thetastream.estimation.state import FORMAT
from thetastream.sensors.declarations import Declarations
from thetastream.sensors.left_out import LeftOut
from thetastream.sensors.limits import Limits
from thetastream.sensors.points import RecentLines
from thetastream.sensors.recording import Recording
from thetastream.sensors.resends import SeenLines
from thetastream.sensors.stored import StoredSensor, ledger_of, model_of

Seconds = Annotated[float, Field(strict=True, gt=-1e10, lt=1e11)]
T = TypeVar("T")


class Snapshot(BaseModel):
    """All of one sensor. Imported elsewhere, it goes on bit for bit as it would have here."""

    model_config = ConfigDict(extra="forbid")

    format: Annotated[int, Field(strict=True, ge=1)]
    sensor: str = Field(description="Where it came from. It may be imported under any id.")
    definition: Definition
    updated_at: Seconds
    observed_at: Seconds
    state: dict[str, Any]
    ledger: dict[str, Any] = Field(description="What each producer has sent.")
    recent_lines: dict[str, Any] = Field({}, description="The latest of line protocol.")
    seen_lines: dict[str, Any] = Field({}, description="Older lines, to know their resends.")
    left_out: dict[str, Any] = Field({}, description="What was skipped, and why.")
    declarations: dict[str, Any] = Field({}, description="Its definitions before any patch.")
    record: dict[str, Any] = Field({}, description="Its latest observations.")


def snapshot_of(sensor: str, stored: StoredSensor, recorded: Recorded) -> Snapshot:
    capacity = stored.record.capacity
    return Snapshot.model_construct(
        format=FORMAT,
        sensor=sensor,
        definition=stored.model.definition,
        updated_at=stored.updated_at,
        observed_at=stored.observed_at,
        state=stored.model.export(stored.state),
        ledger=msgspec.to_builtins(stored.ledger),
        recent_lines=msgspec.to_builtins(stored.recent_lines),
        seen_lines=msgspec.to_builtins(stored.seen_lines),
        left_out=msgspec.to_builtins(stored.left_out.without_refusals()),
        declarations=msgspec.to_builtins(stored.declarations),
        record={"capacity": capacity, **recorded.export()} if capacity else {},
    )


def as_json(snapshot: Snapshot) -> bytes:
    """One line. pydantic would take half as long again over the state's numbers."""
    definition = msgspec.Raw(snapshot.definition.model_dump_json())
    return msgspec.json.encode(vars(snapshot) | {"definition": definition})


def parse_snapshot(document: object) -> Snapshot:
    check_size(_validated_part(document), "apart from its state, the snapshot")
    number = document.get("format") if isinstance(document, dict) else None
    if isinstance(number, int) and number > FORMAT:
        raise InvalidInputError(
            f"the snapshot has a newer format than {FORMAT}, the latest that this release reads; "
            "upgrade thetastream",
            code="newer_format",
        )
    try:
        return Snapshot.model_validate(document)
    except ValidationError as error:
        raise _invalid(describe(error.errors())) from None


def stored_of(snapshot: Snapshot, limits: Limits | None = None) -> StoredSensor:
    model = model_of(snapshot.definition)
    try:
        ledger = ledger_of(snapshot.ledger, snapshot.format)
        msgspec.json.encode(ledger)
    except ValueError as error:
        raise _invalid(f"ledger: {error}") from None
    try:
        state = model.restore(snapshot.state)
    except InvalidInputError as error:
        raise _invalid(error.detail) from None
    declarations = _part(snapshot, "declarations", Declarations)
    try:
        declarations.check()
    except (ValueError, RecursionError) as error:
        raise _invalid(f"declarations: {error}") from None
    recording, pages = Recording.of(*_recorded(snapshot, model, limits))
    return StoredSensor(
        model,
        state,
        ledger,
        snapshot.updated_at,
        snapshot.observed_at,
        recent_lines=_part(snapshot, "recent_lines", RecentLines),
        seen_lines=_part(snapshot, "seen_lines", SeenLines),
        left_out=_part(snapshot, "left_out", LeftOut),
        declarations=declarations,
        record=recording,
        pages=pages,
    )


def in_current_format(document: object) -> dict[str, Any]:
    """A snapshot of any format as this release would export it, having imported it."""
    snapshot = parse_snapshot(document)
    stored = stored_of(snapshot)
    recorded = stored.record.read(stored.pages, stored.model.layout)
    return snapshot_of(snapshot.sensor, stored, recorded).model_dump(mode="json")


def _validated_part(document: object) -> object:
    """The names of the fields, and the definition. The rest is checked up to its first fault."""
    if not isinstance(document, dict) or len(document) > MAX_VALUES:
        return document
    return dict.fromkeys(document) | {"definition": document.get("definition")}


def _recorded(snapshot: Snapshot, model: Model, limits: Limits | None) -> tuple[Recorded, int]:
    """The record, and its capacity."""
    if not snapshot.record:
        return Recorded.empty(model.layout, is_whole=False), 0
    capacity = snapshot.record.get("capacity")
    if type(capacity) is not int or not 0 < capacity < 2**63:
        raise _invalid("record.capacity must be a whole number above 0, and fit 63 bits")
    if limits and capacity > limits.most_recorded(model):
        raise limits.exceeded("the snapshot's record", "max_record_bytes")
    return Recorded.restore(snapshot.record, model.layout, capacity), capacity


def _part(snapshot: Snapshot, name: str, kind: type[T]) -> T:
    try:
        part = msgspec.convert(getattr(snapshot, name), kind)
        msgspec.msgpack.encode(part)  # refuses text that cannot be stored
    except ValueError as error:
        raise _invalid(f"{name}: {error}") from None
    return part


def _invalid(problem: str) -> InvalidInputError:
    return InvalidInputError(f"the snapshot is not valid: {problem}", code="invalid_snapshot")
