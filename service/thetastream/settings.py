"""The service's settings. Each is also a variable: `max_rows` is `THETASTREAM_MAX_ROWS`."""

import ipaddress
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, PositiveInt, SecretStr, ValidationError, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from thetastream.errors import SetupError

MIB = 1024 * 1024


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="THETASTREAM_", env_ignore_empty=True, frozen=True)

    host: str = "127.0.0.1"
    port: Annotated[int, Field(ge=1, le=65535)] = 8000
    workers: PositiveInt = 1
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    api_keys: SecretStr = SecretStr("")
    allow_anonymous: bool = False
    allowed_hosts: str = ""

    data_dir: Path = Path("thetastream-data")
    redis_url: SecretStr | None = None
    wait_replicas: Annotated[int, Field(ge=0)] = 0
    store_timeout: Annotated[float, Field(ge=0.1, le=600)] = 5.0
    cache_bytes: PositiveInt = 256 * MIB
    record: Annotated[int, Field(ge=0)] = 5000

    max_body_bytes: PositiveInt = 8 * MIB
    max_document_bytes: PositiveInt = MIB
    max_log_bytes: PositiveInt = 32 * MIB
    max_header_bytes: Annotated[int, Field(ge=1024)] = 64 * 1024
    max_json_depth: Annotated[int, Field(ge=8, le=256)] = 32
    max_rows: PositiveInt = 100_000
    max_samples: Annotated[int, Field(ge=200_000)] = 5_000_000
    max_record_bytes: PositiveInt = 6_000_000
    max_message_sensors: PositiveInt = 10_000
    max_dimension: PositiveInt = 128
    max_lag: PositiveInt = 1024
    max_producers: PositiveInt = 256
    max_sensors: PositiveInt = 100_000
    max_queue_depth: PositiveInt = 10_000
    max_queue_bytes: PositiveInt = 64 * MIB
    max_sockets: PositiveInt = 1024
    header_timeout: Annotated[float, Field(gt=0)] = 20.0
    body_timeout: Annotated[float, Field(gt=0)] = 60.0
    metrics_max_sensors: Annotated[int, Field(ge=0)] = 10_000
    metrics_cache_bytes: Annotated[int, Field(ge=0)] = 128 * MIB

    @classmethod
    def load(cls, **options: Any) -> "Settings":
        """Options that are not None, then variables, then defaults."""
        try:
            return cls(**{name: value for name, value in options.items() if value is not None})
        except ValidationError as error:
            # Values are not echoed, since one may be a secret.
            problems = (f"{variable(str(e['loc'][0]))}: {e['msg']}" for e in error.errors())
            raise SetupError("; ".join(problems)) from None

    @field_validator("log_level", mode="before")
    @classmethod
    def _any_case(cls, level: object) -> object:
        return level.lower() if isinstance(level, str) else level


def variable(setting: str) -> str:
    return f"THETASTREAM_{setting.upper()}"


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
