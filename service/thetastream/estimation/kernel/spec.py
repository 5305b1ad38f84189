"""A definition as the kernel reads it: one flat array, which is never stored."""

from itertools import accumulate

import numpy as np

from thetastream.estimation import state
from thetastream.estimation.definition import AdaptiveStep, Definition
from thetastream.estimation.kernel.compiler import PLACE, Record, inlined
from thetastream.estimation.layout import Floats

GAUSSIAN, LAPLACE, STUDENT_T, LOGISTIC, UNIFORM = range(5)
CONSTANT, ADAPTIVE, NORMALIZED, NEWTON = range(4)
_LAWS = ("gaussian", "laplace", "student_t", "logistic", "uniform")
_RULES = ("constant", "adaptive", "normalized", "newton")

_LIVE_PARTS = tuple(state.live_shapes(Definition(dimension=1)))
_TABLES = ("start", "signals", "columns")
_SCRATCH = (
    "phi",
    "row",
    "site",
    "anchor",
    "trial",
    "candidate",
    "square",
    "covariance",
    "progress",
    "neighbours",
)
_INTEGERS = ("n", "m", "levels", "signal_count", "named", "law", "rule", "block_length")
_REALS = (
    *("unit", "df", "half_width", "dither_scale"),
    *("beta", "k0", "delta", "bound", "margin", "memory", "forgetting"),
)
SPEC = np.dtype(
    [(name, np.int64) for name in _INTEGERS]
    + [(name, np.float64) for name in _REALS]
    + [(name, PLACE) for name in (*_LIVE_PARTS, *_TABLES, *_SCRATCH, "kept", "history")]
)
_SPEC_SIZE = SPEC.itemsize // 8
_TALLY = state.TALLY
_TALLY_SIZE = len(state.TALLY_FIELDS)

#: Columns of the table `signals`, and of the table `columns`, which has a row for each entry of φ.
HELD, RING_START, RING_SIZE, LONGEST_LAG = range(4)
SIGNAL, LAG = range(2)

Shapes = dict[str, tuple[int, int]]


class Spec:
    """The flat array for one definition, and where each part stands in `live` or in scratch."""

    live_parts = _LIVE_PARTS

    def __init__(self, definition: Definition) -> None:
        tables = _tables(definition)
        self.array = np.concatenate([np.zeros(_SPEC_SIZE), *(t.ravel() for t in tables.values())])
        self._record = self.array[:_SPEC_SIZE].view(SPEC)[0]
        self.places: dict[str, tuple[slice, tuple[int, int]]] = {}
        self._place({name: table.shape for name, table in tables.items()}, _SPEC_SIZE)
        self.live_size = self._place(state.live_shapes(definition), _TALLY_SIZE)
        self.scratch_size = self._place(_scratch_shapes(definition), 0)
        self.start = tables["start"][0]
        self.names = definition.names
        self.thresholds = np.array(definition.thresholds, dtype=np.float64)
        settings = _settings(definition)
        self.unit = settings["unit"]
        for name, value in settings.items():
            self._record[name] = value

    def part(self, array: Floats, name: str) -> Floats:
        """A part of `live` or of scratch, as a matrix."""
        span, shape = self.places[name]
        return array[span].reshape(shape)

    def shape(self, name: str) -> tuple[int, int]:
        return self.places[name][1]

    def _place(self, shapes: Shapes, start: int) -> int:
        for name, (rows, columns) in shapes.items():
            self._record[name] = (start, rows, columns)
            self.places[name] = slice(start, start + rows * columns), (rows, columns)
            start += rows * columns
        return start


def _settings(definition: Definition) -> dict[str, float]:
    noise, step = definition.noise, definition.step
    scale = 1.0 if noise.scale == "estimate" else noise.scale
    unit = max(scale, noise.dither_scale or 0.0)
    settings = {
        "n": len(definition.names),
        "m": state.parameter_count(definition),
        "levels": len(definition.thresholds),
        "signal_count": definition.dimension or len(definition.inputs),
        "named": definition.dimension is None,
        "law": _LAWS.index(noise.kind),
        "rule": _RULES.index(step.rule),
        "block_length": state.block_length(definition),
        "unit": unit,
        "df": noise.df or 0.0,
        "half_width": scale / unit,
        "dither_scale": (noise.dither_scale or unit) / unit,
        "beta": getattr(step, "beta", 0.0),
        "k0": getattr(step, "k0", 0),
        "memory": definition.memory or np.inf,
        "forgetting": 1 - 1 / (definition.memory or np.inf),
    }
    if isinstance(step, AdaptiveStep):
        settings |= {"delta": step.delta or 0.0, "bound": step.bound or 0.0, "margin": step.margin}
    return settings


def _tables(definition: Definition) -> dict[str, np.ndarray[tuple[int, int], np.dtype[np.float64]]]:
    start = definition.theta0 or [0.0] * len(definition.names)
    if definition.noise.scale == "estimate":
        start = [*start, 1.0]
    sizes = state.ring_sizes(definition)
    starts = accumulate(sizes, initial=0)
    signals = [
        (signal.hold, ring_start, size, max(signal.lags))
        for signal, ring_start, size in zip(definition.inputs, starts, sizes, strict=False)
    ]
    columns = [(-1, 0)] * definition.intercept
    columns += [(i, lag) for i, signal in enumerate(definition.inputs) for lag in signal.lags]
    return {
        "start": np.array(start, dtype=np.float64).reshape(1, -1),
        "signals": np.array(signals, dtype=np.float64).reshape(-1, 4),
        "columns": np.array(columns, dtype=np.float64).reshape(-1, 2),
    }


def _scratch_shapes(definition: Definition) -> Shapes:
    n, m = len(definition.names), state.parameter_count(definition)
    capacity = state.kept_capacity(definition)
    return {
        "phi": (1, m),
        "row": (1, state.PHI + n),
        "site": (1, m + 1),
        "anchor": (1, m),
        "trial": (1, m),
        "candidate": (1, m),
        "square": (m, m + 1),
        "covariance": (n, n),
        "progress": (2, 2),
        "history": (state.HISTORY_POINTS, 2 + 2 * n),
        "kept": (capacity, state.PHI + n),
        "neighbours": (m + 7, capacity),
    }


@inlined
def spec_of(array: Floats) -> Record:
    return array[:_SPEC_SIZE].view(SPEC)[0]


@inlined
def tally_of(live: Floats) -> Record:
    return live[:_TALLY_SIZE].view(_TALLY)[0]
