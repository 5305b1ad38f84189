"""Users' text, made safe to print."""

import re

#: What a terminal or a log viewer would obey rather than show: the C0 and C1 controls, line and
#: paragraph separators, and overrides of the writing direction. Lone surrogates cannot be encoded.
CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    r"""The text on one line, with each control character spelt out, as in `\x1b` or `\n`."""
    return CONTROL.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def printable_lines(text: str) -> str:
    """As `printable`, for text whose line breaks are the program's own."""
    return "\n".join(map(printable, text.split("\n")))
