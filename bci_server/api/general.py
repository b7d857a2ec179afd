"""Routes about the server itself, and its lists."""

import asyncio
from dataclasses import asdict
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from bci_server import __version__
from bci_server.acquisition.discovery import list_streams, scope_hint
from bci_server.api.schemas import EngineOf
from bci_server.core.builtin_paradigms import BUILTIN
from bci_server.core.paradigms import builtin_paradigm, paradigm_in
from bci_server.jobs.orders import ListDecoders, ListMontages, ListWords
from bci_server.runtime.settings import Name

router = APIRouter(tags=["server"])

_PARADIGM_FILE = {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}


@router.get("/health")
async def health() -> dict[str, str]:
    """Liveness. Needs no token."""
    return {"status": "ok"}


@router.get("/metrics", response_class=PlainTextResponse)
async def metrics(request: Request) -> Response:
    """For Prometheus."""
    return Response(generate_latest(request.app.state.metrics), media_type=CONTENT_TYPE_LATEST)


@router.get("/v1/server")
async def describe_server(request: Request, engine: EngineOf) -> dict[str, Any]:
    """The version, the drive's limits, and where LSL looks."""
    return {
        "version": __version__,
        "simulation": request.app.state.demo is not None,
        "lsl_hint": scope_hint(),
        "drive": engine.settings.model_dump(include={"max_linear", "max_angular", "ramp_seconds"}),
    }


@router.get("/v1/streams")
async def list_lsl_streams(response: Response) -> list[dict[str, Any]]:
    """The LSL streams in reach. If there are none, the header `LSL-Hint` says how to look further."""
    found = await asyncio.to_thread(list_streams)
    if not found:
        response.headers["lsl-hint"] = scope_hint().encode("unicode_escape").decode()
    return [asdict(stream) for stream in found]


@router.get("/v1/decoders")
async def list_decoders(engine: EngineOf) -> list[dict[str, Any]]:
    """Each decoder, with the options that training takes for it."""
    return await engine.constant(ListDecoders())


@router.get("/v1/paradigms")
async def list_paradigms() -> list[dict[str, Any]]:
    """The built-in paradigms."""
    return [builtin_paradigm(name).to_dict() for name in BUILTIN]


@router.post("/v1/paradigms/check", openapi_extra={"requestBody": {"required": True, "content": _PARADIGM_FILE}})
async def check_paradigm(request: Request, name: Name = "the paradigm file") -> dict[str, Any]:
    """Send a paradigm's file, TOML or JSON, and get it as the JSON that the other routes take. Nothing is stored."""
    return (await asyncio.to_thread(paradigm_in, await request.body(), name)).to_dict()


@router.get("/v1/montages")
async def list_montages(engine: EngineOf) -> list[str]:
    """The caps that can name a signal's channels: MNE's montages."""
    return await engine.constant(ListMontages())


@router.get("/v1/words")
async def list_words(engine: EngineOf, language: Annotated[str, Query(pattern="^[a-z]{2,3}$")] = "en") -> list[str]:
    """The commonest words of a language, commonest first, for a speller's completions."""
    return await engine.constant(ListWords(language))
