"""The bounds that all advice passes through last."""

import math

from thetastream.estimation.control.settings import Control

#: A count of steps that is this near a whole number is that number, as 0.3 / 0.1 is 3.
_ROUNDING = 1e-9


def bounded(control: Control, value: float, applied: float | None) -> float:
    """The nearest value that is allowed. If `applied` is far outside the limits, the limits win."""
    low, high = control.limits
    if not math.isfinite(value):
        value = (low + high) / 2 if applied is None else applied
    least, most = low, high
    if control.max_step and applied is not None:
        least = min(max(_reach(applied, -control.max_step), low), high)
        most = min(max(_reach(applied, control.max_step), low), high)
    value = min(max(value, least), most)
    if size := control.resolution:
        first = math.ceil((least - low) / size - _ROUNDING)
        last = math.floor((most - low) / size + _ROUNDING)
        steps = min(max(round((value - low) / size), first), last)
        # Without the noise of the last digits, so that a step of 0.1 gives 0.3.
        value = round(low + steps * size, 12 - math.floor(math.log10(size)))
    return float(min(max(value, low), high))


def _reach(start: float, step: float) -> float:
    """start + step, rounded so that the difference is never larger than the step."""
    end = start + step
    return end if abs(end - start) <= abs(step) else math.nextafter(end, start)
