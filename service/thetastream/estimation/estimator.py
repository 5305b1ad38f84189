"""One sensor in one Python object, with no server."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from thetastream.errors import InvalidInputError, InvalidRowError
from thetastream.estimation.definition import Definition
from thetastream.estimation.frames import skip_incomplete
from thetastream.estimation.layout import Floats
from thetastream.estimation.model import Model
from thetastream.estimation.observations import rows_of
from thetastream.estimation.prediction import Signal
from thetastream.estimation.record import Recorded, Recorder, as_message
from thetastream.estimation.redefinition import Redefinition, patched
from thetastream.estimation.results import Estimate, History, Prediction, StepResponse, SwitchPoint
from thetastream.estimation.screening import check_size, new_definition


class Estimator:
    """Learns θ from observations, bit for bit as the service does.

    Updates must come from one thread at a time. Separate estimators run in parallel.
    """

    def __init__(self, definition: Definition | Mapping[str, Any]) -> None:
        self._model = Model(new_definition(definition))
        self._state = self._model.start()
        self._record = Recorder(Recorded.empty(self._model.layout, is_whole=True), self.definition)

    def __repr__(self) -> str:
        return f"<Estimator of {len(self._model.names)} parameters, {self.count} observations>"

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self).restore, (self.save(),)

    @property
    def definition(self) -> Definition:
        return self._model.definition

    @property
    def count(self) -> int:
        """Observations so far, without the samples that only filled the lag window."""
        return self._model.count(self._state)

    @property
    def theta(self) -> Floats:
        """The current θ alone, which is much cheaper than `estimate`."""
        return self._model.advance(self._state, np.empty((0, self._model.layout.width)))[1][0, 1:]

    def update(
        self,
        inputs: ArrayLike | Mapping[str, Any],
        s: ArrayLike | None = None,
        *,
        threshold: ArrayLike | None = None,
        dither: ArrayLike | None = None,
        time: Any = None,
        skip_missing: bool = False,
    ) -> int | None:
        """Apply one observation or many: all of them, or none if any is refused.

        `inputs` is φ (one row, or a matrix), or a mapping or data frame of named numbers or
        columns. The output is `s`, or stands among them under its own name, and so may
        `time`: numbers since 1970, ISO 8601 text or datetimes.

        With `skip_missing`, each row that lacks a value is skipped, no lag reaches across it, and
        the number of such rows is returned.
        """
        layout, given = self._model.layout, (inputs, s, threshold, dither, time)
        if skip_missing:
            rows = rows_of(layout, *given, incomplete=True)
            skipped = skip_incomplete(layout, rows)
            self._apply(rows)
            return skipped
        try:
            self._apply(rows_of(layout, *given))
        except InvalidRowError as error:
            with suppress(InvalidInputError):
                if count := skip_incomplete(layout, rows_of(layout, *given, incomplete=True)):
                    error.add_note(f"skip_missing=True skips the rows that lack a value: {count:,}")
            raise
        return None

    def restart_lags(self) -> None:
        """Declare a gap in the samples, so that no regressor spans it."""
        self._apply(self._model.layout.blank(1))

    def patch(self, changes: Mapping[str, Any], *, forget: bool = False) -> None:
        """Change the definition by a JSON merge patch, such as a warning's `fix`.

        Most changes refit from the record, so the definition needs a `record` that is long enough.
        Otherwise the error has the code `would_forget`, unless it may `forget` the rest.
        """
        model = Model(patched(self.definition, changes))
        change, recorded = Redefinition(self._model, model), self._record.read()
        if change.needs_refit(self._state, recorded, forget=forget):
            recorded = Recorded(change.convert(recorded.rows), True)
            self._state = change.refit(model.start(), recorded.rows)
        else:
            self._state, recorded = change.in_place(self._state, recorded)
        self._model, self._record = model, Recorder(recorded, model.definition)

    def observations(self, limit: int | None = None) -> dict[str, list[Any]]:
        """The latest observations, as many as the definition's `record` keeps, as columns."""
        recorded = self._record.read()
        rows = recorded.rows if limit is None else recorded.latest(limit).rows
        return as_message(self._model.layout, rows)

    def estimate(self) -> Estimate:
        """θ, with its uncertainty and any warnings."""
        return self._model.estimate(self._state.live)

    def history(self) -> History:
        """A thinned trajectory, ending with the current estimate."""
        return self._model.history(self._state)

    def predict(
        self,
        inputs: Sequence[float] | Floats | Mapping[str, Signal],
        *,
        threshold: float | Sequence[float] | None = None,
        dither: float = 0.0,
    ) -> Prediction:
        """P(s) for one φ, or for named inputs: each a steady number, or one value for each lag."""
        levels = None if threshold is None else np.ravel(threshold).tolist()
        signals = self._signals(inputs)
        return self._model.predict(self._state.live, signals, threshold=levels, dither=dither)

    def switch_point(
        self, input: str, at: Mapping[str, float] | None = None, *, threshold: float | None = None
    ) -> SwitchPoint:
        """The steady value of `input` at which the sensor switches, with the others `at`."""
        return self._model.switch_point(self._state.live, input, at or {}, threshold=threshold)

    def response(self, input: str | None = None) -> StepResponse:
        """How the hidden output answers a step of 1 in `input`, with a 95% band."""
        return self._model.step_response(self._state.live, input)

    def save(self) -> dict[str, Any]:
        """The definition and the state, ready for `json.dump`."""
        return {
            "definition": self.definition.model_dump(mode="json"),
            "state": self._model.export(self._state),
        } | ({"record": self._record.read().export()} if self.definition.record else {})

    @classmethod
    def restore(cls, document: Mapping[str, Any]) -> Self:
        """Go on from what `save` returned, or from a snapshot of the service."""
        if not (isinstance(document, Mapping) and {"definition", "state"} <= document.keys()):
            raise InvalidInputError(
                "a saved estimator has a definition and a state", code="invalid_snapshot"
            )
        check_size(document["definition"], "the definition")
        estimator = cls.__new__(cls)  # An earlier release may have allowed other names.
        estimator._model = Model(Definition.parse(document["definition"]))
        estimator._state = estimator._model.restore(document["state"])
        layout, capacity = estimator._model.layout, estimator.definition.record
        recorded = Recorded.empty(layout, is_whole=False)
        if capacity and document.get("record"):
            recorded = Recorded.restore(document["record"], layout, capacity)
        estimator._record = Recorder(recorded, estimator.definition)
        return estimator

    def _apply(self, rows: Floats) -> None:
        self._state, _ = self._model.advance(self._state, rows)
        self._record.add(rows)

    def _signals(self, inputs: Any) -> list[Signal]:
        layout = self._model.layout
        if hasattr(inputs, "keys"):
            if unknown := [name for name in inputs.keys() if name not in layout.signals]:  # noqa: SIM118
                raise InvalidInputError(f'"{unknown[0]}" is not an input')
            return [inputs.get(name) for name in layout.signals]
        if not layout.ready_made:
            raise InvalidInputError(f"give the inputs by name: {', '.join(layout.signals)}")
        return list(inputs) if np.iterable(inputs) else [inputs]
