"""Stored format 1, as it was released, and its migration to format 2.

The layout here is frozen: it borrows nothing from state.py, which describes today's format.
With n entries in θ there are m parameters: θ itself, or (θ/σ, 1/σ) when the scale is estimated.

    live     the fields of TALLY_FIELDS, then the parts of `live_shapes`, each row by row
    kept     one row for each observation that `newton` keeps:  weight | low | high | φ
    history  one row for each recorded point:  count | Cramér–Rao trace | θ | standard errors

A kept row says that low < φᵀθ + noise ≤ high, in units of the noise scale, for `weight`
observations. An end with no threshold is ±1e300.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from thetastream.estimation.definition import Definition
from thetastream.estimation.layout import Floats
from thetastream.estimation.snapshot import check_array, invalid, numbers, require_fields
from thetastream.estimation.state import NamedState

TABLES = ("kept", "history")
TALLY_FIELDS = (
    *("count", "next_point", "step_size", "beta", "energy", "excitation", "capped_at"),
    *("next_refit", "strain", "sensitivity", "debt", "restless_until", "decay"),
    *("log_loss", "ones", "recent_ones", "last_s", "run", "run_surprise"),
    *("bound", "previous_bound", "drift_variance", "last_residual", "last_variance"),
    *("residual_squares", "residual_products", "product_variance"),
)


def live_shapes(definition: Definition) -> dict[str, tuple[int, int]]:
    n = len(definition.names)
    m = n + (definition.noise.scale == "estimate")
    newton = definition.step.rule == "newton"
    rings = sum(1 << max(signal.lags).bit_length() for signal in definition.inputs)
    return {
        "parameters": (1, m),
        "information": (m, m + 1),
        "summary": (m if newton else 0, m + 1),
        "magnitudes": (1 if newton else 0, m),
        "bundles": (2 if newton else 0, 4 + n),
        "spread": (0 if newton else m, m),
        "transition": (0 if newton else m, m),
        "mean": (1, m),
        "block": (m + 1, m),
        "previous_block": (m + 1, m),
        "drift": (1, m + 1),
        "inputs": (len(definition.inputs), 3),
        "rings": (1, rings),
    }


def unpack(definition: Definition, arrays: Mapping[str, Floats]) -> NamedState:
    for name, array in arrays.items():
        check_array(name, array)
    live, shapes = arrays["live"], live_shapes(definition)
    sizes = [len(TALLY_FIELDS), *(rows * columns for rows, columns in shapes.values())]
    tables = {name: (arrays.get(name, live[:0]), w) for name, w in _widths(definition).items()}
    if len(live) != sum(sizes) or any(len(table) % width for table, width in tables.values()):
        raise invalid("its size does not suit the definition")
    tally, *parts = np.split(live, np.cumsum(sizes[:-1]))
    return {
        "tally": dict(zip(TALLY_FIELDS, tally.tolist(), strict=True)),
        **{name: part.reshape(shapes[name]) for name, part in zip(shapes, parts, strict=True)},
        **{name: table.reshape(-1, width) for name, (table, width) in tables.items()},
    }


def read(definition: Definition, document: dict[str, Any]) -> NamedState:
    shapes = live_shapes(definition) | {n: (-1, w) for n, w in _widths(definition).items()}
    require_fields("it", document, ["format", "tally", *shapes])
    require_fields("tally", document["tally"], TALLY_FIELDS)
    return {
        "tally": {n: float(numbers("tally", document["tally"][n], ())) for n in TALLY_FIELDS},
        **{n: numbers(n, document[n], shape).reshape(shape) for n, shape in shapes.items()},
    }


def _widths(definition: Definition) -> dict[str, int]:
    return {"kept": 3 + len(definition.names), "history": 2 + 2 * len(definition.names)}


def to_format_2(definition: Definition, old: Mapping[str, Any]) -> NamedState:
    tally, n = old["tally"], len(definition.names)
    low, high = _likely_range(definition, old)

    def same(*names: str) -> dict[str, Any]:
        return {name: tally[name] for name in names}

    new: NamedState = {
        "fit": same("count")
        | {
            "parameters": np.append(old["parameters"], 1.0)[: n + 1],
            "information": old["information"],
        },
        "lags": dict(zip(("last", "seen", "samples"), old["inputs"].T, strict=True))
        | {"rings": old["rings"]},
        "inputs": same("count", "bound", "previous_bound")
        | {name: old[name] for name in ("mean", "block", "previous_block")}
        | ({"lowest": low, "highest": high} if tally["count"] else {}),
        "outputs": same("log_loss", "ones", "recent_ones", "last_s", "run", "run_surprise")
        | {"runs": tally["count"]},  # They were not counted, and must not seem few.
        "history_state": same("next_point"),
        "history": np.pad(old["history"], ((0, 0), (0, 1))),  # It had no times.
    }
    new |= _correlation(definition, tally, len(old["information"]))
    if definition.step.rule == "newton":
        return new | _newton(definition, old, low[:n], high[:n])
    return new | {
        "gain": same("step_size", "beta", "energy", "excitation", "capped_at"),
        "scalar": {name: old[name] for name in ("spread", "transition")},
    }


def _correlation(definition: Definition, tally: Mapping[str, float], m: int) -> NamedState:
    """Format 1 could see correlation, but not measure it. Its warning stands until that is done."""
    squares, products = tally["residual_squares"], tally["residual_products"]
    is_correlated = products > max(0.1 * squares, 4 * np.sqrt(tally["product_variance"] + 0.1))
    scales = np.zeros((5, 7))
    scales[0, 4:] = 2 * (squares - products), 2 * squares, 4 * tally["product_variance"]
    count = min(tally["count"], definition.memory or np.inf)
    return {
        "correlation": {"scales": scales},
        "sandwich": {
            # Under Gaussian noise, an observation's information is about its expected log loss.
            "information": count * min(max(tally["log_loss"], 0.0), 0.64),
            "is_correlated": float(is_correlated),
            "persistence": float(is_correlated),
            "ratio": np.eye(m),
        },
    }


def _likely_range(definition: Definition, old: Mapping[str, Any]) -> tuple[Floats, Floats]:
    """Format 1 kept no range of the inputs: take three standard deviations of the recent ones."""
    count, length = old["tally"]["count"], max(1000, 20 * len(definition.names))
    blocks = [(old["block"], (count - 1) % length + 1), (old["previous_block"], length)]
    ends = [old["mean"][0]]
    for block, size in blocks[: 1 + (count > length)]:
        reach = 3 * np.sqrt(block.diagonal() / size)
        ends += block[-1] - reach, block[-1] + reach
    return np.clip(np.min(ends, 0), -1e50, 1e50), np.clip(np.max(ends, 0), -1e50, 1e50)


def _newton(
    definition: Definition, old: Mapping[str, Any], low: Floats, high: Floats
) -> NamedState:
    """Kept rows and open bundles become rows. A refit is due with the next observation."""
    tally, noise, bundles = old["tally"], definition.noise, old["bundles"][:, 1:]
    kept = np.concatenate([old["kept"], bundles[bundles[:, 0] != 0]])
    weights, lows, highs = kept[:, :3].T
    sides = (lows <= -1e300) * 1.0 - (highs >= 1e300)
    edges = np.where(sides > 0, highs, np.where(sides < 0, lows, lows / 2 + highs / 2))
    halves = np.where(sides, 0.0, highs / 2 - lows / 2)
    unit = max(1.0 if noise.scale == "estimate" else noise.scale, noise.dither_scale or 0.0)
    # Format 1 kept every one of the first 4,096 observations, or of the first `memory`.
    has_summarised = tally["count"] > min(4096, definition.memory or 4096)
    return {
        "kept": np.column_stack([weights, sides, halves, kept[:, 3:], -edges]),
        # While nothing was kept, the summary was not kept up: the information stood for it.
        "summary": {
            "summary": old["summary"] if len(kept) or not tally["count"] else old["information"],
            "decay": tally["decay"],
        },
        "prior": {"information": np.maximum(1e-13 * old["magnitudes"] ** 2, 1e-113)},
        "outliers": {"summary_low": low / unit, "summary_high": high / unit}
        if has_summarised
        else {},
        "retention": {
            "older": old["parameters"],
            "newer": old["parameters"],
            "summary_errors": float(has_summarised),
        },
    }
