"""The whole API, written once. Each method blocks on a Client and is awaited on an AsyncClient."""

import json
from collections.abc import Callable, Coroutine, Mapping, Sequence
from functools import wraps
from typing import Any, Concatenate, Generic, ParamSpec, Protocol, Self, TypeVar, overload

import httpx

from thetastream_client._calls import JSON, Call, document, encode, refusal_in, segment, sensor_path
from thetastream_client._documents import (
    Acknowledgement,
    Answer,
    Estimate,
    FleetCounts,
    History,
    Identification,
    Imported,
    LeftOut,
    NextInput,
    Observation,
    Prediction,
    SensorPage,
    SensorResult,
    SnapshotPage,
    StepResponse,
    SwitchPoint,
)

P = ParamSpec("P")
T = TypeVar("T")

#: Seconds after which the service ends a search.
_LONGEST_SEARCH = 120.0


class _Blocking(Protocol):
    def _run(self, call: Call[T]) -> T: ...


class _Awaited(Protocol):
    async def _run(self, call: Call[T]) -> T: ...


class route(Generic[P, T]):
    """Turns a method that describes a Call into one that has its client carry the Call out."""

    def __init__(self, describe: Callable[Concatenate[Any, P], Call[T]]) -> None:
        @wraps(describe)
        def method(client: Any, /, *args: P.args, **kwargs: P.kwargs) -> Any:
            return client._run(describe(client, *args, **kwargs))

        self._method = method

    @overload
    def __get__(self, client: None, owner: type) -> Self: ...
    @overload
    def __get__(self, client: _Blocking, owner: type) -> Callable[P, T]: ...
    @overload
    def __get__(self, client: _Awaited, owner: type) -> Callable[P, Coroutine[Any, Any, T]]: ...
    def __get__(self, client: object, owner: type) -> Any:
        return self._method.__get__(client, owner)


