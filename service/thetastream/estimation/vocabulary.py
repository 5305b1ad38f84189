"""A signal's own words, as its definition lists them."""

from typing import Annotated

from pydantic import AfterValidator, Field

from thetastream.estimation.fields import Name, Number

MAX_WORDS = 64


def word_key(word: str) -> str:
    """A word as it is looked up: without padding or letter case."""
    return word.strip().casefold()


def _distinct_words(words: dict[str, float]) -> dict[str, float]:
    meanings: dict[str, float] = {}
    for word, value in words.items():
        # JSON has these without quotes, so they would mean one thing there and another in a table.
        if not word_key(word).strip("+-.0123456789") or word_key(word) in ("true", "false"):
            raise ValueError("a word cannot be blank, a number, true or false")
        if meanings.setdefault(word_key(word), value) != value:
            raise ValueError(f'"{word}" has two values; letter case does not tell words apart')
    return words


Words = Annotated[dict[Name, Number], Field(max_length=MAX_WORDS), AfterValidator(_distinct_words)]
