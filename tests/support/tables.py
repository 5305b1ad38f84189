"""Logs for tests, and short ways to read them."""

import io

import numpy as np
import pytest

from thetastream.estimation.definition import Definition
from thetastream.estimation.layout import Layout
from thetastream.formats.tables import Reading, Report, TableError, read_log

OXYGEN = {
    "intercept": True,
    "inputs": [{"name": "trim", "lags": [0, 1]}, {"name": "rpm"}],
    "output": {"name": "o2", "cut": 0.45},
}
OXYGEN_FLAGS = ("--input", "trim:0-1", "--input", "rpm", "--output", "o2", "--cut", "0.45")
#: The θ behind `oxygen_log`.
OXYGEN_THETA = [-1.0, 0.8, 0.4, 0.0005]


def layout_of(definition):
    return Layout(Definition.parse(definition))


def read(content, definition=OXYGEN, **options):
    """The rows of a log, up to their times, and the reader's report."""
    data = content.encode() if isinstance(content, str) else content
    layout, report = layout_of(definition), Report()
    blocks = read_log(io.BytesIO(data), layout, Reading(**options), report)
    rows = np.concatenate([layout.blank(0), *(block.rows for block in blocks)])
    return rows[:, : layout.time_column], report


def samples(content, definition=OXYGEN, **options):
    """Each row's signals and s, with None for a signal that is absent."""
    rows, _ = read(content, definition, **options)
    shown = rows[:, : layout_of(definition).dither_column].tolist()
    return [[None if np.isnan(value) else value for value in row] for row in shown]


def refusal(content, definition=OXYGEN, **options):
    """The message with which a log is refused, and the remedy."""
    with pytest.raises(TableError) as caught:
        read(content, definition, **options)
    return f"{caught.value} {caught.value.remedy}"


def oxygen_log(count, seed=0):
    """The lines of a simulated log, header first. A longer log starts with the shorter one."""
    draws = np.random.default_rng(seed).normal(size=(count + 1, 3))
    trim, rpm = draws[:, 0].round(3), (2000 + 500 * draws[:, 1]).round()
    phi = np.column_stack([np.ones(count), trim[1:], trim[:-1], rpm[1:]])
    volts = np.where(phi @ OXYGEN_THETA + draws[1:, 2] <= 0, 0.1, 0.8)
    rows = zip(range(count), trim[1:], rpm[1:], volts, strict=True)
    return ["time,trim,rpm,o2\n", *(f"{k / 10},{a},{b:.0f},{c}\n" for k, a, b, c in rows)]
