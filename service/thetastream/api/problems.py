"""Errors as RFC 9457 problem documents."""

import json
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException

from thetastream.errors import InvalidInputError, ThetastreamError
from thetastream.estimation.field_errors import describe
from thetastream.metrics.service import ServiceMetrics

PROBLEM_JSON = "application/problem+json"
#: A detail may quote what was sent, such as the name of an unknown field.
_LONGEST_DETAIL = 2000


def problem(error: ThetastreamError) -> dict[str, Any]:
    detail = error.detail
    if len(detail) > _LONGEST_DETAIL:
        # The cause follows what is quoted, so it is the middle that goes.
        detail = f"{detail[: _LONGEST_DETAIL // 2]}…{detail[-_LONGEST_DETAIL // 2 :]}"
    return _document(error.status, error.code, detail) | error.extra


def problem_response(error: ThetastreamError, /, **more: Any) -> Response:
    # A sensor in a newer format can be served as soon as an upgraded replica takes the request.
    passing = error.retryable or (error.status, error.code) == (409, "newer_format")
    headers = {"Retry-After": "1"} if passing else {}
    if error.status == HTTPStatus.UNAUTHORIZED:
        headers["WWW-Authenticate"] = "Bearer"
    return Response(json.dumps(problem(error) | more), error.status, headers, PROBLEM_JSON)


def handle_errors(app: FastAPI, metrics: ServiceMetrics) -> None:
    @app.exception_handler(ThetastreamError)
    async def refused(_: Request, error: ThetastreamError) -> Response:
        metrics.refused(error.code)
        return problem_response(error)

    @app.exception_handler(RequestValidationError)
    async def invalid(request: Request, error: RequestValidationError) -> Response:
        return await refused(request, InvalidInputError(describe(error.errors())))

    @app.exception_handler(HTTPException)
    async def not_routed(_: Request, error: HTTPException) -> Response:
        code = HTTPStatus(error.status_code).name.lower()
        document = _document(error.status_code, code, f"{error.detail}; the routes are at /docs")
        return Response(json.dumps(document), error.status_code, error.headers, PROBLEM_JSON)

    @app.exception_handler(Exception)
    async def failed(request: Request, _: Exception) -> Response:
        return await refused(request, ThetastreamError("the service failed; see its log"))


def _document(status: int, code: str, detail: str) -> dict[str, Any]:
    title = HTTPStatus(status).phrase
    return {"type": "about:blank", "title": title, "status": status, "code": code, "detail": detail}
