"""A sensor's status and warnings, as the fleet and sensor dashboards both show them."""

from grafana_foundation_sdk.builders import stat
from grafana_foundation_sdk.builders import table as table_panel
from grafana_foundation_sdk.models.common import BigValueColorMode

from .panels import colored_cells, figure, fixed_color, setting, table

STATUS_COLORS = {
    "waiting": "#8e8e8e",
    "converging": "blue",
    "converged": "green",
    "tracking": "dark-green",
    "caution": "orange",
    "unreliable": "red",
}
#: The counts of the fleet also have the sensors that give no estimate.
COUNTED_COLORS = STATUS_COLORS | {"unreadable": "purple"}
WARNINGS = {
    "weak_excitation": "Inputs vary too little: move them, each on its own",
    "saturated_output": "Output is stuck: check the sensor and its threshold",
    "slow_rate": "Gain is too low: raise β, or use the newton rule",
    "step_capped": "Gain is capped: use the newton rule",
    "drift": "θ has moved: reset, or define the sensor with a memory",
    "correlated_residuals": "Intervals may be too narrow: wait for more observations",
    "unidentifiable_scale": "Noise scale cannot be learnt: vary the threshold, or fix the scale",
    "outlier": "An input read a wild value: check it, and give it a range",
    "separation": "Switch is sharp: its point is known, but not its slope",
    "misfit": "Predictions do not match: see the estimate for the likely cause",
    "hysteresis": "Switch has a deadband: estimate the hysteresis",
    "feedback": "An input reacts to the output: drop lag 0, or log a probe signal",
    "irregular_sampling": "Samples are not evenly spaced: set a period",
    "stale_input": "A signal is missing: check its device",
    "mixed_qos": "Inputs and output may be mispaired: send each sample as one message",
}


def statuses(selector: str = "") -> str:
    """One series per sensor, labelled with its status.

    Replicas are scraped at different moments and may disagree, so the latest scrape decides.
    """
    return f"topk by (sensor) (1, timestamp(thetastream_sensor_status{selector}))"


def silence(selector: str = "") -> str:
    """Seconds since each sensor's last observation."""
    last = f"thetastream_sensor_last_observation_timestamp_seconds{selector}"
    return f"clamp_min(time() - max by (sensor) ({last}), 0)"


def observation_rate(selector: str = "") -> str:
    counter = f"thetastream_sensor_observations_total{selector}"
    return f"max by (sensor) (rate({counter}[$__rate_interval]))"


def status_tiles(title: str, reading: str, expression: str) -> stat.Panel:
    """A coloured tile for each status for which the expression has a number."""
    panel = figure(title, reading, expression, legend="{{status}}")
    for status, color in COUNTED_COLORS.items():
        panel.override_by_name(status, [fixed_color(color)])
    return panel.color_mode(BigValueColorMode.BACKGROUND)


def warnings_table(*labels: str, selector: str = "") -> table_panel.Panel:
    grouping = [*labels, "code"]
    raised = f"max by ({', '.join(grouping)}) (thetastream_sensor_warning{selector}) == 1"
    advice = {code: (f"{text} ({code})", "orange") for code, text in WARNINGS.items()}
    reading = "Reasons not to trust an estimate. The estimate itself has the full message."
    return (
        table("Warnings", reading, labels=grouping, columns={"": raised})
        .override_by_name("Code", [*colored_cells(advice), setting("displayName", "Warning")])
        .no_value("No warnings")
    )
