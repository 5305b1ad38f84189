"""Everything done to sensors other than ingest. Reads go to the store, never to a cache."""

import asyncio
import time
from collections.abc import Callable, Mapping
from functools import partial
from itertools import compress

from thetastream.errors import (
    ConflictError,
    OverloadedError,
    ThetastreamError,
    UnavailableError,
    UnknownSensorError,
)
from thetastream.estimation.definition import Definition
from thetastream.estimation.record import Recorded
from thetastream.estimation.state import FORMAT
from thetastream.sensors.commit import lease_after
from thetastream.sensors.limits import Limits
from thetastream.sensors.patching import Patch
from thetastream.sensors.reading import Reader, decoded
from thetastream.sensors.snapshot import Snapshot, stored_of
from thetastream.sensors.stored import (
    ALL_FIELDS,
    LiveSensor,
    StoredSensor,
    changed_fields,
    decode_reading,
    decode_recorded,
    has_journal,
    model_of,
)
from thetastream.sensors.threads import BYTE_WORK, LIGHT_WORK, run_sized
from thetastream.settings import Settings
from thetastream.store.fields import Fields
from thetastream.store.index import Index
from thetastream.store.states import States, Verdict, Write, Writer

#: The cost of a refit is not known ahead. This much puts patches in threads that no batch shares.
_PATCH_WORK = LIGHT_WORK << 40