class Routes:
    @route
    def create(self, sensor: str, definition: Mapping[str, Any]) -> Call[dict[str, Any]]:
        """Create a sensor unless it exists already. ConflictError if its definition differs."""
        return Call("PUT", sensor_path(sensor), body=encode(definition))

    @route
    def definition(self, sensor: str) -> Call[dict[str, Any]]:
        """A sensor's definition, with the defaults filled in."""
        return Call("GET", sensor_path(sensor))

    @route
    def patch(
        self, sensor: str, changes: Mapping[str, Any], *, forget: bool = False
    ) -> Call[dict[str, Any]]:
        """Change a definition by a JSON merge patch, such as a warning's `fix`.

        ConflictError (`would_forget`) if the record is too short for the refit, unless `forget`.
        """
        return Call("PATCH", sensor_path(sensor), {"forget": forget or None}, encode(changes))

    @route
    def delete(self, sensor: str) -> Call[None]:
        """Delete a sensor and all it has learnt."""
        return Call("DELETE", sensor_path(sensor), repeatable=False)

    @route
    def sensor_page(
        self,
        *,
        search: str | None = None,
        status: str | None = None,
        warning: str | None = None,
        after: str | None = None,
        limit: int = 100,
    ) -> Call[SensorPage]:
        """One page of sensors. `sensors` goes through all pages."""
        filters = {"search": search, "status": status, "warning": warning}
        return Call("GET", "/v1/sensors", {**filters, "after": after, "limit": limit})

    @route
    def fleet(self) -> Call[FleetCounts]:
        """How many sensors have each status and each warning."""
        return Call("GET", "/v1/fleet")

    @route
    def observe(
        self,
        sensor: str,
        observations: Observation | Sequence[Observation],
        *,
        producer: str | None = None,
        seq: int | None = None,
        skip: bool = False,
    ) -> Call[Acknowledgement]:
        """Post one observation, rows or columns. `producer` and `seq` make it safe to repeat."""
        return ingest(sensor, encode(observations), {"Content-Type": JSON}, producer, seq, skip)

    @route
    def observe_raw(
        self,
        sensor: str,
        body: bytes,
        content_type: str = "application/octet-stream",
        *,
        content_encoding: str | None = None,
        producer: str | None = None,
        seq: int | None = None,
        skip: bool = False,
    ) -> Call[Acknowledgement]:
        """Post an encoded body: float64 rows, CSV, NDJSON or JSON."""
        headers = {"Content-Type": content_type}
        if content_encoding:
            headers["Content-Encoding"] = content_encoding
        return ingest(sensor, body, headers, producer, seq, skip)

    @route
    def observe_many(self, observations: Sequence[Observation]) -> Call[list[SensorResult]]:
        """Post observations that each name their `sensor`. Look for `error` in each result."""
        body = encode(observations)
        return Call("POST", "/v1/observations", body=body, repeatable=False, read=_results)

    @route
    def write_lines(self, lines: str, *, precision: str = "ns") -> Call[None]:
        """Post InfluxDB line protocol."""
        text = {"Content-Type": "text/plain; charset=utf-8"}
        params = {"precision": precision}
        return Call("POST", "/api/v2/write", params, lines.encode(), text, repeatable=False)

    @route
    def observations(self, sensor: str, *, limit: int | None = None) -> Call[dict[str, list[Any]]]:
        """The latest recorded observations, oldest first, as columns by signal name."""
        return Call("GET", sensor_path(sensor, "/observations"), {"limit": limit})

    @route
    def observations_csv(self, sensor: str, *, limit: int | None = None) -> Call[str]:
        """The same as the text of a CSV file."""
        params = {"limit": limit, "format": "csv"}
        return Call("GET", sensor_path(sensor, "/observations"), params, read=_text)

    @route
    def estimate(self, sensor: str) -> Call[Estimate]:
        """θ, with its uncertainty and any warnings."""
        return Call("GET", sensor_path(sensor, "/estimate"))

    @route
    def answer(
        self,
        sensor: str,
        input: str | None = None,
        *,
        at: Mapping[str, float] | None = None,
        pictures: bool = False,
    ) -> Call[Answer]:
        """In a sentence: where the sensor switches and how it responds, or why that is unknown."""
        held = [f"{name}={float(value)!r}" for name, value in (at or {}).items()]
        query = {"at": held, "pictures": pictures} | ({} if input is None else {"input": input})
        return Call("GET", sensor_path(sensor, "/answer"), query)

    @route
    def history(self, sensor: str) -> Call[History]:
        """A thinned trajectory of θ."""
        return Call("GET", sensor_path(sensor, "/history"))

    @route
    def predict(self, sensor: str, inputs: Observation) -> Call[Prediction]:
        """P(s) for an observation without its output."""
        return Call("POST", sensor_path(sensor, "/predict"), body=encode(inputs))

    @route
    def switch_point(
        self,
        sensor: str,
        input: str,
        *,
        at: Mapping[str, float] | None = None,
        threshold: float | None = None,
    ) -> Call[SwitchPoint]:
        """The steady value of one input at which the sensor switches, the others held `at`."""
        body: dict[str, object] = {"input": input, "at": at or {}}
        if threshold is not None:
            body["threshold"] = threshold
        return Call("POST", sensor_path(sensor, "/switch-point"), body=encode(body))

    @route
    def next_input(self, /, sensor: str, **control: Any) -> Call[NextInput]:
        """What to apply next. Fields of `control`, such as `limits`, override the definition's."""
        return Call("POST", sensor_path(sensor, "/next-input"), body=encode(control))

    @route
    def identify(self, sensor: str) -> Call[Identification]:
        """Search a sensor's record for its best definition. It changes nothing."""
        return Call("POST", sensor_path(sensor, "/identify"), working_time=_LONGEST_SEARCH)

    @route
    def response(self, sensor: str, input: str | None = None) -> Call[StepResponse]:
        """How the hidden output answers a step of 1 in one input, with a 95% band."""
        query = {} if input is None else {"input": input}
        return Call("GET", sensor_path(sensor, "/response"), query)

    @route
    def reset(self, sensor: str) -> Call[Estimate]:
        """Forget what a sensor has learnt, and keep its definition."""
        return Call("POST", sensor_path(sensor, "/reset"), repeatable=False)

    @route
    def left_out(self, sensor: str) -> Call[LeftOut]:
        """What a sensor has refused or skipped, and why."""
        return Call("GET", sensor_path(sensor, "/left-out"))

    @route
    def producers(self, sensor: str) -> Call[dict[str, int]]:
        """The next number expected from each producer."""
        path = sensor_path(sensor, "/producers")
        return Call("GET", path, read=lambda response: document(response)["producers"])

    @route
    def release_producer(self, sensor: str, producer: str) -> Call[None]:
        """Free a producer's place. What it sent before is no longer known as a duplicate."""
        return Call("DELETE", sensor_path(sensor, f"/producers/{segment(producer)}"))

    @route
    def export_snapshot(self, sensor: str) -> Call[dict[str, Any]]:
        """A sensor's whole state, as a JSON document."""
        return Call("GET", sensor_path(sensor, "/snapshot"))

    @route
    def import_snapshot(
        self, sensor: str, snapshot: Mapping[str, Any], *, overwrite: bool = False
    ) -> Call[None]:
        """Create a sensor from a snapshot. ConflictError if it exists, unless `overwrite`."""
        path, params = sensor_path(sensor, "/snapshot"), {"overwrite": overwrite or None}
        return Call("PUT", path, params, encode(snapshot), repeatable=False, read=_nothing)

    @route
    def export_snapshots(self, *, after: str | None = None) -> Call[SnapshotPage]:
        """A page of all sensors' snapshots, left as text. Pass its `next` as `after`."""
        return Call("GET", "/v1/snapshots", {"after": after}, read=_snapshot_page)

    @route
    def import_snapshots(
        self, lines: Sequence[bytes], *, overwrite: bool = False
    ) -> Call[Imported]:
        """Create a sensor from each of up to 500 such lines. Look for those that were `refused`."""
        params, kind = {"overwrite": overwrite or None}, {"Content-Type": "application/x-ndjson"}
        return Call("POST", "/v1/snapshots", params, b"\n".join(lines), kind, repeatable=False)

    @route
    def ready(self) -> Call[bool]:
        """Whether the service can reach its store."""
        return Call("GET", "/readyz", read=_is_ready)

    @route
    def metrics(self) -> Call[str]:
        """The Prometheus exposition."""
        return Call("GET", "/metrics", read=_text)


def ingest(
    sensor: str,
    body: bytes,
    headers: Mapping[str, str],
    producer: str | None,
    seq: int | None,
    skip: bool,
) -> Call[Acknowledgement]:
    params = {"producer": producer, "seq": seq, "skip": skip or None}
    numbered = producer is not None and seq is not None
    return Call("POST", sensor_path(sensor, "/observations"), params, body, headers, numbered)


def _results(response: httpx.Response) -> list[SensorResult]:
    answer = document(response) if response.is_success else refusal_in(response).problem
    if "results" not in answer:
        raise refusal_in(response)
    return list(answer["results"])


def _snapshot_page(response: httpx.Response) -> SnapshotPage:
    if response.headers.get("Content-Type") != "application/x-ndjson":
        raise refusal_in(response)
    first, *lines = response.content.split(b"\n")[:-1]
    head = json.loads(first)
    return {"lines": lines, "errors": head["errors"], "next": head["next"]}


def _is_ready(response: httpx.Response) -> bool:
    return response.status_code != 503 and document(response) is not None


def _text(response: httpx.Response) -> str:
    if not response.is_success:
        raise refusal_in(response)
    return response.text


def _nothing(response: httpx.Response) -> None:
    _text(response)
