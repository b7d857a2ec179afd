"""The static pages."""

import mimetypes
from collections.abc import Awaitable, Callable

from fastapi import FastAPI
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles

from bci_server.web import STATIC

PAGES = {
    "/": "index.html",
    "/speller": "speller.html",
    "/wheelchair": "wheelchair.html",
    "/practice": "practice.html",
    "/docs": "docs.html",
}


def add_pages(app: FastAPI) -> None:
    mimetypes.add_type("text/javascript", ".js")  # Windows' registry may say text/plain, which browsers refuse
    app.mount("/static", StaticFiles(directory=STATIC))
    for path, name in PAGES.items():
        app.get(path, include_in_schema=False)(_page(name))


def _page(name: str) -> Callable[[], Awaitable[FileResponse]]:
    async def page() -> FileResponse:
        return FileResponse(STATIC / name)

    return page
