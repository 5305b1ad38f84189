"""A JSON message (one observation, rows, columns or an envelope) to a batch."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from thetastream.errors import InvalidInputError, InvalidRowError, TooLargeError
from thetastream.estimation.layout import GAP, Floats, Layout
from thetastream.formats.batch import Batch
from thetastream.formats.columns import column_length, read_plain_columns, transpose
from thetastream.formats.numbering import Numbering
from thetastream.formats.objects import RECEIVED, Observation, read_row, read_time
from thetastream.formats.values import ID, ID_RULE, kind_of


def read_message(document: Any, layout: Layout, numbering: Numbering, max_rows: int) -> Batch:
    if isinstance(document, dict) and "observations" not in document:
        count = column_length(document, layout)
        if count is None and RECEIVED not in document:
            row = read_row(document, layout, 0)
            own, gaps = row[layout.time_column], int(row[layout.s_column] == GAP)
            numbering = numbering.updated(document)
            rows = np.array(row, np.float64, ndmin=2)
            return Batch(rows, *numbering, own if own == own else None, gaps)
        if count is not None:
            check_row_count(count, max_rows)
            if (block := read_plain_columns(document, layout, count)) is not None:
                time = last_time(block, layout) if "time" in document else None
                return Batch(block, *numbering.updated(document), time)
    items, numbering = open_envelope(document, numbering, max_rows)
    return read_items(list(enumerate(items)), layout, numbering, max_rows)


def open_envelope(
    document: Any, numbering: Numbering, max_rows: int
) -> tuple[list[Any], Numbering]:
    """The message's objects, and the numbering that holds for them."""
    if isinstance(document, dict):
        if "observations" not in document:
            return [document], numbering
        document, numbering = document["observations"], numbering.updated(document)
    if not isinstance(document, list):
        raise InvalidInputError(
            f"the message must be an observation or an array of them, not {kind_of(document)}"
        )
    check_row_count(len(document), max_rows)
    return document, numbering


def group_by_sensor(items: list[Any], max_sensors: int) -> dict[str, list[tuple[int, Any]]]:
    """Each sensor's objects, with their places in the message."""
    groups: dict[str, list[tuple[int, Any]]] = {}
    for place, item in enumerate(items):
        sensor = _as_object(item, place).get("sensor")
        if not isinstance(sensor, str) or not (sensor in groups or ID.fullmatch(sensor)):
            raise InvalidRowError(place, "sensor", "is missing" if sensor is None else ID_RULE)
        groups.setdefault(sensor, []).append((place, item))
        if len(groups) > max_sensors:
            # Each sensor has an entry in the reply, so this bounds the reply as well.
            raise TooLargeError(
                f"the message names more than {max_sensors} sensors (max_message_sensors); "
                "split it",
                code="too_many_sensors",
                limit="max_message_sensors",
            )
    return groups


def read_items(
    items: Sequence[tuple[int, Any]], layout: Layout, numbering: Numbering, max_rows: int
) -> Batch:
    """One sensor's objects, each an observation, columns or an envelope, with their places."""
    rows: list[list[float]] = []
    positions: list[int] = []
    received: dict[int, float] = {}
    time, unordered, gaps = None, 0, 0
    for place, item in items:
        numbering = _continued(numbering, _as_object(item, place), place, len(rows))
        for row, observation in enumerate(_observations_in(item, layout), place):
            check_row_count(len(rows) + 1, max_rows)
            rows.append(values := read_row(_as_object(observation, row), layout, row))
            positions.append(row)
            unordered += observation.get("_unordered") is True  # the MQTT bridge marks these
            gaps += values[layout.s_column] == GAP
            if (own := values[layout.time_column]) == own:
                time = own
            if RECEIVED in observation:
                received[len(rows) - 1] = read_time(observation[RECEIVED], row)
    array = np.array(rows).reshape(-1, layout.width)
    batch = Batch(array, *numbering, time, gaps, positions=positions, unordered=unordered)
    if received:
        batch.received = np.full(len(rows), np.nan)
        batch.received[list(received)] = list(received.values())
    return batch


def last_time(rows: Floats, layout: Layout) -> float | None:
    times = rows[:, layout.time_column]
    return float(known[-1]) if len(known := times[~np.isnan(times)]) else None


def check_row_count(count: int, max_rows: int) -> None:
    if count > max_rows:
        raise TooLargeError(
            f"the message has more than {max_rows} rows (max_rows); split it",
            code="too_many_rows",
            limit="max_rows",
        )


def _observations_in(item: Observation, layout: Layout) -> Iterable[Any]:
    if isinstance(listed := item.get("observations"), list):
        return listed
    count = column_length(item, layout)
    return (item,) if count is None else transpose(item, layout, count)


def _as_object(item: Any, place: int) -> Observation:
    if not isinstance(item, dict):
        raise InvalidRowError(place, "the observation", f"must be an object, not {kind_of(item)}")
    return item


def _continued(numbering: Numbering, item: Observation, place: int, offset: int) -> Numbering:
    """The first object may number the message. Any later number must follow from it."""
    own = numbering.updated(item)
    if offset == 0 or own is numbering:
        return own
    if own.producer != numbering.producer:
        raise InvalidRowError(place, "producer", "must be the same for all rows of one sensor")
    if item.get("seq") is not None and (numbering.seq is None or own.seq != numbering.seq + offset):
        raise InvalidRowError(place, "seq", "must count up by one from the sensor's first row")
    return numbering
