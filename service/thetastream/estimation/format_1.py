"""Stored format 1, as it was released, and its migration to format 2.

The layout here is frozen: it borrows nothing from state.py, which describes today's format.
With n entries in θ there are m parameters: θ itself, or (θ/σ, 1/σ) when the scale is estimated.

    live     the fields of TALLY_FIELDS, then the parts of `live_shapes`, each row by row
    kept     one row for each observation that `newton` keeps:  weight | low | high | φ
    history  one row for each recorded point:  count | Cramér–Rao trace | θ | standard errors

A kept row says that low < φᵀθ + noise ≤ high, in units of the noise scale, for `weight`
observations. An end with no threshold is ±1e300.
"""

from thetastream.estimation.definition import Definition
from thetastream.estimation.snapshot import Outline
from thetastream.estimation.state import State

TALLY_FIELDS = (
    *("count", "next_point", "step_size", "beta", "energy", "excitation", "capped_at"),
    *("next_refit", "strain", "sensitivity", "debt", "restless_until", "decay"),
    *("log_loss", "ones", "recent_ones", "last_s", "run", "run_surprise"),
    *("bound", "previous_bound", "drift_variance", "last_residual", "last_variance"),
    *("residual_squares", "residual_products", "product_variance"),
)


def outline(definition: Definition) -> Outline:
    n = len(definition.names)
    m = n + (definition.noise.scale == "estimate")
    newton = definition.step.rule == "newton"
    rings = sum(1 << max(signal.lags).bit_length() for signal in definition.inputs)
    live_shapes = {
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
    return Outline(TALLY_FIELDS, live_shapes, kept_width=3 + n, history_width=2 + 2 * n)


def to_format_2(definition: Definition, state: State) -> State:
    """Format 2 lays the three arrays out as format 1 did."""
    return state
