"""What the dashboards have in common: data source, links, time range and layout."""

from collections.abc import Mapping, Sequence

from grafana_foundation_sdk.builders import dashboard
from grafana_foundation_sdk.cog.builder import Builder
from grafana_foundation_sdk.models import dashboard as model
from grafana_foundation_sdk.models.common import DataSourceRef

SOURCE = DataSourceRef(type_val="prometheus", uid="${datasource}")
TAG = "thetastream"

Panels = Sequence[Builder[model.Panel]]


def page(
    name: str,
    description: str,
    *,
    top: Panels,
    sections: Mapping[str, Panels],
    variables: Sequence[dashboard.QueryVariable] = (),
) -> model.Dashboard:
    """A dashboard with the `top` panels first, then one titled row per section."""
    siblings = dashboard.DashboardLink("Dashboards").type(model.DashboardLinkType.DASHBOARDS)
    source = dashboard.DatasourceVariable("datasource").label("Data source").type("prometheus")
    builder = (
        dashboard.Dashboard(f"thetastream {name}")
        .uid(f"thetastream-{name}")
        .description(description)
        .tags([TAG])
        .time("now-30m", "now")
        .refresh("10s")
        .tooltip(model.DashboardCursorSync.CROSSHAIR)
        .link(siblings.tags([TAG]).keep_time(True).include_vars(True))
        .variables([source, *variables])
    )
    for panel in top:
        builder.with_panel(panel)
    for title, panels in sections.items():
        builder.with_row(dashboard.Row(title))
        for panel in panels:
            builder.with_panel(panel)
    built = builder.build()
    for link in built.links or []:
        # The SDK's default folds links away into a menu.
        link.placement = None  # type: ignore[assignment]
    for number, placed in enumerate(built.panels or [], start=1):
        placed.id_val = number
    return built


def label_variable(label: str, selector: str) -> dashboard.QueryVariable:
    """A drop-down of the values that `label` takes among the selected series."""
    query = f"label_values({selector}, {label})"
    return (
        dashboard.QueryVariable(label)
        .label(label.capitalize())
        .datasource(SOURCE)
        .query(query)
        .definition(query)
        .refresh(model.VariableRefresh.ON_TIME_RANGE_CHANGED)
        .sort(model.VariableSort.NATURAL_ASC)
        .allow_custom_value(False)
    )
