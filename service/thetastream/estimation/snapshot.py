"""A state as a JSON document, and the checks that any state from outside must pass."""

from typing import Any, NamedTuple

import numpy as np

from thetastream.errors import InvalidInputError
from thetastream.estimation.definition import MAX_MAGNITUDE
from thetastream.estimation.kernel.loop import LARGEST_PARAMETER
from thetastream.estimation.kernel.regressors import LAST, SAMPLES
from thetastream.estimation.kernel.spec import Spec
from thetastream.estimation.layout import Floats
from thetastream.estimation.state import (
    FORMAT,
    HIGH,
    KEPT_SPARE,
    LOW,
    OPEN,
    PHI,
    TALLY_FIELDS,
    WEIGHT,
    State,
)

_LARGEST_COUNT = 2.0**53
_COUNTERS = ("count", "next_point", "next_refit", "capped_at", "run", "last_s")
_SIGNED = ("last_residual", "residual_products", "log_loss")


class Outline(NamedTuple):
    """The names and sizes of a state's parts, for one definition in one format."""

    tally_fields: tuple[str, ...]
    live_shapes: dict[str, tuple[int, int]]
    kept_width: int
    history_width: int

    def read(self, document: dict[str, Any]) -> State:
        """The arrays in a document that `export` wrote."""
        fields, shapes = self.tally_fields, self.live_shapes
        _require_fields("it", document, ("format", "tally", *shapes, "kept", "history"))
        tally = document["tally"]
        _require_fields("tally", tally, fields)
        parts = [_numbers("tally", [[tally[name] for name in fields]], 1, len(fields))]
        parts += [_numbers(name, document[name], *shape) for name, shape in shapes.items()]
        return State(
            np.concatenate(parts),
            _numbers("kept", document["kept"], None, self.kept_width),
            _numbers("history", document["history"], None, self.history_width),
        )

    def check(self, state: State) -> None:
        """Refuse arrays that cannot be divided into these parts."""
        for name, array in zip(state._fields, state, strict=True):
            _check_array(name, array)
        size = len(self.tally_fields) + sum(r * c for r, c in self.live_shapes.values())
        ragged = len(state.kept) % self.kept_width or len(state.history) % self.history_width
        if len(state.live) != size or ragged:
            raise invalid("its size does not suit the definition")


def export(spec: Spec, state: State) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "tally": dict(zip(TALLY_FIELDS, state.live.tolist(), strict=False)),
        **{name: spec.part(state.live, name).tolist() for name in spec.live_parts},
        "kept": state.kept.reshape(-1, spec.shape("kept")[1]).tolist(),
        "history": state.history.reshape(-1, spec.shape("history")[1]).tolist(),
    }


def restore(spec: Spec, document: object) -> State:
    if not isinstance(document, dict):
        raise invalid("it must be an object")
    if document.get("format") != FORMAT:
        raise invalid(f"its format must be 1 to {FORMAT}; a later one needs a newer thetastream")
    shapes = {name: spec.shape(name) for name in spec.live_parts}
    outline = Outline(TALLY_FIELDS, shapes, spec.shape("kept")[1], spec.shape("history")[1])
    return checked(spec, outline.read(document))


def checked(spec: Spec, state: State) -> State:
    """`state`, if it passes every check on a state from outside."""
    check(spec, state)
    _check_ranges(spec, state)
    return state


def check(spec: Spec, state: State) -> None:
    """Refuse a state that is not safe to hand to the kernel."""
    check_live(spec, state.live)
    for name, array, spare in (("kept", state.kept, KEPT_SPARE), ("history", state.history, 0)):
        capacity, width = spec.shape(name)
        _check_array(name, array)
        if len(array) % width or len(array) > max(capacity - spare, 0) * width:
            raise invalid(f"{name} has a size that does not suit the definition")


