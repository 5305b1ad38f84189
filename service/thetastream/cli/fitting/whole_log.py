"""A log named on the command line, read with all its columns."""

from collections.abc import Sequence
from pathlib import Path

from thetastream.cli.fitting.log_file import name_of, opened, tell, worded
from thetastream.errors import InvalidInputError
from thetastream.formats.tables import Reading, Report, TableError
from thetastream.formats.tables.every_column import Columns, column_names, read_columns
from thetastream.formats.tables.reading import option
from thetastream.formats.values import quote

#: A message lists no more columns than this.
_LISTED = 200


def read_whole(path: Path, needed: Sequence[str], reading: Reading, *, others: bool) -> Columns:
    report = Report()
    try:
        with opened(path) as file:
            columns = read_columns(file, needed, reading, report, others=others)
    except TableError as error:
        raise worded(name_of(path), error) from None
    tell(report)
    return columns


def no_model(path: Path, reading: Reading) -> InvalidInputError:
    """The refusal of a command that was given a log, but not what to fit."""
    try:
        with opened(path) as file:
            names = column_names(file, reading)
    except InvalidInputError:
        names = []
    columns = f"The columns are {', '.join(map(quote, names[:_LISTED]))}. " if names else ""
    return InvalidInputError(
        "say what to fit: --config DEFINITION.json, or flags such as "
        f"--input trim:0-3 --output o2 --cut 0.45. {columns}To have the model found for you, run: "
        f"{option('thetastream identify', path)} --output COLUMN"
    )
