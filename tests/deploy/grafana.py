"""The committed dashboards, and the part of Grafana that turns their queries into PromQL."""

import json
import re

from tests.support.paths import ROOT

FOLDER = ROOT / "deploy" / "grafana" / "dashboards"
DASHBOARDS = {
    path.stem: json.loads(path.read_text(encoding="utf-8")) for path in FOLDER.glob("*.json")
}


def targets(dashboard):
    """Each query of a dashboard, as (panel title, target)."""
    panels = DASHBOARDS[dashboard]["panels"]
    return [(panel["title"], target) for panel in panels for target in panel.get("targets", [])]


def expressions(dashboard, title):
    return [target["expr"] for panel, target in targets(dashboard) if panel == title]


def interpolate(text, **variables):
    """Fill in variables. `$name` gets no escaping, since Grafana's own leaves quotes alone."""
    variables["__rate_interval"] = "5m"

    def value(match):
        if match["plain"]:
            return variables[match["plain"]]
        return re.sub(r"[\\^$*+?.()|[\]{}/]", r"\\\g<0>", variables[match["regex"]])

    return re.sub(r"\$(?P<plain>\w+)|\$\{(?P<regex>\w+):regex\}", value, text)


def options(prometheus, dashboard, name, **variables):
    """What a variable's drop-down offers."""
    (variable,) = (v for v in DASHBOARDS[dashboard]["templating"]["list"] if v["name"] == name)
    query = interpolate(variable["query"], **variables)
    selector, label = re.fullmatch(r"label_values\((.+), (\w+)\)", query).groups()
    return prometheus.get(f"label/{label}/values", **{"match[]": selector})
