"""The application of one worker."""

from importlib.metadata import version

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline
from starlette.types import ASGIApp

from thetastream.api.context import Context
from thetastream.api.front import Front
from thetastream.api.lifecycle import running
from thetastream.api.openapi import DESCRIPTION, complete_openapi
from thetastream.api.pages import mount_console
from thetastream.api.problems import handle_errors
from thetastream.api.routes import (
    control,
    estimates,
    fleet,
    health,
    identify,
    influx,
    left_out,
    logs,
    metrics,
    observations,
    record,
    sensors,
    snapshots,
)
from thetastream.api.schemas import PROBLEMS
from thetastream.logs import configure_logs
from thetastream.settings import Settings


def create_app(settings: Settings) -> ASGIApp:
    configure_logs(settings.log_level)
    context = Context(settings)
    app: FastAPI = FastAPIOffline(
        title="thetastream",
        version=version("thetastream"),
        description=DESCRIPTION,
        lifespan=lambda _: running(context),
        responses=PROBLEMS,
        static_url="/docs-static",
        redoc_url=None,
        redirect_slashes=False,
        separate_input_output_schemas=False,
        swagger_ui_parameters={"validatorUrl": None},
    )
    app.state.context = context
    of_sensors = sensors, observations, record, estimates, control, identify, left_out, snapshots
    for routes in (*of_sensors, fleet, logs, influx, health, metrics):
        app.include_router(routes.router)
    mount_console(app)
    handle_errors(app, context.metrics)
    complete_openapi(app)
    return Front(app, context)