class Fleet:
    def __init__(
        self,
        states: States,
        reader: Reader,
        index: Index,
        settings: Settings,
        changed: Callable[[str], None],
    ) -> None:
        """`changed` is told of each sensor that a write may have changed."""
        self._states = states
        self._reader = reader
        self._changed = changed
        self._index = index
        self._settings = settings
        self._limits = Limits(settings)
        self._patience = 4 * settings.store_timeout

    async def reading(self, sensor: str) -> LiveSensor:
        [fields] = await self._reader.live_fields([sensor])
        return decode_reading(sensor, _available(fields))

    async def stored(self, sensor: str) -> StoredSensor:
        return await decoded(sensor, await self._fields(sensor))

    async def with_record(
        self, sensor: str, limit: int | None = None
    ) -> tuple[StoredSensor, Recorded]:
        """The sensor and its latest observations, as of one moment."""
        fields = await self._states.read_all(sensor)
        work = BYTE_WORK * sum(map(len, fields.values())) + LIGHT_WORK * has_journal(fields)
        return await run_sized(work, partial(decode_recorded, sensor, fields, limit))

    async def create(self, sensor: str, definition: Definition) -> tuple[bool, Definition]:
        """Whether the sensor is new, and its definition, which a patch may have changed since."""
        model = model_of(definition)
        self._limits.check(model)

        def keep_or_start(old: StoredSensor | None) -> StoredSensor:
            if old is None:
                return StoredSensor.new(model, self._limits.capacity(model))
            if old.model.definition != definition and not old.declarations.knows(definition):
                raise ConflictError(
                    f'sensor "{sensor}" exists with another '
                    f"{_differences(old.model.definition, definition)}; "
                    "change it with PATCH, delete it first, or choose another id",
                    code="definition_conflict",
                )
            declarations = old.declarations.after_put(definition)
            return (
                old
                if declarations is old.declarations
                else old.successor(declarations=declarations)
            )

        old, new = await self._put(sensor, keep_or_start)
        return old is None, new.model.definition

    async def patch(self, sensor: str, patch: object, *, forget: bool) -> Definition:
        """Other writers go on during the first attempt, which may be long, but not the next."""
        change, writer = Patch(patch, self._limits, forget=forget), Writer()
        started = None
        while started is None or time.monotonic() - started < self._patience:
            began = time.monotonic()
            old, recorded = await self.with_record(sensor)
            new = await run_sized(_PATCH_WORK, partial(change.apply, old, recorded))
            if new is old:
                return old.model.definition
            started = started or time.monotonic()
            write = Write(sensor, old.version, writer.next_version(), changed_fields(old, new))
            write.lease_ms = lease_after(time.monotonic() - began)
            if isinstance(await self._commit(write, started), Verdict):
                return new.model.definition
        raise _contended()

    def admit(self, snapshot: Snapshot) -> StoredSensor:
        """The sensor in a snapshot, if that is valid and within the limits. It may take long."""
        self._limits.check(model_of(snapshot.definition))
        stored = stored_of(snapshot, self._limits)
        producers = max(len(stored.ledger.producers), len(stored.ledger.sources))
        if producers > self._settings.max_producers:
            raise self._limits.exceeded("the snapshot's number of producers", "max_producers")
        return stored

    async def restore(self, sensor: str, stored: StoredSensor, *, overwrite: bool) -> bool:
        """Store what `admit` has returned. True if the sensor is new."""

        def take_place(old: StoredSensor | None) -> StoredSensor:
            if old is not None and not overwrite:
                raise ConflictError(
                    f'sensor "{sensor}" exists; pass overwrite=true to replace it',
                    code="sensor_exists",
                )
            return stored

        old, _ = await self._put(sensor, take_place)
        return old is None

    async def restore_new(self, sensors: Mapping[str, StoredSensor]) -> set[str]:
        """Those that are new and have room, in three round trips for all. Returns their ids."""
        writer = Writer()
        listed = await self._index.enrol(*sensors, most=self._settings.max_sensors)
        writes = [
            Write(sensor, b"", writer.next_version(), changed_fields(None, stored))
            for sensor, stored in compress(sensors.items(), listed)
        ]
        outcomes = await self._states.commit(writes) if writes else []
        created = {w.sensor for w, o in zip(writes, outcomes, strict=True) if o is Verdict.STORED}
        for write in writes:
            self._changed(write.sensor)
        await self._index.enrol(*created)
        if failure := next((o for o in outcomes if isinstance(o, UnavailableError)), None):
            raise failure
        return created

    async def reset(self, sensor: str) -> LiveSensor:
        def start_again(old: StoredSensor | None) -> StoredSensor:
            old = _existing(sensor, old)
            ledger, capacity = old.ledger.after_reset(), old.record.capacity
            return StoredSensor.new(
                old.model, capacity, ledger=ledger, declarations=old.declarations
            )

        _, stored = await self._change(sensor, start_again)
        return stored.reading(sensor)

    async def release(self, sensor: str, producer: str) -> None:
        def forget(old: StoredSensor | None) -> StoredSensor:
            old = _existing(sensor, old)
            ledger = old.ledger.copy()
            return old.successor(ledger=ledger) if ledger.producers.pop(producer, None) else old

        await self._change(sensor, forget)

    async def delete(self, sensor: str) -> None:
        entries = await self._index.entries_of(sensor)
        existed = await self._states.delete(sensor)
        self._changed(sensor)
        await self._index.remove(entries)
        if not existed:
            raise UnknownSensorError(sensor)

    async def _put(
        self, sensor: str, change: Callable[[StoredSensor | None], StoredSensor]
    ) -> tuple[StoredSensor | None, StoredSensor]:
        if not all(await self._index.enrol(sensor, most=self._settings.max_sensors)):
            raise ConflictError(
                f"the store holds {self._settings.max_sensors} sensors already (max_sensors)",
                code="too_many_sensors",
                limit="max_sensors",
            )
        changed = await self._change(sensor, change)
        await self._index.enrol(sensor)
        return changed

    async def _change(
        self, sensor: str, change: Callable[[StoredSensor | None], StoredSensor]
    ) -> tuple[StoredSensor | None, StoredSensor]:
        """Compare-and-set until `change` has landed. Returns the sensor before and after.

        A sensor in an older format is written even if `change` leaves it as it is.
        """
        writer, started = Writer(), time.monotonic()
        fields = await self._fields(sensor)
        while (waited := time.monotonic() - started) < self._patience:
            old = await decoded(sensor, fields) if fields else None
            if (new := change(old)) is old and new.stored_format == FORMAT:
                return old, new
            expected, lease = old.version if old else b"", lease_after(waited)
            write = Write(sensor, expected, writer.next_version(), changed_fields(old, new))
            write.lease_ms = lease
            if isinstance(outcome := await self._commit(write, started), Verdict):
                return old, new
            fields = outcome
        raise _contended()

    async def _commit(self, write: Write, started: float) -> Verdict | Fields:
        """Wait for other writers' turns. Returns STORED, or the fields after a conflict."""
        while True:
            write.waited_ms = int(1000 * (time.monotonic() - started))
            [outcome] = await self._states.commit([write])
            self._changed(write.sensor)
            if isinstance(outcome, UnavailableError):
                raise outcome
            if outcome is not Verdict.STAND_BACK:
                return outcome
            await asyncio.sleep(0.002)

    async def _fields(self, sensor: str) -> Fields:
        [fields] = await self._states.read([sensor], ALL_FIELDS)
        return _available(fields)


def _available(fields: Fields | UnavailableError) -> Fields:
    if isinstance(fields, UnavailableError):
        raise fields
    return fields


def _existing(sensor: str, stored: StoredSensor | None) -> StoredSensor:
    if stored is None:
        raise UnknownSensorError(sensor)
    return stored


def _differences(stored: Definition, asked: Definition) -> str:
    return ", ".join(name for name, value in stored if value != getattr(asked, name))


def _contended() -> ThetastreamError:
    return OverloadedError("other writers keep changing this sensor; nothing was applied")
