"""One sensor: θ with its confidence bands, and the figures that govern convergence."""

from grafana_foundation_sdk.builders import common, timeseries
from grafana_foundation_sdk.builders import table as table_panel
from grafana_foundation_sdk.models.common import (
    AxisPlacement,
    BigValueTextMode,
    GraphThresholdsStyleMode,
)
from grafana_foundation_sdk.models.dashboard import Dashboard, VariableOption

from .health import observation_rate, silence, status_tiles, statuses, warnings_table
from .page import Panels, label_variable, page
from .panels import chart, figure, fixed_color, log_chart, setting, steps, table

# A sensor id holds only letters, digits and `_.:-`, so it is safe between quotes.
SENSOR = '{sensor="$sensor"}'
# A parameter's name is any text, and Grafana's default escaping leaves a double quote as it is.
# A raw string with regex escaping keeps every character but the backtick that would end it, so
# the variable leaves out names with a backtick. The table of parameters still lists them.
PARAMETER = '{sensor="$sensor", parameter=~`${parameter:regex}`}'
CHARTABLE = 'thetastream_theta{sensor="$sensor", parameter!~".*`.*"}'
ALL = VariableOption(text="All", value="$__all")
Z95 = 1.96


def build() -> Dashboard:
    return page(
        "sensor",
        "One sensor's estimate, its uncertainty and its convergence.",
        variables=[
            label_variable("sensor", "thetastream_sensor_observations_total"),
            label_variable("parameter", CHARTABLE).multi(True).include_all(True).current(ALL),
        ],
        top=[*_summary(), _parameters(), warnings_table(selector=SENSOR).height(6)],
        sections={
            "Estimate": [_band()],
            "Response": _responses(),
            "Control": _control(),
            "Convergence": _convergence(),
            "Data": _data(),
        },
    )


def _gauge(name: str) -> str:
    return f"max(thetastream_sensor_{name}{SENSOR})"


def _interval(selector: str) -> tuple[str, str, str, str]:
    """θ, its standard error, and the low and high ends of its 95% interval."""
    theta, stderr = f"thetastream_theta{selector}", f"thetastream_theta_stderr{selector}"
    return (
        f"max by (parameter) ({theta})",
        f"max by (parameter) ({stderr})",
        f"min by (parameter) ({theta} - {Z95} * {stderr})",
        f"max by (parameter) ({theta} + {Z95} * {stderr})",
    )


def _summary() -> Panels:
    return [
        status_tiles(
            "Status", "The estimate's state in one word.", f"count by (status) ({statuses(SENSOR)})"
        )
        .text_mode(BigValueTextMode.NAME)
        .span(8),
        figure("Observations", "Counted so far.", _gauge("observations_total"), unit="locale"),
        figure("Rate", "Observations counted per second.", observation_rate(SENSOR), unit="cps"),
        figure("Silent for", "Time since the last observation.", silence(SENSOR), unit="s")
        .decimals(0)
        .thresholds(steps("text", {900: "orange"})),
        figure("Noise scale", "As defined, or as estimated.", _gauge("noise_scale"), unit="none"),
    ]


def _parameters() -> table_panel.Panel:
    titles = ["θ", "Standard error", "95% low", "95% high"]
    return table(
        "Parameters",
        "The standard error is blank while it is not known.",
        labels=["parameter"],
        columns=dict(zip(titles, _interval(SENSOR), strict=True)),
    ).height(6)


def _band() -> timeseries.Panel:
    theta, _, low, high = _interval(PARAMETER)
    blue, no_line = fixed_color("blue"), setting("custom.lineWidth", 0)
    fill = [setting("custom.fillBelowTo", "95% low"), setting("custom.fillOpacity", 20)]
    return (
        chart(
            "$parameter",
            "The estimate and its 95% interval. Trust the band only while there is no warning.",
            {"95% high": high, "θ": theta, "95% low": low},
            unit="none",
        )
        .override_by_name("θ", [blue, setting("custom.lineWidth", 2)])
        .override_by_name("95% high", [blue, no_line, *fill])
        .override_by_name("95% low", [blue, no_line])
        .repeat("parameter")
        .repeat_direction("h")
        .max_per_row(3)
        .span(24)
    )


