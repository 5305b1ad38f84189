"""One observation a call, as a control loop gives them.

`Model.advance` copies a whole state into the kernel's workspace and out again, which costs ten
times what one row does. Here the state stays in a workspace of its own.
"""

import struct
import threading
from math import nan
from typing import Any

import numpy as np

from thetastream.estimation import times
from thetastream.estimation.fields import MAX_MAGNITUDE
from thetastream.estimation.kernel import entry
from thetastream.estimation.layout import Floats
from thetastream.estimation.model import ONE_MESSAGE, Model, State

#: The state is copied out after this many rows, which bounds those kept for undoing a failure.
_MOST_ROWS = 1024
_NUMBERS = frozenset({int, float, bool, np.float64, np.int64, np.bool_})


class RowByRow:
    """It raises no errors. What it does not take goes the usual way, which names the cause."""

    def __init__(self, model: Model, state: State) -> None:
        self._model, self._layout = model, model.layout
        self._advance, self._handle = entry.advancer(model.plan.root), entry.handle(model.plan)
        self._work = np.zeros(model.plan.size)
        self._pack = struct.Struct(f"{model.layout.width}d").pack
        #: The last row given.
        self.row = np.empty((1, model.layout.width))
        self._row_bytes = self.row.data.cast("B")
        self._result = np.empty((1, len(model.names) + 1))
        #: The last state that was copied out, the rows since, and the tables that those changed.
        self._state, self._changed = state, 0
        self._rows: list[bytes] = []
        #: Whether the workspace holds what those give. A refusal or an interrupt can leave it torn.
        self._is_whole = False
        self._lock = threading.Lock()  # Another thread may read.

    @staticmethod
    def suits(model: Model) -> bool:
        has_echo = model.layout.output in model.layout.signals
        return not (model.sampling.is_needed or model.controller or has_echo)

    def add(self, inputs: Any, s: Any, threshold: Any, dither: Any, time: Any) -> bool:
        """Take the arguments of `Estimator.update`, if they are one row of plain numbers."""
        try:
            row = self._packed(inputs, s, threshold, dither, time)
        except (KeyError, TypeError, ValueError, OverflowError, struct.error):
            return False
        return self.take(row)

    def take(self, row: bytes) -> bool:
        """Take a row of `layout`, unless the kernel refuses it."""
        with self._lock:
            if not self._is_whole or len(self._rows) == _MOST_ROWS:
                self._copy_out()
            self._row_bytes[:], self._is_whole = row, False
            outcome, changed, _ = self._advance(
                self._handle, self._work, self.row, ONE_MESSAGE, self._result
            )
            if outcome:
                return False
            self._changed |= changed
            self._rows.append(row)
            self._is_whole = True
            return True

    def state(self) -> State:
        with self._lock:
            self._copy_out()
            return self._state

    def result(self) -> Floats:
        """The count, then θ."""
        with self._lock:
            if not self._is_whole:
                self._copy_out()
            return self._result[0].copy()  # type: ignore[no-any-return]

    def _copy_out(self) -> None:
        model, state = self._model, self._state
        if not self._is_whole:
            taken = np.frombuffer(bytearray().join(self._rows)).reshape(-1, self._layout.width)
            state, self._result = model.advance(state, taken)
            model.plan.load(self._work, state)
        elif self._rows:
            state = model.plan.state_in(self._work, state, self._changed)
        self._state, self._rows, self._changed, self._is_whole = state, [], 0, True

    def _packed(self, inputs: Any, s: Any, threshold: Any, dither: Any, time: Any) -> bytes:
        layout = self._layout
        if layout.ready_made:
            signals = inputs.tolist() if type(inputs) is np.ndarray else inputs
        elif type(inputs) is dict and len(inputs) == layout.s_column + (s is None):
            signals = [inputs[name] for name in layout.signals]
            s = inputs[layout.output] if s is None else s
        else:
            raise TypeError
        if type(signals) not in (list, tuple) or type(s) not in _NUMBERS:
            raise TypeError
        if not abs(s := float(s)) <= MAX_MAGNITUDE or len(signals) != layout.s_column:
            raise TypeError
        return self._pack(
            *signals,
            layout.level(s),
            0.0 if dither is None else dither,
            *(layout.thresholds if threshold is None else (threshold,)),
            nan if time is None else times.from_number(time),
            *((s,) if layout.cuts else ()),
        )
