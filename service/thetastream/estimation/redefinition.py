"""A change of definition: in place where that is possible, and otherwise by fitting the record."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from thetastream.errors import ConflictError, InvalidInputError, InvalidRowError
from thetastream.estimation.control.controller import SECTIONS
from thetastream.estimation.definition import Definition
from thetastream.estimation.layout import GAP, INPUTS_ONLY, NO_READING, Floats
from thetastream.estimation.model import Model, State
from thetastream.estimation.record import ARRIVED, Recorded, with_arrival
from thetastream.estimation.screening import check_names, check_size

#: Fields that say nothing about observations already taken.
_FORWARD = frozenset({"memory", "record", "words", "control"})
#: Limits on which values count. They apply to the past too, if all of it is recorded.
_LIMITS = frozenset({"range", "max_age", "max_gap"})


def patched(definition: Definition, patch: object) -> Definition:
    """The definition after a JSON merge patch (RFC 7396)."""
    if not isinstance(patch, Mapping):
        raise InvalidInputError(
            "a patch is a JSON object of the fields to change", code="invalid_definition"
        )
    check_size(patch, "the patch")
    document = _merged(definition.model_dump(mode="json", exclude_none=True), patch)
    new = Definition.parse(document)
    check_names(new, known=definition)
    return new


def _merged(target: object, patch: object) -> Any:
    if not isinstance(patch, Mapping):
        return patch
    result = dict(target) if isinstance(target, dict) else {}
    for name, value in patch.items():
        if value is None:
            result.pop(name, None)
        else:
            result[name] = _merged(result.get(name), value)
    return result


class Redefinition:
    def __init__(self, old: Model, new: Model) -> None:
        self._old, self._new = old, new
        before, after = old.layout, new.layout
        #: The signals of which no record can hold values.
        self._unrecorded = [n for n in after.columns if n not in (*before.columns, before.output)]
        if after.output not in (before.output, *before.columns):
            self._unrecorded.append(after.output)
        inputs = [m.definition.control and m.definition.control.input for m in (old, new)]
        self.controls_another_input = inputs[0] != inputs[1]

    def needs_refit(self, state: State, recorded: Recorded, *, forget: bool) -> bool:
        """Raises ConflictError if the refit would forget something, unless that is allowed."""
        if self._differs_only_in(_FORWARD):
            return False
        if self._differs_only_in(_FORWARD | _LIMITS):
            return recorded.is_whole
        count = self._old.count(state)
        if self._unrecorded and count:
            cause = (
                f'"{self._unrecorded[0]}" has not been recorded, so the sensor would start again'
            )
        elif not recorded.is_whole and count:
            cause = (
                f"this change needs a new fit, but the record holds only the latest "
                f"{len(recorded.rows):,} observations, and the estimate rests on {count:,} samples"
            )
        else:
            return True
        if not forget:
            raise ConflictError(
                f"{cause}; to go on all the same, pass forget=true",
                code="would_forget",
                recorded=len(recorded.rows),
            )
        return True

    def in_place(self, state: State, recorded: Recorded) -> tuple[State, Recorded]:
        """The state under the new definition, with all that it has learnt, and its record."""
        document = self._old.export(state)
        if self._old.sampling.is_needed != self._new.sampling.is_needed:
            sampler = document["sampler"] = self._new.export(self._new.start())["sampler"]
            lags = document["lags"]
            for k, seen in enumerate(lags["seen"] if self._new.sampling.is_needed else ()):
                if seen and self._new.layout.held[k]:
                    sampler["values"][k], sampler["times"][k] = lags["last"][k], 0.0
        is_whole = recorded.is_whole or not self._old.count(state)
        if self.controls_another_input:
            document = self._with_new_controller(document, recorded)
        state, controller = self._new.restore(document), self._new.controller
        return controller.advised(state) if controller else state, Recorded(recorded.rows, is_whole)

    def refit(self, state: State, rows: Floats) -> State:
        """Advance a state of the new model by rows that `convert` returned."""
        try:
            return self._new.advance(state, self._stamped(rows))[0]
        except InvalidRowError as error:
            raise _unsuited(error.field, error.problem) from None

    def convert(self, recorded: Floats) -> Floats:
        """Recorded rows as they would be, had they been sent under the new definition."""
        before, after = self._old.layout, self._new.layout
        if after.output in self._unrecorded or (after.ready_made and self._unrecorded):
            return Recorded.empty(after, is_whole=True).rows
        sent = {name: recorded[:, j] for name, j in before.columns.items()}
        sent[before.output] = before.outputs_of(recorded)
        rows, kinds = (
            with_arrival(after.blank(len(recorded)), recorded[:, ARRIVED]),
            recorded[:, before.s_column],
        )
        for name, j in after.columns.items():
            rows[:, j] = sent.get(name, np.nan)
        rows[:, after.dither_column] = recorded[:, before.dither_column]
        rows[:, after.time_column] = recorded[:, before.time_column]
        self._convert_thresholds(recorded[:, before.threshold_columns], rows)

        outputs = sent[after.output]
        is_sample = ~np.isnan(outputs) & (outputs != NO_READING) & (kinds != GAP)
        levels = after.set_outputs(rows, outputs)
        if np.isnan(levels[is_sample]).any():
            raise _unsuited(after.output, after.level_rule)
        is_gap = (kinds == GAP) | (outputs == NO_READING)
        rows[:, after.s_column] = np.where(is_sample, levels, np.where(is_gap, GAP, INPUTS_ONLY))
        for j, held in enumerate(after.held):
            if not held:
                rows[is_sample & np.isnan(rows[:, j]), after.s_column] = GAP
        after.mark_gaps(rows)
        return rows

    def _stamped(self, rows: Floats) -> Floats:
        return self._new.layout.stamped(np.ascontiguousarray(rows[:, :ARRIVED]), rows[:, ARRIVED])

    def _with_new_controller(self, document: dict[str, Any], recorded: Recorded) -> dict[str, Any]:
        """It starts from the record, and from the inputs' latest values even if there is none."""
        document = {name: part for name, part in document.items() if name not in SECTIONS}
        if controller := self._new.controller:
            begun = self._new.export(controller.from_record(self._stamped(recorded.rows)))
            if not self._new.layout.ready_made:
                begun["recent_state"] |= {name: document["lags"][name] for name in ("last", "seen")}
            document |= {name: begun[name] for name in SECTIONS}
        return document

    def _convert_thresholds(self, thresholds: Floats, rows: Floats) -> None:
        """Those that senders gave stay. A record that has only the old default takes the new."""
        before, after = self._old.layout, self._new.layout
        if (thresholds != before.thresholds).any():
            if before.levels != after.levels:
                raise _unsuited("threshold", f"must have {after.levels} values")
            rows[:, after.threshold_columns] = thresholds

    def _differs_only_in(self, fields: frozenset[str]) -> bool:
        old, new = (_without(m.definition.model_dump(), fields) for m in (self._old, self._new))
        return bool(old == new)


def _without(document: Any, fields: frozenset[str]) -> Any:
    if isinstance(document, dict):
        return {k: _without(value, fields) for k, value in document.items() if k not in fields}
    return [_without(item, fields) for item in document] if isinstance(document, list) else document


def _unsuited(field: str, problem: str) -> InvalidInputError:
    return InvalidInputError(
        f"the recorded observations do not suit the new definition: {field} {problem}; "
        "reset the sensor first",
        code="invalid_definition",
    )
