"""What a request asks for."""

import re

from aiohttp import web

from navstream.archive.queries import QueryError
from navstream.errors import printable


def parameters(request: web.Request, *names: str) -> dict[str, str]:
    """A misspelt or doubled parameter is refused, since the answer would not be to what was meant."""
    for name in request.query:
        if name not in names or len(request.query.getall(name)) > 1:
            raise QueryError(f"'{printable(name, 40)}' is unknown or given twice; use {', '.join(names) or 'none'}")
    return dict(request.query)


def accepts_gzip(request: web.Request) -> bool:
    return bool(re.search(r"\bgzip(?! *; *q=0(\.0*)?( *,|$))", request.headers.get("Accept-Encoding", "")))
