"""The real logs, their batch fits, and a log loss that shares no code with the project."""

import json

import numpy as np
import pandas as pd
from scipy.stats import norm

#: Each log's count, the log loss of its batch fit, and how pandas reads it.
REFERENCES = {
    "dryer.dat": (985, 0.0508, {"sep": r"\s+", "names": ["1", "2"]}),
    "gas-furnace.csv": (289, 0.1508, {}),
    "evoscan_2025.11.19.csv": (874, 0.5504, {}),
    "memsfcr_nofaults.csv": (337, 0.3841, {}),
    "datatraining.txt": (8143, 0.0706, {}),
    "romraider_20251031.csv": (4235, 0.4859, {"sep": ";", "decimal": ","}),
}


def definition_of(log):
    return log.with_suffix(".sensor.json")


def log_loss(log, theta):
    definition = json.loads(definition_of(log).read_text())
    table = pd.read_csv(log, **REFERENCES[log.name][2])
    lagged = [
        table[i["name"]].shift(lag) for i in definition["inputs"] for lag in i.get("lags", [0])
    ]
    phi = np.column_stack([np.ones(len(table)), *lagged])
    output = definition["output"]
    values = table[output["name"]].to_numpy()
    s = (values <= output["cut"] if "cut" in output else values == 1) != output.get("invert", False)
    scale = definition.get("noise", {}).get("scale", 1)
    margin = (definition.get("threshold", 0) - phi @ theta) / scale
    return -np.nanmean(norm.logcdf(np.where(s, margin, -margin)))


def assert_matches_reference(log, estimate):
    count, reference, _ = REFERENCES[log.name]
    assert estimate["count"] == count
    assert abs(log_loss(log, estimate["theta"]) / reference - 1) < 0.03
