"""Prometheus metrics of the service and of each sensor."""
