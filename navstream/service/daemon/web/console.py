"""Serves the console's files from the folder `page`, each under its own name."""

from importlib import resources

from aiohttp import web

from navstream.service.daemon.web import replies

_TYPES = {
    "html": "text/html; charset=utf-8",
    "css": "text/css; charset=utf-8",
    "js": "text/javascript; charset=utf-8",
    "svg": "image/svg+xml",
}


def add_to(app: web.Application) -> None:
    """The files are read once, so that an upgrade on disk cannot mix two versions."""
    for file in (resources.files("navstream.service.daemon.web") / "page").iterdir():
        if media_type := _TYPES.get(file.name.rpartition(".")[2]):
            path = "/" if file.name == "index.html" else f"/{file.name}"
            app.router.add_get(path, _sender(file.read_bytes(), media_type))


def _sender(body: bytes, media_type: str) -> replies.Handler:
    async def send(request: web.Request) -> web.Response:
        return replies.reply(body, media_type)

    return send
