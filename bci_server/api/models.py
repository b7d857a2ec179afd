"""Routes for models."""

from typing import Any

from fastapi import APIRouter, Request
from fastapi.responses import HTMLResponse, StreamingResponse

from bci_server.api.downloads import download
from bci_server.api.schemas import EngineOf, ModelView
from bci_server.api.uploads import receive_body
from bci_server.jobs.orders import RenderReport

router = APIRouter(prefix="/v1/models", tags=["models"])

_BINARY = {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}


@router.get("", response_model=list[ModelView])
async def list_models(engine: EngineOf) -> Any:
    return engine.models.all()


@router.post(
    "", status_code=201, response_model=ModelView, openapi_extra={"requestBody": {"required": True, "content": _BINARY}}
)
async def import_model(request: Request, engine: EngineOf) -> Any:
    """The body is a `.bci` file. It is loaded and run once before it is kept."""
    staged = engine.data.scratch()
    try:
        await receive_body(request, staged)
        return await engine.import_model(staged)
    finally:
        staged.unlink(missing_ok=True)


@router.get("/{id}", response_model=ModelView)
async def get_model(id: str, engine: EngineOf) -> Any:
    """Its paradigm, channels, decoder and cross-validated scores."""
    return engine.models.describe(id)


@router.delete("/{id}", status_code=204)
async def delete_model(id: str, engine: EngineOf) -> None:
    engine.delete_model(id)


@router.get("/{id}/file", response_class=StreamingResponse)
async def export_model(id: str, engine: EngineOf) -> StreamingResponse:
    return download(engine.models.path(id), f"{id}.bci")


@router.get("/{id}/report", response_class=HTMLResponse)
async def get_report(id: str, engine: EngineOf) -> str:
    """The calibration report: one self-contained page."""
    try:
        return await engine.jobs.run(RenderReport(engine.models.path(id)))
    finally:
        engine.models.path(id)  # if it was deleted meanwhile, that is the answer
