"""The flags that say how signals come: held, within a range, in words, or as a condition."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from thetastream.errors import InvalidInputError
from thetastream.estimation.fields import MAX_MAGNITUDE
from thetastream.formats.values import number, quote

Document = dict[str, Any]


@dataclass(frozen=True)
class SignalFlags:
    """Each list holds the arguments of one flag. A name may hold any sign but the last =."""

    hold: list[str]
    max_age: list[str]
    range: list[str]
    words: list[str]
    when: list[str]

    def applied_to(self, document: Document) -> Document:
        inputs = [dict(signal) for signal in document.get("inputs", [])]
        output = {"name": "s", **document.get("output", {})}
        when = {condition["name"]: dict(condition) for condition in document.get("when", [])}
        for name, text in _pairs("--when", self.when, "NAME=MIN:MAX"):
            ends = dict(zip(("min", "max"), _ends("--when", text), strict=True))
            when[name] = when.get(name, {"name": name}) | ends
        by_name = {signal["name"]: signal for signal in inputs}
        either = {output["name"]: output} | by_name

        for name in self.hold:
            _named("--hold", name, either)["hold"] = True
            if name == output["name"] and document.get("period"):
                output["hold"] = True
        for name, text in _pairs("--max-age", self.max_age, "NAME=SECONDS"):
            _named("--max-age", name, either).update(hold=True, max_age=_number("--max-age", text))
        for name, text in _pairs("--range", self.range, "NAME=LOW:HIGH"):
            low, high = _ends("--range", text)
            limits = [
                -MAX_MAGNITUDE if low is None else low,
                MAX_MAGNITUDE if high is None else high,
            ]
            _named("--range", name, by_name)["range"] = limits
        for name, text in _pairs("--words", self.words, "NAME=WORD:X,WORD:X"):
            signal = _named("--words", name, when | by_name | {output["name"]: output})
            words = (part.rpartition(":") for part in text.split(","))
            given = {word: _number("--words", value) for word, _, value in words}
            signal["words"] = (signal.get("words") or {}) | given
        return document | {"inputs": inputs, "output": output, "when": list(when.values())}


def _pairs(flag: str, texts: list[str], form: str) -> Iterator[tuple[str, str]]:
    for text in texts:
        name, _, value = text.rpartition("=")
        if not name or (":" in form and ":" not in value):
            raise InvalidInputError(f"{flag} takes {form}, not {quote(text)}")
        yield name, value


def _named(flag: str, name: str, signals: dict[str, Document]) -> Document:
    if name not in signals:
        raise InvalidInputError(f"{flag} names {quote(name)}, which is not an input")
    return signals[name]


def _ends(flag: str, text: str) -> list[float | None]:
    """Either end may be left out."""
    return [_number(flag, end) if end.strip() else None for end in text.split(":", 1)]


def _number(flag: str, text: str) -> float:
    try:
        return number(text)
    except ValueError as error:
        raise InvalidInputError(f"{flag} {error}") from None
