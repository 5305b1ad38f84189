"""Publishes each controlled sensor's advice, but only while it answers what has just happened.

An actuator would follow old advice as readily as new. Observations can wait at the broker while the
bridge is away, and in the spool while the service is, and neither backlog is ever answered.
"""

import time
from collections.abc import Iterable, Sequence

import msgspec

from thetastream.bridge.broker import Broker
from thetastream.bridge.rules import Rule, is_topic, overlap
from thetastream.errors import SetupError
from thetastream.formats.values import quote
from thetastream_client import Stream

_SENSOR = "{sensor}"
#: While an answer is awaited, the bridge looks for it this often.
_POLL_SECONDS = 0.002


def check_topic(topic: str, rules: Sequence[Rule]) -> None:
    if not is_topic(topic) or {"+", "#"} & {*topic}:
        raise SetupError(f"--advice {quote(topic)} must be a topic, without + or #")
    if _SENSOR not in topic and any(
        "{" in rule.sensor or rule.sensor != rules[0].sensor for rule in rules
    ):
        raise SetupError(f"--advice must hold {_SENSOR}, since there can be several sensors")
    pattern = "/".join("+" if _SENSOR in level else level for level in topic.split("/"))
    if rule := next((rule for rule in rules if overlap(rule.topic, pattern)), None):
        raise SetupError(f"--advice would be read back as observations by {quote(rule.topic)}")


class Publisher:
    def __init__(self, topic: str, max_age: float, stream: Stream, broker: Broker) -> None:
        self._topic, self._max_age, self._stream, self._broker = topic, max_age, stream, broker
        #: For each sensor that awaits its answer, when the broker was last known to hold nothing.
        self._awaited: dict[str, float] = {}

    @property
    def patience(self) -> float | None:
        """For how long the bridge may wait for the broker, if not for as long as usual."""
        return _POLL_SECONDS if self._awaited else None

    def expect(self, sensors: Iterable[str]) -> None:
        """These sensors' observations have just been received and stored."""
        self._awaited |= dict.fromkeys(sensors, self._broker.emptied_at)

    def publish(self) -> None:
        for sensor, since in list(self._awaited.items()):
            is_fresh = time.monotonic() - since <= self._max_age
            acknowledgement = self._stream.acknowledgement(sensor)
            if acknowledgement or not is_fresh:
                del self._awaited[sensor]
            if acknowledgement and is_fresh and "next" in acknowledgement:
                advice = {name: acknowledgement.get(name) for name in ("next", "mode", "count")}
                payload = msgspec.json.encode({"sensor": sensor, **advice})
                self._broker.publish(self._topic.replace(_SENSOR, sensor), payload)
        self._broker.ask_if_empty(self._max_age / 4)
