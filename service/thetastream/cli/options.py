"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Option

DEFAULT_URL = "http://127.0.0.1:8000"

# These default to None, which leaves the choice to the variable of the same name.
Host = Annotated[str | None, Option(help="Address to listen on.", show_default="127.0.0.1")]
Port = Annotated[int | None, Option(help="Port to listen on.", show_default="8000")]
Workers = Annotated[int | None, Option(help="Worker processes.", show_default="1")]
DataDir = Annotated[
    Path | None, Option(help="Folder of the embedded store.", show_default="thetastream-data")
]
RedisUrl = Annotated[str | None, Option(help="Use this Redis in place of the embedded store.")]
WaitReplicas = Annotated[
    int | None, Option(help="Acknowledge once this many replicas have the write.", show_default="0")
]
AllowAnonymous = Annotated[
    bool | None, Option("--allow-anonymous", help="Listen beyond loopback without API keys.")
]

Url = Annotated[str, Option(envvar="THETASTREAM_URL", help="The running service.")]
ApiKey = Annotated[str | None, Option(envvar="THETASTREAM_API_KEY", help="Its API key.")]
