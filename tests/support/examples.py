"""Definitions and seeded observations that tests of the service share."""

import math

import numpy as np
from prometheus_client.parser import text_string_to_metric_families

PAPER = {"dimension": 2, "threshold": 1, "noise": {"kind": "gaussian", "scale": 5}}
NAMED = {
    "intercept": True,
    "inputs": [{"name": "trim", "lags": [0, 1]}, {"name": "rpm", "hold": True}],
    "output": {"name": "o2", "cut": 0.45},
}
ONE = {"phi": [2.0, -1.0], "s": 1}


def paper_observations(count, seed=0):
    """The paper's example from k = 21 on, as rows."""
    u = [(-1, 2, 1)[k % 3] + 0.1 * math.sin(math.log(k + 1)) for k in range(20, 21 + count)]
    noise = np.random.default_rng(seed).normal(0, 5, count).tolist()
    return [
        {"phi": [u[k + 1], u[k]], "s": int(3 * u[k + 1] - u[k] + noise[k] <= 1)}
        for k in range(count)
    ]


def named_observations(count, seed=0):
    values = np.random.default_rng(seed).random((count, 3)).tolist()
    return [{"trim": a, "rpm": 900 + 100 * b, "o2": (a + c) / 2} for a, b, c in values]


def as_columns(rows):
    return {name: [row[name] for row in rows] for name in rows[0]}


def as_binary(rows):
    return np.array([[*row["phi"], row["s"]] for row in rows], "<f8").tobytes()


def samples(service, **params):
    response = service.http.get("/metrics", params=params)
    assert response.status_code == 200
    families = text_string_to_metric_families(response.text)
    return [sample for family in families for sample in family.samples]


def metric(service, name, **labels):
    """The sum of the matching series, or None if there is none."""
    values = [
        sample.value
        for sample in samples(service)
        if sample.name == f"thetastream_{name}" and labels.items() <= sample.labels.items()
    ]
    return sum(values) if values else None


def snapshot(service, sensor):
    response = service.http.get(f"/v1/sensors/{sensor}/snapshot")
    assert response.status_code == 200, response.text
    return response.json()


def theta_after(service, definition, rows):
    """θ of a new sensor that gets `rows` in one message."""
    response = service.post(service.create(definition), rows)
    assert response.status_code == 200, response.text
    return response.json()["theta"]
