"""Seeded readings of an oxygen sensor, and the estimate that plain posts of them give."""

import random

LAGGED = {
    "intercept": True,
    "inputs": [{"name": "trim", "lags": [0, 1]}, {"name": "rpm", "hold": True}],
    "output": {"name": "o2", "cut": 0.45},
}


def readings(count, seed=0):
    draw, before, rows = random.Random(seed), 0.0, []
    for _ in range(count):
        trim, rpm = draw.uniform(-2, 2), draw.uniform(1, 3)
        rich = 0.5 * trim + before - 0.3 * rpm + draw.gauss(0, 1) > 0
        rows.append({"trim": trim, "rpm": rpm, "o2": 0.8 if rich else 0.1})
        before = trim
    return rows


def outcome(service, sensor):
    estimate = service.estimate(sensor)
    return estimate["count"], estimate["theta"]


def undisturbed(service, *runs, definition=LAGGED):
    """The count and θ after each run is posted whole, with a gap between one and the next."""
    sensor = service.create(definition)
    for run in runs:
        service.post(sensor, run, skip="true").raise_for_status()
    return outcome(service, sensor)
