"""From an MQTT broker to a running service."""
