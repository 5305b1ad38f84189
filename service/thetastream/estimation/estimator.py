"""One sensor in one Python object, with no server."""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, Self, overload

import numpy as np
from numpy.typing import ArrayLike

from thetastream.errors import InvalidInputError, InvalidRowError, SetupError
from thetastream.estimation.answer import PICTURED_ROWS, Answer, answer
from thetastream.estimation.answer.sentence import meaning_of_one
from thetastream.estimation.control.question import advice_with, stored_advice
from thetastream.estimation.definition import Definition
from thetastream.estimation.frames import Frame, is_frame, skip_incomplete
from thetastream.estimation.layout import Floats
from thetastream.estimation.model import Model, State
from thetastream.estimation.observations import rows_of, rows_to_predict
from thetastream.estimation.prediction import Signal, predict_rows
from thetastream.estimation.probabilities import probabilities
from thetastream.estimation.record import Recorded, Recorder, as_message
from thetastream.estimation.redefinition import Redefinition, patched
from thetastream.estimation.results import (
    Estimate,
    History,
    NextInput,
    Prediction,
    StepResponse,
    SwitchPoint,
    summary_of,
)
from thetastream.estimation.row_by_row import RowByRow
from thetastream.estimation.screening import check_size, new_definition
from thetastream.estimation.sections import Output
from thetastream.estimation.summary import Block, as_html, as_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Estimator:
    """Learns θ from observations, bit for bit as the service does.

    Updates must come from one thread at a time. Separate estimators run in parallel.
    """

    #: The end of the last update, which `plot` shows if there is no record.
    _latest: Floats | None = None
    #: Holds the state for as long as observations come one at a time.
    _single: RowByRow | None = None

    def __init__(self, definition: Definition | Mapping[str, Any]) -> None:
        self._model = Model(new_definition(definition))
        self._state = self._model.start()
        self._record = Recorder(Recorded.empty(self._model.layout, is_whole=True), self.definition)

    def __repr__(self) -> str:
        return f"<Estimator of {len(self._model.names)} parameters, {self.count} observations>"

    def __str__(self) -> str:
        return as_text(self._summary())

    def _repr_html_(self) -> str:
        return as_html(self._summary())

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self).restore, (self.save(),)

    @property
    def definition(self) -> Definition:
        return self._model.definition

    @property
    def count(self) -> int:
        """Observations so far, without the samples that only filled the lag window."""
        return int(self._single.result()[0]) if self._single else self._model.count(self._state)

    @property
    def theta(self) -> Floats:
        """The current θ alone, which is much cheaper than `estimate`."""
        if self._single:
            return self._single.result()[1:]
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
        if self._single and self._single.add(inputs, s, threshold, dither, time):
            self._record.add(self._single.row)
            return 0 if skip_missing else None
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
        self._latest = None

    def observations(self, limit: int | None = None) -> dict[str, list[Any]]:
        """The latest observations, as many as the definition's `record` keeps, as columns."""
        recorded = self._record.read()
        rows = recorded.rows if limit is None else recorded.latest(limit).rows
        return as_message(self._model.layout, rows)

    def estimate(self) -> Estimate:
        """θ, with its uncertainty and any warnings."""
        return self._model.estimate(self._state.live)

    def answer(self, input: str | None = None, at: Mapping[str, float] | None = None) -> Answer:
        """Where the sensor switches and how it responds, in words, or why the data cannot say.

        It is about `input`, or the one that matters most, with the others `at` or at their mean.
        """
        return answer(self._model, self._state.live, input=input, at=at)

    def plot(
        self, frame: Any = None, *, input: str | None = None, at: Mapping[str, float] | None = None
    ) -> "Figure":
        """The answer, the switching curve, the step responses and the signals, by matplotlib.

        The observations shown are those of `frame`, or else the record's or the last update's.
        """
        if find_spec("matplotlib") is None:
            raise SetupError("drawing needs matplotlib: run `pip install matplotlib`")
        from thetastream.estimation.answer.plot import draw

        if frame is not None:
            layout = self._model.layout
            rows, has_outputs = rows_to_predict(layout, frame, None, None)
            if not has_outputs:
                raise InvalidInputError(f"{layout.output} is missing", field=layout.output)
            skip_incomplete(layout, rows)
        elif self.definition.record or self._latest is None:
            rows = self._record.read().rows
        else:
            rows = self._latest
        found = answer(self._model, self._state.live, rows, input=input, at=at)
        assert found.pictures is not None
        return draw(found, found.pictures)

    def history(self) -> History:
        """A thinned trajectory, ending with the current estimate."""
        return self._model.history(self._state)

    @overload
    def predict(
        self, inputs: Frame, *, threshold: ArrayLike | None = None, dither: float = 0.0
    ) -> list[Prediction]: ...
    @overload
    def predict(
        self,
        inputs: Sequence[float] | Floats | Mapping[str, Signal],
        *,
        threshold: float | Sequence[float] | None = None,
        dither: float = 0.0,
    ) -> Prediction: ...
    def predict(
        self, inputs: Any, *, threshold: Any = None, dither: float = 0.0
    ) -> Prediction | list[Prediction]:
        """P(s) for one φ, or for named inputs: each a steady number, or one value for each lag.

        A data frame gives a list, with each row's inputs held steady. For a log, whose rows follow
        one another, see `probabilities`.
        """
        if is_frame(inputs):
            return self._predict_rows(inputs, threshold, dither)
        levels = None if threshold is None else np.ravel(threshold).tolist()
        signals = self._signals(inputs)
        return self._model.predict(self._state.live, signals, threshold=levels, dither=dither)

    def probabilities(
        self,
        inputs: ArrayLike | Mapping[str, Any] | Frame,
        *,
        threshold: ArrayLike | None = None,
        dither: ArrayLike | None = None,
        time: Any = None,
    ) -> Floats:
        """P(s = 1) for each row of a log, by the present estimate. Nothing is learnt from it.

        It is NaN where a value is missing, and until the lags or the response have filled.
        """
        layout = self._model.layout
        rows, has_outputs = rows_to_predict(layout, inputs, threshold, dither, time)
        skip_incomplete(layout, rows)
        return probabilities(self._model, self._state.live, rows, has_outputs=has_outputs)

    def switch_point(
        self, input: str, at: Mapping[str, float] | None = None, *, threshold: float | None = None
    ) -> SwitchPoint:
        """The steady value of `input` at which the sensor switches, with the others `at`."""
        return self._model.switch_point(self._state.live, input, at or {}, threshold=threshold)

    def next_input(self, **control: Any) -> NextInput:
        """What to apply in the next sample. Fields of `control` override the definition's."""
        if control:
            return advice_with(self._model, self._state, self._record.read(), control)
        return stored_advice(self._model, self._state.live)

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

    @property
    def _state(self) -> State:
        return self._single.state() if self._single else self._own_state

    @_state.setter
    def _state(self, state: State) -> None:
        self._own_state, self._single = state, None

    def _apply(self, rows: Floats) -> None:
        if len(rows) == 1 and not self._single and RowByRow.suits(self._model):
            self._single = RowByRow(self._model, self._state)
        if not (len(rows) == 1 and self._single and self._single.take(rows.tobytes())):
            self._state, _ = self._model.advance(self._state, rows)
        self._record.add(rows)
        self._latest = rows if len(rows) <= PICTURED_ROWS else rows[-PICTURED_ROWS:].copy()

    def _summary(self) -> list[Block]:
        definition = self.definition
        unit = "s" if definition.period else "samples"
        one_means = "" if definition.output == Output() else meaning_of_one(definition)
        return [self.answer().sentence, *summary_of(self.estimate(), unit, one_means)]

    def _predict_rows(self, frame: Frame, threshold: Any, dither: float) -> list[Prediction]:
        layout, names = self._model.layout, set(map(str, frame.columns))
        is_late = any(signal.dynamics or signal.lags != [0] for signal in self.definition.inputs)
        if is_late and names & {"time", layout.output}:
            warnings.warn(
                "predict holds each row's inputs steady; for a log, use probabilities", stacklevel=3
            )
        rows, _ = rows_to_predict(layout, frame, threshold, dither or None, in_order=False)
        with np.errstate(all="ignore"):
            return predict_rows(self._model.read(self._state.live), layout, rows)

    def _signals(self, inputs: Any) -> list[Signal]:
        layout = self._model.layout
        if hasattr(inputs, "keys"):
            # A row of a pandas frame brings its other columns with it.
            names = () if hasattr(inputs, "iloc") else inputs.keys()
            if unknown := [name for name in names if name not in layout.signals]:
                raise InvalidInputError(f'"{unknown[0]}" is not an input')
            return [inputs.get(name) for name in layout.signals]
        if not layout.ready_made:
            raise InvalidInputError(f"give the inputs by name: {', '.join(layout.signals)}")
        return list(inputs) if np.iterable(inputs) else [inputs]