def _by_input(metric: str, selector: str) -> dict[str, str]:
    value, stderr = f"thetastream_{metric}{selector}", f"thetastream_{metric}_stderr{selector}"
    return {
        "{{input}}": f"max by (input) ({value})",
        "{{input}}, 95% low": f"min by (input) ({value} - {Z95} * {stderr})",
        "{{input}}, 95% high": f"max by (input) ({value} + {Z95} * {stderr})",
    }


def _responses() -> Panels:
    times = "In seconds if the sensor has a period, else in samples."
    shown = {
        "response_time": ("Response time", f"The mean time that a change takes to show. {times}"),
        "gain": ("Steady gain", "The lasting change in y for a step of 1 in the input."),
        "delay": ("Delay", f"The time before anything shows. {times}"),
        "time_constant": ("Time constant", f"The time to 63% of a step after the delay. {times}"),
    }
    charts = [
        chart(
            title,
            text,
            _by_input("response", f'{{sensor="$sensor", quantity="{name}"}}'),
            unit="none",
        )
        .no_value("Needs an input with dynamics")
        .span(12)
        for name, (title, text) in shown.items()
    ]
    switch = chart(
        "Switch point",
        "The value of each input at which the sensor switches, with the others at their means.",
        _by_input("switch_point", SENSOR),
        unit="none",
    )
    return [*charts, switch.no_value("None that can be trusted").span(24)]


def _control() -> Panels:
    advice = {"{{input}}": f"max by (input) (thetastream_next_input{SENSOR})"}
    modes = {"{{mode}}": f"max by (mode) (thetastream_control_mode{SENSOR})"}
    charts = [
        chart(
            "Advice", "The input to apply next, as it stood at each scrape.", advice, unit="none"
        ),
        chart("Mode", "How it was chosen. A healthy loop is holding, learning or done.", modes)
        .fill_opacity(60)
        .axis_placement(AxisPlacement.HIDDEN)
        .min(0)
        .max(1),
    ]
    return [panel.no_value("Needs a sensor with control").span(12) for panel in charts]


def _convergence() -> Panels:
    variance = f"sum(max by (parameter) (thetastream_theta_stderr{SENSOR}) ^ 2)"
    dashed = common.GraphThresholdsStyleConfig().mode(GraphThresholdsStyleMode.DASHED)
    return [
        log_chart(
            "Error against the bound",
            "The expected ‖θ̂ − θ‖², and the least that any method could reach on these data.",
            {"sum of squared standard errors": variance, "Cramér–Rao bound": _gauge("crlb_trace")},
        ).span(12),
        log_chart(
            "Step size",
            "How far one observation can move θ. It falls as data accumulate.",
            {"ρ": _gauge("step_size")},
        ).span(12),
        chart(
            "Rate condition η",
            "A scalar gain converges at the full rate when η is above the dashed line at 1/2.",
            {"η": _gauge("eta")},
        )
        .thresholds(steps("orange", {0.5: "green"}))
        .thresholds_style(dashed)
        .min(0)
        .axis_soft_max(1)
        .no_value("Not used by this step rule")
        .span(12),
        chart("Gain β", "The gain of a scalar step rule.", {"β": _gauge("beta")})
        .no_value("Not used by this step rule")
        .span(12),
    ]


def _data() -> Panels:
    return [
        log_chart(
            "Excitation",
            "δ is the inputs' mean square in their weakest direction; M is the largest ‖φ‖.",
            {"δ": _gauge("excitation"), "M": _gauge("regressor_bound")},
        ),
        chart(
            "Share of ones",
            "A sensor that stays at 0% or 100% says little about θ.",
            {"share of ones": _gauge("ones_ratio")},
            unit="percentunit",
        )
        .min(0)
        .max(1),
        chart(
            "Log loss",
            "How well each bit was predicted: lower is better, and tossing a coin scores 0.69.",
            {"log loss": _gauge("log_loss")},
        ).min(0),
        chart(
            "Left out",
            "Refused, skipped or doubtful so far. The sensor's page in the console says why.",
            {"{{reason}}": f"max by (reason) (thetastream_sensor_left_out_total{SENSOR})"},
        )
        .no_value("Nothing")
        .min(0)
        .span(24),
    ]
