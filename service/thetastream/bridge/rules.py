"""Which topics feed which sensors and signals."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations, zip_longest

from thetastream.errors import SetupError
from thetastream.formats.values import ID, ID_RULE, quote

#: Fields that steer a message, and so cannot come from a device.
STEERING = frozenset({"sensor", "producer", "seq", "skip", "observations"})

_PLACEHOLDER = re.compile(r"\{([0-9]{1,4})\}")
_FLAG = re.compile(r"(?P<topic>.+)=(?P<sensor>[^/=]+)(/(?P<signal>[^@=]+)(@(?P<path>[^=]+))?)?")


@dataclass(frozen=True)
class Rule:
    """In `sensor` and in signal names, {1} stands for what the topic's first wildcard matched."""

    topic: str
    sensor: str
    #: Each signal and its dotted path in a JSON payload; "" is the payload's only value.
    #: With none, the payload is a whole observation.
    signals: Mapping[str, str] = field(default_factory=dict)
    #: The topic carries held inputs only, so its retained value is worth having.
    hold: bool = False

    def __post_init__(self) -> None:
        if problem := self._topic_problem() or self._target_problem():
            raise SetupError(f"topic {quote(self.topic)}: {problem}")

    @classmethod
    def from_flag(cls, text: str, *, hold: bool = False) -> "Rule":
        if not (parts := _FLAG.fullmatch(text)):
            raise SetupError(
                f"{quote(text)} must be TOPIC=SENSOR, TOPIC=SENSOR/SIGNAL "
                "or TOPIC=SENSOR/SIGNAL@FIELD"
            )
        signals = {parts["signal"]: parts["path"] or ""} if parts["signal"] else {}
        return cls(parts["topic"], parts["sensor"], signals, hold)

    def match(self, topic: str) -> tuple[str, dict[str, str]] | None:
        """The sensor and signals for a topic, if it is one of this rule's."""
        captured = _capture(self.topic.split("/"), topic.split("/"))
        if captured is None:
            return None

        def fill(template: str) -> str:
            return _PLACEHOLDER.sub(lambda found: captured[int(found[1]) - 1], template)

        return fill(self.sensor), {fill(name): path for name, path in self.signals.items()}

    def _topic_problem(self) -> str | None:
        levels = self.topic.split("/")
        if not is_topic(self.topic):
            return "a topic is printable text, and cannot be empty or that long"
        if "#" in levels[:-1] or any(len(part) > 1 and {"+", "#"} & {*part} for part in levels):
            return "+ must stand for a whole level, and # for the whole last one"
        if levels[0] == "$share":
            return "a shared subscription would split a sensor's samples and lose their order"
        return None

    def _target_problem(self) -> str | None:
        wildcards = self.topic.count("+") + self.topic.count("#")
        for template in (self.sensor, *self.signals):
            for number in _PLACEHOLDER.findall(template):
                if not 1 <= int(number) <= wildcards:
                    return f"{{{number}}} names a wildcard, but the topic has {wildcards}"
        if not ID.fullmatch(_PLACEHOLDER.sub("x", self.sensor)):
            return f"the sensor {quote(self.sensor)} {ID_RULE}"
        if unusable := (STEERING | {""}).intersection(self.signals):
            return f"{quote(min(unusable))} cannot name a signal"
        return None


def is_topic(text: str) -> bool:
    return 0 < len(text) < 16_000 and text.isprintable()


def subscriptions(rules: Sequence[Rule]) -> list[str]:
    """Filters that cover the rules without overlap, since a broker may send a copy for each."""
    for first, second in combinations(rules, 2):
        if first == second:
            raise SetupError(f"topic {quote(first.topic)} is mapped the same way twice")
    topics = sorted({rule.topic for rule in rules})
    widest = [a for a in topics if not any(a != b and _covers(b, a) for b in topics)]
    for a, b in combinations(widest, 2):
        if overlap(a, b):
            raise SetupError(
                f"topics {quote(a)} and {quote(b)} overlap in part, so the broker might send "
                "some messages twice; narrow one of them, or let one cover the other"
            )
    return widest


def _capture(pattern: list[str], levels: list[str]) -> list[str] | None:
    if levels[0].startswith("$") and pattern[0] in ("+", "#"):
        return None
    captured: list[str] = []
    for depth, (wanted, level) in enumerate(zip_longest(pattern, levels)):
        if wanted == "#":
            return [*captured, ".".join(levels[depth:])]
        if level is None or wanted not in ("+", level):
            return None
        if wanted == "+":
            captured.append(level)
    return captured


def _covers(wide: str, narrow: str) -> bool:
    if _kept_apart(wide, narrow):
        return False
    for outer, inner in zip_longest(wide.split("/"), narrow.split("/")):
        if outer == "#":
            return True
        if inner in (None, "#") or outer not in ("+", inner):
            return False
    return True


def overlap(a: str, b: str) -> bool:
    if _kept_apart(a, b):
        return False
    for pair in zip_longest(a.split("/"), b.split("/")):
        if "#" in pair:
            return True
        if None in pair or ("+" not in pair and pair[0] != pair[1]):
            return False
    return True


def _kept_apart(a: str, b: str) -> bool:
    """No wildcard matches a first level that starts with $."""
    return a.startswith("$") != b.startswith("$")
