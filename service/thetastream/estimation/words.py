"""Words that devices send in place of numbers."""

from collections.abc import Mapping

from thetastream.estimation.layout import NO_READING
from thetastream.estimation.vocabulary import word_key

#: Words for a bit, in lower case.
BITS = {"true": 1.0, "on": 1.0, "false": 0.0, "off": 0.0}
#: How a device says that it has lost a signal. The first is the one that the record shows.
LOST = ("unavailable", "unknown")

_COMMON = BITS | dict.fromkeys(LOST, NO_READING)


def meaning(word: str, words: Mapping[str, float] | None) -> float | None:
    """The number for a word, by a signal's own `Layout.words` or else by those that all know."""
    key = word_key(word)
    return words[key] if words and key in words else _COMMON.get(key)