def check_live(spec: Spec, live: Floats) -> None:
    _check_array("live", live)
    if len(live) != spec.live_size:
        raise invalid("its size does not suit the definition")
    for name, value in zip(TALLY_FIELDS, live[: len(TALLY_FIELDS)].tolist(), strict=True):
        if value < 0 and name not in _SIGNED:
            raise invalid(f"{name} is negative")
        if name in _COUNTERS and (value % 1 or value > _LARGEST_COUNT):
            raise invalid(f"{name} is not a count")
        if name == "decay" and not 1e-100 < value <= 1:
            raise invalid("decay is not between 0 and 1")


def _check_array(name: str, array: Floats) -> None:
    if array.dtype != np.float64 or array.ndim != 1 or not array.flags.c_contiguous:
        raise invalid(f"{name} is not a plain array of float64")
    if not np.isfinite(array).all():
        raise invalid(f"{name} holds a number that is not finite")


def _check_ranges(spec: Spec, state: State) -> None:
    """Refuse numbers that no stream could have left, and from which none could go on."""
    parts = {name: spec.part(state.live, name) for name in spec.live_parts}
    kept = state.kept.reshape(-1, spec.shape("kept")[1])
    bundles = parts["bundles"][:, 1:]
    counts = state.history[:: spec.shape("history")[1]]
    samples = parts["inputs"][:, SAMPLES]
    information = parts["information"].diagonal()
    newton = len(parts["summary"]) > 0
    rules = {
        "parameters": np.abs(parts["parameters"]) < LARGEST_PARAMETER,
        "information": (information > 0 if newton else information >= 0) & (information < 1e280),
        "summary": parts["summary"].diagonal() >= 0,
        "magnitudes": (parts["magnitudes"] >= 0) & (parts["magnitudes"] < 1e130),
        "transition": np.abs(parts["transition"]) < 2,
        "mean": np.abs(parts["mean"]) <= 3 * MAX_MAGNITUDE,
        "block": _is_block(parts["block"]),
        "previous_block": _is_block(parts["previous_block"]),
        "inputs": (np.abs(parts["inputs"][:, LAST]) <= MAX_MAGNITUDE)
        & (samples >= 0)
        & (samples <= _LARGEST_COUNT),
        "rings": np.abs(parts["rings"]) <= MAX_MAGNITUDE,
        "kept": _are_rows(kept),
        "bundles": _are_rows(bundles[bundles[:, WEIGHT] != 0]),
        "history": (np.diff(counts, prepend=0) > 0) & (counts <= state.live[0]),
    }
    for name, holds in rules.items():
        if not np.all(holds):
            raise invalid(f"{name} holds a number out of range")


def _are_rows(rows: Floats) -> bool:
    holds = (rows[:, WEIGHT] > 0) & (rows[:, LOW] <= rows[:, HIGH])
    holds &= np.abs(rows[:, LOW : HIGH + 1]).min(axis=1) < OPEN
    return bool(holds.all() and (np.abs(rows[:, PHI:]) < 1e101).all())


def _is_block(block: Floats) -> bool:
    sizes = np.abs(block)
    return bool(block.diagonal().min() >= 0 and sizes.max() < 1e110 and sizes[-1].max() < 1e51)


def _require_fields(name: str, document: object, fields: tuple[str, ...]) -> None:
    if not isinstance(document, dict):
        raise invalid(f"{name} must be an object")
    if missing := [field for field in fields if field not in document]:
        raise invalid(f"{name} lacks {missing[0]}")
    if unknown := [field for field in document if field not in fields]:
        raise invalid(f'{name} has the unknown field "{str(unknown[0])[:40]}"')


def _numbers(name: str, table: object, rows: int | None, columns: int) -> Floats:
    if not isinstance(table, list) or rows not in (None, len(table)):
        raise invalid(f"{name} has a size that does not suit the definition")
    for row in table:
        if not isinstance(row, list) or len(row) != columns:
            raise invalid(f"each row of {name} must have {columns} numbers")
        if not all(type(value) in (int, float) and abs(value) <= 1.7e308 for value in row):
            raise invalid(f"{name} must hold finite numbers only")
    return np.array(table, dtype=np.float64).reshape(-1)


def invalid(problem: str) -> InvalidInputError:
    return InvalidInputError(f"the state cannot be used: {problem}", code="invalid_snapshot")
