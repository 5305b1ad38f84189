"""A sensor defined by a guess. In truth only `trim` acts, at lag 3."""

import numpy as np

GUESS = {
    "intercept": True,
    "inputs": [{"name": "trim", "range": [-9, 9]}, {"name": "rpm"}],
    "output": {"name": "o2", "cut": 0.45},
    "record": 2000,
}


def observations(count=1000):
    trim, rpm, noise = np.random.default_rng(3).normal(size=(3, count))
    o2 = 0.45 + 0.1 * (np.roll(trim, 3) + noise)
    return {"trim": trim.tolist(), "rpm": rpm.tolist(), "o2": o2.tolist()}
