"""Errors as `application/problem+json`."""

import json
from collections.abc import Mapping, Sequence
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from bci_server.core.errors import BciError, Conflict, LimitExceeded, NotFound, StorageError

MEDIA_TYPE = "application/problem+json"

_STATUS: dict[type[BciError], int] = {NotFound: 404, Conflict: 409, LimitExceeded: 413, StorageError: 507}
_MOST_MISTAKES = 5


def problem(status: int, detail: str, headers: Mapping[str, str] | None = None, code: str | None = None) -> Response:
    body = {"type": "about:blank", "title": HTTPStatus(status).phrase, "status": status, "detail": detail}
    return Response(json.dumps(body | ({"code": code} if code else {})), status, headers, MEDIA_TYPE)


def problem_for(error: BciError) -> Response:
    return problem(_STATUS.get(type(error), 422), str(error), code=type(error).__name__)


def explain(mistakes: Sequence[Any]) -> str:
    """Pydantic's findings as sentences."""
    sentences = []
    for mistake in mistakes[:_MOST_MISTAKES]:
        path = [
            str(part)[:60] for part in mistake["loc"] if part not in ("body", "query", "path") and "[" not in str(part)
        ]
        where = f"'{'.'.join(path)}'" if path else "The body"
        if mistake["type"] == "json_invalid":
            sentences.append(f"This is not valid JSON: {mistake.get('ctx', {}).get('error', mistake['msg'])}.")
        elif mistake["type"] == "missing":
            sentences.append(f"{where} is missing.")
        elif mistake["type"] == "extra_forbidden":
            sentences.append(f"{where} is no field of this request.")
        else:
            sentences.append(f"{where} is {mistake.get('input')!r:.60}. {mistake['msg']:.200}.")
    return " ".join(dict.fromkeys(sentences))


def handle_errors(app: FastAPI) -> None:
    @app.exception_handler(BciError)
    async def mistake(request: Request, error: BciError) -> Response:
        return problem_for(error)

    @app.exception_handler(RequestValidationError)
    async def invalid(request: Request, error: RequestValidationError) -> Response:
        return problem(422, f"{explain(error.errors())} See /docs for what this route takes.")

    @app.exception_handler(HTTPException)
    async def refused(request: Request, error: HTTPException) -> Response:
        detail = error.detail
        if error.status_code in (404, 405):
            detail = f"There is no route {request.method} {request.scope['path']:.200}. See /docs for the routes."
        elif error.status_code == 400:
            detail = f"{detail}. Send JSON in UTF-8."
        return problem(error.status_code, detail, error.headers)

    @app.exception_handler(ClientDisconnect)
    async def left(request: Request, error: ClientDisconnect) -> Response:
        return problem(400, "The connection closed before the body was complete. Send it again.")

    @app.exception_handler(Exception)
    async def bug(request: Request, error: Exception) -> Response:
        return problem(500, f"The server failed unexpectedly ({type(error).__name__}). Its log has the details.")
