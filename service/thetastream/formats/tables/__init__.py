"""Tables as people save them: one reader for log files and for CSV bodies.

    text, workbook       bytes to records, each with its line number
    shape, names         the separator, the header, and the column of each signal
    cells, margins       records to rows of data, without the totals and remarks around them
    jsonlines            JSON objects to such rows
    numbers, decimals    cells to numbers
    times, series        each row's time, and the devices that a log holds
    wide, long, pivot    one observation a row, or one reading a row, to blocks of rows
    body, log            the two ways in
    every_column         a whole log in memory, for `identify`
    library              the same as columns, for `thetastream.read_log`

All else streams in blocks, so memory does not grow with the length of a log.
"""

from thetastream.formats.tables.blocks import Block
from thetastream.formats.tables.body import decode_table, encode_table
from thetastream.formats.tables.log import read_log
from thetastream.formats.tables.reading import Reading, Report, TableError
from thetastream.formats.tables.spool import Spool

__all__ = [
    "Block",
    "Reading",
    "Report",
    "Spool",
    "TableError",
    "decode_table",
    "encode_table",
    "read_log",
]
