"""A paho client that acknowledges a QoS 2 message only when its caller has stored it.

Paho confirms such a message at once (PUBREC), keeps it in memory, and hands it over when the broker
releases it (PUBREL). A crash in between would lose it, and QoS 1 messages would overtake it. MQTT
also allows handing it over on arrival, which paho offers no option for. Hence the private names;
the tests run this against a real broker.
"""

from paho.mqtt import client as paho
from paho.mqtt.enums import MQTTErrorCode


class StoreFirstClient(paho.Client):
    """Needs `manual_ack=True`. A redelivery is handed over again, as at QoS 1."""

    def ack(self, mid: int, qos: int) -> MQTTErrorCode:
        return super()._send_pubrec(mid) if qos == 2 else super().ack(mid, qos)

    def _send_pubrec(self, mid: int) -> MQTTErrorCode:
        return MQTTErrorCode.MQTT_ERR_SUCCESS

    def _handle_publish(self) -> MQTTErrorCode:
        outcome = super()._handle_publish()
        while self._in_messages:
            self._handle_on_message(self._in_messages.popitem()[1])
        return outcome

    def _handle_pubrel(self) -> MQTTErrorCode:
        self.manual_ack_set(False)  # nothing is left to store, so paho may answer by itself
        try:
            return super()._handle_pubrel()
        finally:
            self.manual_ack_set(True)
