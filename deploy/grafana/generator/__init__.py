"""Builds the dashboards. To rewrite them: `python -m deploy.grafana.generator`."""

from grafana_foundation_sdk.cog.encoder import JSONEncoder

from . import fleet, sensor, service


def render() -> dict[str, str]:
    """The text of each dashboard, by file name."""
    encoder = JSONEncoder(sort_keys=True, indent=2, ensure_ascii=False)
    dashboards = {"fleet": fleet.build(), "sensor": sensor.build(), "service": service.build()}
    return {f"{name}.json": encoder.encode(built) + "\n" for name, built in dashboards.items()}
