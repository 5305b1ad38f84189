"""Every sensor: which have converged, which are in trouble, and why.

Each replica reports every sensor from the shared store, so queries take a max, never a sum,
across replicas.
"""

from grafana_foundation_sdk.builders import common
from grafana_foundation_sdk.builders import table as table_panel
from grafana_foundation_sdk.models.common import BigValueTextMode
from grafana_foundation_sdk.models.dashboard import Dashboard

from .health import (
    COUNTED_COLORS,
    STATUS_COLORS,
    observation_rate,
    silence,
    status_tiles,
    statuses,
    warnings_table,
)
from .page import Panels, page
from .panels import chart, colored_cells, figure, fixed_color, setting, steps, table

BY_STATUS = "max by (status) (thetastream_fleet_sensors)"
SENSOR_LINK = setting(
    "links",
    [
        {
            "title": "Open this sensor",
            "url": "/d/thetastream-sensor?var-sensor=${__value.text:percentencode}"
            "&${datasource:queryparam}&${__url_time_range}",
        }
    ],
)


def build() -> Dashboard:
    return page(
        "fleet",
        "Which sensors have converged, which are in trouble, and why.",
        top=[*_summary(), _sensors(), _warnings()],
        sections={"Over time": _trends()},
    )


def _summary() -> Panels:
    return [
        figure("Sensors", "Sensors in the store.", "max(thetastream_sensors)"),
        status_tiles("Status", "All sensors, with or without series.", f"{BY_STATUS} > 0")
        .text_mode(BigValueTextMode.VALUE_AND_NAME)
        .span(12),
        figure(
            "Counts behind by",
            "At most. Changes mostly show within seconds, and rounds find the rest.",
            "max(thetastream_fleet_lag_seconds)",
            unit="s",
        ).decimals(0),
        figure(
            "Not shown",
            "Sensors that are counted here, but missing from the tables: those past "
            "THETASTREAM_METRICS_MAX_SENSORS in their scrape, or whose state cannot be read.",
            "sum(max by (shard) (thetastream_sensors_omitted + thetastream_sensors_unreadable))",
        ).thresholds(steps("text", {1: "orange"})),
    ]


def _sensors() -> table_panel.Panel:
    columns = {
        "": f"max by (sensor, status) ({statuses()})",
        "Warnings": "sum by (sensor) (max by (sensor, code) (thetastream_sensor_warning))",
        "Observations": "max by (sensor) (thetastream_sensor_observations_total)",
        "Per second": observation_rate(),
        "Silent for": silence(),
        "Share of ones": "max by (sensor) (thetastream_sensor_ones_ratio)",
        "Log loss": "max by (sensor) (thetastream_sensor_log_loss)",
    }
    status_cells = colored_cells({name: (name, color) for name, color in STATUS_COLORS.items()})
    return (
        table(
            "Sensors",
            "Those with warnings come first. Follow an id to its dashboard.",
            labels=["sensor", "status"],
            columns=columns,
        )
        .sort_by([common.TableSortByFieldState().display_name("Warnings").desc(True)])
        .filterable(True)
        .override_by_name("Sensor", [SENSOR_LINK])
        .override_by_name("Status", status_cells)
        .override_by_name("Observations", [setting("unit", "locale")])
        .override_by_name("Per second", [setting("decimals", 1)])
        .override_by_name("Silent for", [setting("unit", "s"), setting("decimals", 0)])
        .override_by_name("Share of ones", [setting("unit", "percentunit")])
        .override_by_name("Log loss", [setting("decimals", 3)])
        .span(24)
        .height(11)
    )


def _warnings() -> table_panel.Panel:
    narrow = setting("custom.width", 280)
    return warnings_table("sensor").override_by_name("Sensor", [SENSOR_LINK, narrow]).span(24)


def _trends() -> Panels:
    by_status = chart(
        "Sensors by status",
        "How many sensors were in each status.",
        {"{{status}}": BY_STATUS},
    )
    for status, color in COUNTED_COLORS.items():
        by_status.override_by_name(status, [fixed_color(color)])
    by_warning = chart(
        "Sensors by warning",
        "Many sensors raising one warning together point to a common cause.",
        {"{{code}}": "max by (code) (thetastream_fleet_warnings)"},
    )
    counted = chart(
        "Observations counted",
        "Per second, over all sensors shown.",
        {"observations": f"sum({observation_rate()})"},
        unit="cps",
    )
    return [by_status.min(0).decimals(0), by_warning.min(0).decimals(0), counted.min(0)]
