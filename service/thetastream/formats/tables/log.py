"""Log files, of any length."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from typing import IO

from thetastream.estimation.layout import Layout
from thetastream.formats.tables.blocks import Block
from thetastream.formats.tables.cells import DataRows, OpenTable
from thetastream.formats.tables.header import has_names
from thetastream.formats.tables.jsonlines import JsonLines
from thetastream.formats.tables.long import LongTable
from thetastream.formats.tables.names import Wanted, long_columns, wanted_signals
from thetastream.formats.tables.reading import Reading, Report, TableError
from thetastream.formats.tables.spool import Spool
from thetastream.formats.tables.streams import ZIP, unpacked
from thetastream.formats.tables.text import TextSource
from thetastream.formats.tables.wide import WideTable
from thetastream.formats.tables.workbook import open_sheet


def read_log(
    stream: IO[bytes], layout: Layout, reading: Reading, report: Report
) -> Iterator[Block]:
    """The rows of a log, oldest first. The stream may be a pipe, and hold text, gzip or xlsx."""
    with ExitStack() as stack:
        wanted = long_columns(reading) if reading.long else wanted_signals(layout, reading)
        source = opener(stream, wanted, reading, stack)
        if reading.long:
            yield from LongTable(source, layout, reading, report)
        elif reading.newest_first:
            spool = stack.enter_context(Spool())
            for block in WideTable(source, layout, reading, report):
                spool.append(block.table)
            yield from map(Block, spool.backward())
        else:
            yield from WideTable(source, layout, reading, report)


def opener(
    stream: IO[bytes], wanted: Sequence[Wanted], reading: Reading, stack: ExitStack
) -> OpenTable:
    head, stream = unpacked(stream)
    if head.startswith(ZIP):
        sheet = open_sheet(stream, reading, lambda rows: has_names(rows, wanted))
        return partial(DataRows, stack.enter_context(sheet))
    if reading.sheet is not None:
        raise TableError("--sheet was given, but this is not an xlsx workbook")
    text = TextSource(stream, reading)
    if text.is_json_lines:
        return partial(JsonLines, text, stack.enter_context(tempfile.TemporaryFile()))
    return partial(DataRows, text)
