"""Options for logs that the reader cannot, or should not, work out by itself."""

from dataclasses import dataclass
from typing import Annotated, Any

import typer

from thetastream.formats.tables import Reading
from thetastream.formats.tables.options import ReadingOptions


def _option(text: str, *names: str, metavar: str | None = None, **more: Any) -> Any:
    return typer.Option(
        *names, help=text, metavar=metavar, rich_help_panel="Reading", show_default=False, **more
    )


@dataclass(frozen=True)
class ReadingFlags:
    column: Annotated[
        list[str] | None,
        _option(
            "A signal's column, by name or position. Repeat for each.", metavar="SIGNAL=COLUMN"
        ),
    ] = None
    missing: Annotated[
        list[str] | None,
        _option("A word or number that means no value. Repeat for each.", metavar="TEXT"),
    ] = None
    word: Annotated[
        list[str] | None,
        _option("A word's value, as in rich=0. Repeat for each.", metavar="WORD=X"),
    ] = None
    where: Annotated[
        list[str] | None,
        _option("Only one device's rows, as in room=hall. May be repeated.", metavar="COLUMN=TEXT"),
    ] = None
    newest_first: Annotated[bool, _option("The log's top row is its latest.", "--newest-first")] = (
        False
    )
    long: Annotated[bool, _option("One reading a row: time, name, value.", "--long")] = False
    long_columns: Annotated[
        str | None, _option("--long, with its three columns named.", metavar="TIME,NAME,VALUE")
    ] = None
    encoding: Annotated[str | None, _option("As cp1252 or shift_jis.", metavar="NAME")] = None
    delimiter: Annotated[
        str | None, _option("comma, semicolon, tab, space, or one character.", metavar="NAME")
    ] = None
    decimal: Annotated[str | None, _option("point or comma.", metavar="MARK")] = None
    sheet: Annotated[str | None, _option("The sheet of an xlsx workbook.", metavar="NAME")] = None
    skip_lines: Annotated[int, _option("Ignore the first lines.", metavar="N", min=0)] = 0
    header: Annotated[bool | None, _option("Whether the columns have names.")] = None
    index_column: Annotated[
        bool, _option("Rows start with a label that has no name in the header.", "--index-column")
    ] = False
    pad_rows: Annotated[
        bool, _option("Rows may lack fields, or have more, at their end.", "--pad-rows")
    ] = False
    skip_bad_rows: Annotated[
        bool, _option("Skip and count unreadable rows instead of stopping.", "--skip-bad-rows")
    ] = False

    def reading(self) -> Reading:
        given = {name: value for name, value in vars(self).items() if value is not None}
        return ReadingOptions.model_construct(**given).reading()
