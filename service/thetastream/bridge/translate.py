"""One message from the broker to the observations that it stands for."""

from collections.abc import Iterator, Sequence
from typing import Any

from thetastream.bridge.broker import Message
from thetastream.bridge.order import OrderWatch
from thetastream.bridge.payloads import read_payload
from thetastream.bridge.rules import Rule
from thetastream.bridge.tally import Tally
from thetastream.formats.values import ID, ID_RULE, quote


def translate(
    message: Message, rules: Sequence[Rule], tally: Tally, order: OrderWatch
) -> Iterator[dict[str, Any]]:
    """Observations for a stream of many sensors. One that cannot be read becomes a gap."""
    topic = quote(message.topic)
    matches = [(rule, *found) for rule in rules if (found := rule.match(message.topic))]
    if not matches:
        tally.note("unmapped", f"no rule is for the topic {topic}")
    for rule, sensor, signals in matches:
        if not ID.fullmatch(sensor):
            tally.note("unmapped", f"{topic} gives the sensor {quote(sensor)}, which {ID_RULE}")
        elif message.retained and not rule.hold:
            tally.note("retained", f"{topic} holds an old value; if it is a held input, see --hold")
        else:
            try:
                observations = read_payload(message.payload, signals)
            except ValueError as error:
                tally.note("unreadable", f"{topic}: {error}")
                observations = [{"skip": True}]
            else:
                if observations and order.in_doubt(sensor, message):
                    observations[0]["_unordered"] = True  # the service shows it on the sensor
            yield from (observation | {"sensor": sensor} for observation in observations)
