"""A patch of a sensor's definition, while observations go on arriving. No I/O."""

from dataclasses import dataclass

import numpy as np

from thetastream.estimation.model import Model, State
from thetastream.estimation.record import ARRIVED, Recorded
from thetastream.estimation.redefinition import Redefinition, patched
from thetastream.sensors.limits import Limits
from thetastream.sensors.recording import Recording
from thetastream.sensors.stored import StoredSensor, model_of


@dataclass(frozen=True, slots=True)
class _Refit:
    """The new state as of one row of one edition of the record."""

    edition: int
    total: int
    state: State
    recorded: Recorded


class Patch:
    """Each attempt to commit it calls `apply`. A second one fits only the rows that came since."""

    def __init__(self, patch: object, limits: Limits, *, forget: bool) -> None:
        self._patch, self._limits, self._forget = patch, limits, forget
        self._refit: _Refit | None = None

    def apply(self, old: StoredSensor, recorded: Recorded) -> StoredSensor:
        definition = patched(old.model.definition, self._patch)
        if definition == old.model.definition:
            return old
        model = model_of(definition)
        self._limits.check(model)
        change = Redefinition(old.model, model)
        if refit := self._caught_up(change, model, old.record, recorded):
            state, recorded = refit.state, refit.recorded
        elif change.needs_refit(old.state, recorded, forget=self._forget):
            start = Recorded.empty(model.layout, is_whole=True)
            begun = _Refit(old.record.edition, 0, model.start(), start)
            refit = self._advanced(change, model, begun, recorded, old.record.total)
            state, recorded = refit.state, refit.recorded
        else:
            state, recorded = change.in_place(old.state, recorded)
        is_asked = definition.record != old.model.definition.record
        capacity = self._limits.capacity(model, None if is_asked else old.record.capacity)
        record, pages = Recording.of(recorded, capacity)
        return old.successor(
            model=model,
            state=state,
            record=record,
            pages=pages,
            declarations=old.declarations.after_patch(old.model.definition),
        )

    def _caught_up(
        self, change: Redefinition, model: Model, record: Recording, recorded: Recorded
    ) -> _Refit | None:
        """None unless an earlier attempt made a refit, and every row since is still recorded."""
        refit = self._refit
        if refit is None or refit.edition != record.edition or not record.capacity:
            return None
        if not 0 <= record.total - refit.total <= len(recorded.rows):
            return None
        return self._advanced(
            change, model, refit, recorded.latest(record.total - refit.total), record.total
        )

    def _advanced(
        self, change: Redefinition, model: Model, refit: _Refit, new: Recorded, total: int
    ) -> _Refit:
        rows, layout = change.convert(new.rows), model.layout
        times = layout.stamped(rows, rows[:, ARRIVED])[:, layout.time_column]
        self._limits.check_samples(model.sampling.samples_in(refit.state.live, times), "the record")
        recorded = Recorded(np.concatenate([refit.recorded.rows, rows]), True)
        self._refit = _Refit(refit.edition, total, change.refit(refit.state, rows), recorded)
        return self._refit
