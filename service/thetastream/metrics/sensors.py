"""The series of one sensor. To add one, give it a line in `_HELP`, and yield it in `_samples_of`.

They must follow from the stored sensor alone, since they are kept until that changes. The text is
written directly: prometheus-client would build an object for each of 300,000 samples.
"""

from collections.abc import Iterator
from functools import lru_cache

from thetastream.estimation.results import Quantity
from thetastream.printing import printable
from thetastream.sensors.census import WARNINGS
from thetastream.sensors.left_out import explain
from thetastream.sensors.stored import LiveSensor

_HELP = {
    "theta": "The estimate of each parameter.",
    "theta_stderr": "The standard error of each parameter.",
    "response": "An input's gain, response_time, delay or time_constant; in seconds with a period.",
    "response_stderr": "The standard error of each of those.",
    "switch_point": "Where the sensor switches along an input, with the others at their means.",
    "switch_point_stderr": "The standard error of each switch point.",
    "next_input": "The value of the controlled input that is advised for the next sample.",
    "control_mode": "1 for the way in which that advice was chosen.",
    "sensor_observations_total": "Observations counted in the estimate.",
    "sensor_step_size": "The size of the latest gain.",
    "sensor_beta": "The coefficient of a scalar step rule.",
    "sensor_eta": "The rate coefficient of a scalar step rule; it should exceed 0.5.",
    "sensor_excitation": "The least eigenvalue of the recent mean outer product of the regressor.",
    "sensor_regressor_bound": "The largest norm of the regressor.",
    "sensor_crlb_trace": "The least possible mean square error (trace of the Cramer-Rao bound).",
    "sensor_log_loss": "The running log loss of the predictions.",
    "sensor_ones_ratio": "The recent share of observations with s = 1.",
    "sensor_noise_scale": "The noise scale, assumed or estimated.",
    "sensor_noise_correlation": "The estimated correlation of the noise between samples.",
    "sensor_flips_ratio": "The estimated share of bits that are misreported.",
    "sensor_hysteresis": "The estimated deadband, in the units of y.",
    "sensor_effective_observations": "How many independent observations the estimate is worth.",
    "sensor_residual_correlation": "The correlation of each prediction's error with the last.",
    "sensor_warning": "1 while the warning holds.",
    "sensor_status": "1 for the current status.",
    "sensor_last_observation_timestamp_seconds": "When an observation was last applied.",
    "sensor_left_out_total": "Observations refused, skipped, excluded or counted with a doubt.",
    "sensor_last_left_out_timestamp_seconds": "When that last happened.",
    "sensor_recorded_observations": "Observations in the record.",
    "sensor_waiting_samples": "Samples of line protocol that wait for more of their lines.",
}

#: A metric's name, its labels in braces, and its value.
Sample = tuple[str, str, float | None]


def head(name: str, meaning: str) -> bytes:
    kind = "counter" if name.endswith("_total") else "gauge"
    return f"# HELP thetastream_{name} {meaning}\n# TYPE thetastream_{name} {kind}\n".encode()


HEADS = [head(name, meaning) for name, meaning in _HELP.items()]


def lines_of(reading: LiveSensor) -> tuple[bytes, ...]:
    """Its lines under each of `HEADS`."""
    texts = dict.fromkeys(_HELP, "")
    for name, labels, value in _samples_of(reading):
        if value is not None:
            texts[name] += f"thetastream_{name}{labels} {value!r}\n"
    return tuple(map(str.encode, texts.values()))


def _samples_of(reading: LiveSensor) -> Iterator[Sample]:
    estimate = reading.estimate()
    sensor = f'sensor="{reading.sensor}"'  # An id has nothing to escape.
    stderr = estimate.stderr or [None] * len(estimate.theta)
    for name, value, error in zip(estimate.names, estimate.theta, stderr, strict=True):
        labels = f'{{{sensor},parameter="{_escape(name)}"}}'
        yield "theta", labels, value
        yield "theta_stderr", labels, error
    for name, response in estimate.responses.items():
        for kind, found in response:
            labels = f'{{{sensor},input="{_escape(name)}",quantity="{kind}"}}'
            yield from _with_error("response", labels, found)
    if reading.model.definition.inputs and estimate.status not in ("waiting", "unreliable"):
        for name, found in reading.model.switch_points(reading.live).items():
            yield from _with_error("switch_point", f'{{{sensor},input="{_escape(name)}"}}', found)
    if controller := reading.model.controller:
        advice = controller.next_input(reading.live)
        yield "next_input", f'{{{sensor},input="{_escape(advice.input)}"}}', advice.value
        yield "control_mode", f'{{{sensor},mode="{advice.mode}"}}', 1

    labels, diagnostics = f"{{{sensor}}}", estimate.diagnostics
    yield "sensor_observations_total", labels, estimate.count
    yield "sensor_step_size", labels, diagnostics.step_size
    yield "sensor_beta", labels, diagnostics.beta
    yield "sensor_eta", labels, diagnostics.eta
    yield "sensor_excitation", labels, diagnostics.excitation
    yield "sensor_regressor_bound", labels, diagnostics.regressor_bound
    yield "sensor_crlb_trace", labels, diagnostics.crlb_trace
    yield "sensor_log_loss", labels, diagnostics.log_loss
    yield "sensor_ones_ratio", labels, diagnostics.share_of_ones
    yield "sensor_noise_scale", labels, estimate.noise_scale
    yield "sensor_noise_correlation", labels, _value(estimate.correlation)
    yield "sensor_flips_ratio", labels, _value(estimate.flips)
    yield "sensor_hysteresis", labels, _value(estimate.hysteresis)
    yield "sensor_effective_observations", labels, diagnostics.effective_count
    yield "sensor_residual_correlation", labels, diagnostics.residual_correlation
    yield "sensor_last_observation_timestamp_seconds", labels, reading.updated_at or None
    yield "sensor_status", f'{{{sensor},status="{estimate.status}"}}', 1
    raised = {warning.code for warning in estimate.warnings}
    for code in WARNINGS:
        yield "sensor_warning", f'{{{sensor},code="{code}"}}', int(code in raised)

    yield "sensor_recorded_observations", labels, reading.record.count
    yield "sensor_waiting_samples", labels, reading.left_out.waiting or None
    for reason, seen in reading.left_out.reasons.items():
        labels = f'{{{sensor},kind="{explain(reason).kind}",reason="{reason}"}}'
        yield "sensor_left_out_total", labels, seen.count
        yield "sensor_last_left_out_timestamp_seconds", labels, seen.at


def _value(found: Quantity | None) -> float | None:
    return found.value if found else None


def _with_error(name: str, labels: str, found: Quantity | None) -> Iterator[Sample]:
    if found:
        yield name, labels, found.value
        yield f"{name}_stderr", labels, found.stderr


@lru_cache(maxsize=4096)
def _escape(text: str) -> str:
    lines = (printable(line) for line in text.split("\n"))
    return r"\n".join(line.replace("\\", r"\\").replace('"', r"\"") for line in lines)
