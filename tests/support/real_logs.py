"""The real logs, and their batch fits, which share no code with the estimator."""

import json

import numpy as np
import pandas as pd
from scipy.stats import norm

from benchmarks.batch_fit import batch_fit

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


def fit_of(log):
    """The fit, and its mean log loss."""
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
    whole = ~np.isnan(phi).any(axis=1)
    phi, s, threshold = phi[whole], s[whole], definition.get("threshold", 0)
    fit = batch_fit(phi, s, {"scale": scale}, threshold)
    margin = (threshold - phi @ fit.theta) / scale
    return fit, -norm.logcdf(np.where(s, margin, -margin)).mean()


def assert_matches_reference(log, estimate):
    (count, reference, _), (fit, log_loss) = REFERENCES[log.name], fit_of(log)
    assert estimate["count"] == count
    assert abs(log_loss - reference) < 1e-4
    assert (np.abs(estimate["theta"] - fit.theta) / fit.stderr).max() < 0.25
