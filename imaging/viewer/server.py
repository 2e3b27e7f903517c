"""The viewer's web application. It has a fixed list of files, and answers only its own page."""

import hashlib
import json
import re
import secrets
from collections.abc import Awaitable, Callable
from importlib import resources

from pydantic import ValidationError
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from imaging.errors import InputError
from imaging.viewer.subjects import Json, Query, Subject, encoded

_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost)(:\d+)?")  # a tunnel may have another port
_MOST_BODY_BYTES = 32_000
_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript"}
_HEADERS = {
    # Plotly writes styles and paints pictures inline. Nothing may be fetched from elsewhere.
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; connect-src 'self'; img-src data: blob:; "
        "style-src 'self' 'unsafe-inline'; frame-ancestors 'none'; base-uri 'none'; "
        "form-action 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_Answer = Callable[[Request], Awaitable[Response]]


def _json(content: Json, status: int = 200) -> Response:
    text = json.dumps(encoded(content), allow_nan=False)
    return Response(text, status, _HEADERS, "application/json")


def _refusal(request: Request, key: str | None) -> str | None:
    """The host foils a name that is pointed at this machine, and the key foils its other users."""
    headers = request.headers
    if not _OWN_HOST.fullmatch(host := headers.get("host", "")):
        return "The viewer answers only at 127.0.0.1."
    is_a_visit = key is None and headers.get("sec-fetch-dest") == "document"
    is_foreign = headers.get("sec-fetch-site", "none") not in ("none", "same-origin")
    if headers.get("origin", f"http://{host}") != f"http://{host}" or (
        is_foreign and not is_a_visit
    ):
        return "The viewer answers only its own page."
    given = headers.get("x-viewer-key", "")
    if key is not None and not secrets.compare_digest(given.encode(), key.encode()):
        return "Open the whole address that plumesonar view printed, with its key."
    return None


def _guarded(answer: _Answer, key: str | None) -> _Answer:
    async def guarded(request: Request) -> Response:
        if refusal := _refusal(request, key):
            return _json({"error": refusal}, 403)
        try:
            return await answer(request)
        except (InputError, OSError) as error:
            return _json({"error": str(error)}, 400)

    return guarded


def _file(name: str, content: bytes) -> _Answer:
    async def answer(_: Request) -> Response:
        return Response(content, 200, _HEADERS, _TYPES[name.rpartition(".")[2]])

    return answer


def _pane(draw: Callable[[Query], Json]) -> _Answer:
    async def answer(request: Request) -> Response:
        try:
            query = Query.model_validate_json(request.query_params.get("query", "{}"))
        except ValidationError as error:
            raise InputError(f"The query is not valid: {error.errors()[0]['msg']}.") from None
        return await run_in_threadpool(lambda: _json(draw(query)))

    return answer


def application(subject: Subject, key: str) -> Starlette:
    def marked(state: Json) -> Json:
        return state | {"mark": hashlib.sha256(ascii(state).encode()).hexdigest()}

    async def state(request: Request) -> Response:
        own = await run_in_threadpool(lambda: marked(subject.state()))
        return _json({} if own["mark"] == request.query_params.get("since") else own)

    async def review(request: Request) -> Response:
        body = b""
        async for part in request.stream():
            if len(body := body + part) > _MOST_BODY_BYTES:
                raise InputError("The change is too long.")
        try:
            change = json.loads(body)
        except (ValueError, RecursionError):
            raise InputError("The change is not JSON.") from None
        return _json(marked(await run_in_threadpool(subject.edit, change)))

    page = resources.files("imaging.viewer") / "page"
    plotly = resources.files("plotly") / "package_data" / "plotly.min.js"
    files = [own for own in (*page.iterdir(), plotly) if own.name.rpartition(".")[2] in _TYPES]
    routes = [
        Route(f"/{own.name}".removesuffix("index.html"), _guarded(answer, None))
        for own in files
        for answer in [_file(own.name, own.read_bytes())]
    ]
    panes = subject.track, subject.plan, subject.section, subject.fan, subject.scene
    routes += [Route(f"/api/{own.__name__}", _guarded(_pane(own), key)) for own in panes]
    routes.append(Route("/api/state", _guarded(state, key)))
    routes.append(Route("/api/review", _guarded(review, key), methods=["POST"]))
    app = Starlette(routes=routes)
    app.router.redirect_slashes = False
    return app
