"""The application: its routes, behind its guards."""

from fastapi import FastAPI
from starlette.middleware.cors import CORSMiddleware

from bci_server import __version__
from bci_server.api import calibrations, cues, general, headsets, models, runs, simulation, sockets, speller
from bci_server.api.guard import BodyLimits, Guard, allowed_origins
from bci_server.api.metrics import registry_for
from bci_server.api.pages import add_pages
from bci_server.api.problems import MEDIA_TYPE, handle_errors
from bci_server.api.schemas import Problem
from bci_server.engine.cues import Cues
from bci_server.engine.demo import Demo
from bci_server.engine.engine import Engine

_DESCRIPTION = (
    "EEG in over LSL, predictions out. Times are seconds on the server's LSL clock. Besides these routes there are two "
    "WebSockets: /v1/headsets/{id}/events and /v1/headsets/{id}/drive."
)


def create_app(engine: Engine, demo: Demo | None = None) -> FastAPI:
    refusal = {"description": "What is wrong.", "content": {MEDIA_TYPE: {"schema": Problem.model_json_schema()}}}
    app = FastAPI(
        title="bci-server",
        version=__version__,
        description=_DESCRIPTION,
        docs_url=None,  # FastAPI's own pages load their scripts from another site
        redoc_url=None,
        responses={"4XX": refusal, 507: refusal},
    )
    app.state.engine, app.state.demo, app.state.metrics = engine, demo, registry_for(engine)
    app.state.cues = Cues()
    for module in (general, headsets, calibrations, cues, models, runs, speller, sockets, simulation):
        app.include_router(module.router)
    add_pages(app)
    handle_errors(app)
    app.add_middleware(BodyLimits)
    app.add_middleware(Guard, settings=engine.settings)
    if origins := allowed_origins(engine.settings):
        app.add_middleware(CORSMiddleware, allow_origins=origins, allow_methods=["*"], allow_headers=["*"])
    return app
