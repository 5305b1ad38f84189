"""Panels in one style. Each takes its title, a sentence on how to read it, and PromQL."""

from collections.abc import Mapping, Sequence
from string import ascii_uppercase

from grafana_foundation_sdk.builders import common, dashboard, prometheus, stat, timeseries
from grafana_foundation_sdk.builders import table as table_panel
from grafana_foundation_sdk.models import common as options
from grafana_foundation_sdk.models import dashboard as model
from grafana_foundation_sdk.models.prometheus import PromQueryFormat

from .page import SOURCE


def query(expression: str, position: int = 0) -> prometheus.Dataquery:
    reference = ascii_uppercase[position]
    return prometheus.Dataquery().datasource(SOURCE).ref_id(reference).expr(expression)


def setting(name: str, value: object) -> model.DynamicConfigValue:
    """One option of an override."""
    return model.DynamicConfigValue(id_val=name, value=value)


def fixed_color(color: str) -> model.DynamicConfigValue:
    return setting("color", model.FieldColor(model.FieldColorModeId.FIXED, fixed_color=color))


def steps(base: str, above: Mapping[float, str] | None = None) -> dashboard.ThresholdsConfig:
    """The colour `base`, changing at each value in `above`."""
    changes = [model.Threshold(value, color) for value, color in (above or {}).items()]
    return (
        dashboard.ThresholdsConfig()
        .mode(model.ThresholdsMode.ABSOLUTE)
        .steps([model.Threshold(None, base), *changes])
    )


def value_map(shown: Mapping[str, tuple[str, str]]) -> model.ValueMap:
    """Show each value as a (text, colour)."""
    return model.ValueMap(
        {value: model.ValueMappingResult(text, color) for value, (text, color) in shown.items()}
    )


def figure(
    title: str, reading: str, expression: str, *, unit: str = "short", legend: str = "__auto"
) -> stat.Panel:
    """The present value. It is blank, not stale, when there is none."""
    return (
        stat.Panel()
        .title(title)
        .description(reading)
        .datasource(SOURCE)
        .with_target(query(expression).instant().legend_format(legend))
        .reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"]))
        .graph_mode(options.BigValueGraphMode.NONE)
        .color_mode(options.BigValueColorMode.VALUE)
        .thresholds(steps("text"))
        .unit(unit)
        .span(4)
        .height(4)
    )


def chart(
    title: str, reading: str, lines: Mapping[str, str], *, unit: str = "short"
) -> timeseries.Panel:
    """Values over time. `lines` maps each legend to its query."""
    legend = (
        common.VizLegendOptions()
        .show_legend(True)
        .display_mode(options.LegendDisplayMode.LIST)
        .placement(options.LegendPlacement.BOTTOM)
    )
    tooltip = (
        common.VizTooltipOptions()
        .mode(options.TooltipDisplayMode.MULTI)
        .sort(options.SortOrder.DESCENDING)
    )
    panel = timeseries.Panel().title(title).description(reading).datasource(SOURCE)
    for position, (name, expression) in enumerate(lines.items()):
        panel.with_target(query(expression, position).range().legend_format(name))
    panel.legend(legend).tooltip(tooltip).show_points(options.VisibilityMode.NEVER)
    return panel.unit(unit).span(8).height(8)


def log_chart(title: str, reading: str, lines: Mapping[str, str]) -> timeseries.Panel:
    scale = common.ScaleDistributionConfig().type(options.ScaleDistribution.LOG).log(10)
    return chart(title, reading, lines, unit="sci").decimals(1).scale_distribution(scale)


def table(
    title: str, reading: str, *, labels: Sequence[str], columns: Mapping[str, str]
) -> table_panel.Panel:
    """Present values, one row per label set. A column whose title is empty only adds labels."""
    panel = table_panel.Panel().title(title).description(reading).datasource(SOURCE)
    titles = {label: label.capitalize() for label in labels}
    for position, (column, expression) in enumerate(columns.items()):
        panel.with_target(query(expression, position).instant().format(PromQueryFormat.TABLE))
        # Grafana names the value field after its query only when there are several.
        titles[f"Value #{ascii_uppercase[position]}" if len(columns) > 1 else "Value"] = column
    arrangement = {
        "excludeByName": {"Time": True} | {field: True for field in titles if not titles[field]},
        "indexByName": {field: position for position, field in enumerate(titles)},
        "renameByName": {field: column for field, column in titles.items() if column},
    }
    return (
        panel.with_transformation(model.DataTransformerConfig("merge", options={}))
        .with_transformation(model.DataTransformerConfig("organize", options=arrangement))
        .thresholds(steps("text"))
        .span(12)
        .height(8)
    )


def colored_cells(shown: Mapping[str, tuple[str, str]]) -> list[model.DynamicConfigValue]:
    """Overrides that give a column's values a (text, colour) each."""
    return [
        setting("mappings", [value_map(shown)]),
        setting("custom.cellOptions", options.TableColorTextCellOptions()),
    ]
