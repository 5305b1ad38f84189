"""The service's jobs on a log: a first look at the columns of a file, and searches.

Each runs in a `process`. Only that loads the search, which is slow to import.
"""

import io
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
from pydantic import BaseModel, Field

from thetastream.errors import InvalidInputError, SetupError
from thetastream.estimation.definition import Definition
from thetastream.estimation.layout import NO_READING, Floats, Layout
from thetastream.estimation.record import as_message, with_arrival
from thetastream.formats.bodies import GZIP_MAGIC
from thetastream.formats.tables import Reading, Report, TableError
from thetastream.formats.tables.every_column import Columns, column_names, read_columns
from thetastream.formats.tables.names import fold, long_columns
from thetastream.formats.tables.options import choices_in
from thetastream.identification.columns import MOST_COLUMNS, fault
from thetastream.identification.log import Log, rows_of_log
from thetastream.identification.results import Identification
from thetastream.identification.samples import suggest_cut

#: A trace has about one reading for each pixel.
_TRACED = 600
#: A workbook may unpack to this many bytes. Its text is held in memory.
_LARGEST_WORKBOOK = 1 << 29
_SEEMS_LONG = "This log seems to have one reading a row (time, name, value). If so, pass --long."


class Question(BaseModel):
    """Something that the reader could not settle."""

    message: str
    choices: list[dict[str, list[str]]] = Field(
        description="Each is query parameters to add. A blank value is for the user to fill in."
    )


class ColumnPreview(BaseModel):
    name: str
    trace: list[float] = Field(description="Readings at even steps through the log.")
    low: float
    high: float
    cut: float | None = Field(description="A cut to start from, unless it is 0 or 1 throughout.")
    left_out: str | None = Field(description="Why a search would pass it over as an input.")


class ReadingRemarks(BaseModel):
    rows: int
    notes: list[str] = Field(description="What the reader decided, and what it skipped.")
    questions: list[Question]


class LogPreview(ReadingRemarks):
    columns: list[ColumnPreview] = Field(description="Those that hold numbers, which change.")
    others: dict[str, str] = Field(description="Each other column, and why it cannot be used.")


class LogIdentification(Identification, ReadingRemarks):
    observations: dict[str, list[Any]] | None = Field(
        description="If asked for: the log's rows for the definition, as columns ready to be sent."
    )


def preview(log: bytes, reading: Reading, needed: list[str], _: Callable[[str], None]) -> bytes:
    """`needed` columns must hold numbers, so the reader says what stands in the way."""
    report, seems_long = Report(), _seems_long(log, reading)
    with _asking(_SEEMS_LONG * seems_long):
        columns = _read(log, needed, reading, report, others=True)
    if seems_long:  # Any other doubt follows from that.
        report.warnings = [_SEEMS_LONG]
    shown: list[ColumnPreview] = []
    others = dict(columns.unread)
    for name, values in columns.values.items():
        readings = values[np.isfinite(values) & (values != NO_READING)]
        if not len(readings) or readings.min() == readings.max():
            others[name] = "never changes" if len(readings) else "is empty"
        elif len(shown) < 2 * MOST_COLUMNS:
            shown.append(_column(name, values, readings))
        else:
            others[name] = f"comes after the first {len(shown)} columns"
    return LogPreview(columns=shown, others=others, **_remarks(report)).model_dump_json().encode()


def search_file(
    file: bytes,
    reading: Reading,
    output: str,
    cut: float | None,
    inputs: list[str],
    with_observations: bool,
    progress: Callable[[str], None],
) -> bytes:
    progress("Reading the log")
    from thetastream.identification.answer import identify_log

    report = Report()
    with _asking():
        columns = _read(file, Log.needed(output, inputs), reading, report, others=not inputs)
        log = Log.of(columns, output, cut, is_chosen=bool(inputs))
        found = identify_log(log, progress, pictures=True)
    sent = _observations(log, found.definition) if with_observations and found.definition else None
    whole = LogIdentification(**dict(found), **_remarks(report), observations=sent)
    return whole.model_dump_json().encode()


def search_record(log: Log, sensor: str, progress: Callable[[str], None]) -> bytes:
    from thetastream.identification.answer import identify_log

    found = identify_log(log, progress)
    if found.estimate is not None:
        found.estimate.sensor = sensor
    return found.model_dump_json().encode()


def _read(
    log: bytes, needed: list[str], reading: Reading, report: Report, *, others: bool
) -> Columns:
    _check_size(log)
    columns = read_columns(io.BytesIO(log), needed, reading, report, others=others)
    if not report.rows:
        raise TableError("there are no rows of data")
    return columns


def _check_size(log: bytes) -> None:
    """The service has unpacked the log within its limit. What is still packed would get past."""
    if log.startswith(GZIP_MAGIC):
        raise TableError("the log is compressed twice; unpack it")
    with suppress(zipfile.BadZipFile), zipfile.ZipFile(io.BytesIO(log)) as workbook:
        if sum(part.file_size for part in workbook.infolist()) > _LARGEST_WORKBOOK:
            raise TableError("the workbook is too large once unpacked; save the sheet as CSV")


def _seems_long(log: bytes, reading: Reading) -> bool:
    with suppress(InvalidInputError, SetupError):
        _check_size(log)
        names = set() if reading.long else set(map(fold, column_names(io.BytesIO(log), reading)))
        return all(not names.isdisjoint(item.spellings) for item in long_columns(reading))
    return False


@contextmanager
def _asking(first_remedy: str = "") -> Iterator[None]:
    """Give a refusal its remedy, in words and as choices."""
    try:
        yield
    except (InvalidInputError, SetupError) as error:
        remedy = first_remedy or (error.remedy if isinstance(error, TableError) else None)
        detail = TableError(error.detail, remedy=remedy).with_remedy
        choices = choices_in((remedy or "") if isinstance(error, TableError) else detail)
        code = error.code if isinstance(error, InvalidInputError) else TableError.code
        raise InvalidInputError(detail, code=code, choices=choices, **error.extra) from None


def _column(name: str, values: Floats, readings: Floats) -> ColumnPreview:
    is_bit = np.isin(readings, (0, 1)).all()
    places = np.linspace(0, len(readings) - 1, min(len(readings), _TRACED)).round().astype(int)
    return ColumnPreview(
        name=name,
        trace=readings[places].tolist(),
        low=readings.min(),
        high=readings.max(),
        cut=None if is_bit else suggest_cut(name, readings, []),
        left_out=fault(name, values, readings, is_chosen=False),
    )


def _remarks(report: Report) -> dict[str, Any]:
    questions = [Question(message=text, choices=choices_in(text)) for text in report.warnings]
    return {"rows": report.rows, "notes": [*report.notes, *report.skips()], "questions": questions}


def _observations(log: Log, definition: dict[str, Any]) -> dict[str, list[Any]]:
    layout = Layout(Definition.parse(definition))
    columns = as_message(layout, with_arrival(rows_of_log(layout, log), np.nan))
    if not layout.clocked:
        del columns["time"]
    return columns
