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
from bci_server.core.electrodes import MONTAGES
from bci_server.core.paradigms import builtin_paradigm
from bci_server.jobs.orders import ListDecoders, ListWords

router = APIRouter(tags=["server"])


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


@router.get("/v1/montages")
async def list_montages() -> list[str]:
    """The caps that can name a BioSemi's inputs."""
    return list(MONTAGES)


@router.get("/v1/words")
async def list_words(engine: EngineOf, language: Annotated[str, Query(pattern="^[a-z]{2,3}$")] = "en") -> list[str]:
    """The commonest words of a language, commonest first, for a speller's completions."""
    return await engine.constant(ListWords(language))
