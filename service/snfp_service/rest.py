"""The REST adapter: HTTP in, a call to the handler, HTTP out."""

import asyncio
import json
from collections.abc import Awaitable, Callable, Mapping
from http import HTTPStatus
from typing import Any

from fastapi_offline import FastAPIOffline
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest
from starlette.convertors import PathConvertor, register_url_convertor
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import JSONResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Receive, Scope, Send

from snfp._internal import FIELD_NAMES, brief
from snfp_proto import json_codec, msgpack_codec
from snfp_proto.errors import STATUSES, Cause, Refusal, name_setting
from snfp_service import asgi, media, openapi
from snfp_service.handler import Call, Handler, SenderLeftError, request_id
from snfp_service.pool import shutting_down

_Endpoint = Callable[[Handler, Call, Request], Awaitable[Response]]
_EXTRA_HEADERS = {
    Cause.UNAVAILABLE: {"Retry-After": "1"},
    Cause.UNAUTHENTICATED: {"WWW-Authenticate": "Bearer"},
    Cause.STALLED: {"Connection": "close"},
}
_SESSIONS = "/v1/sessions/"  # what follows is an id, to its last slash


class _AnyText(PathConvertor):
    regex = r"[\s\S]*"  # a session's id may hold slashes and line breaks


register_url_convertor("text", _AnyText())


def create_app(handler: Handler) -> ASGIApp:
    app = FastAPIOffline(title="spectral-nfp", redoc_url=None, redirect_slashes=False)
    document = openapi.document(secured=bool(handler.settings.api_key))
    app.openapi = lambda: document  # type: ignore[method-assign]
    app.add_exception_handler(HTTPException, _no_such_route)

    solve = _Route(handler, "solve", _compute)
    drop_session = _Route(handler, "drop_session", _drop_session)
    routes: list[tuple[str, str, Any]] = [
        ("POST", "/v1/solve", solve),
        ("POST", "/v1/rank", _Route(handler, "rank", _compute)),
        ("DELETE", _SESSIONS + "{id:text}", drop_session),
        ("DELETE", "/v1/sessions", drop_session),
        ("GET", "/v1/info", _Route(handler, "info", _info)),
    ]
    for method, path, route in routes:
        app.add_route(path, route, [method])

    async def live(request: Request) -> Response:
        return JSONResponse({"status": "live"})

    async def ready(request: Request) -> Response:
        if handler.ready:
            return JSONResponse({"status": "ready"})
        state = "shutting down" if handler.draining else "waiting for its solver processes"
        return _refuse(Refusal(Cause.UNAVAILABLE, f"the server is {state}"))

    async def metrics(request: Request) -> Response:
        try:
            handler.authenticate(request.headers.get("authorization"))
        except Refusal as refusal:
            return _refuse(refusal)
        text = generate_latest(handler.metrics.registry)
        return Response(text, media_type=CONTENT_TYPE_PLAIN_0_0_4)

    async def home(request: Request) -> Response:
        return RedirectResponse("docs")

    app.add_route("/health/live", live)
    app.add_route("/health/ready", ready)
    app.add_route("/metrics", metrics)
    app.add_route("/", home)

    async def dispatch(scope: Scope, receive: Receive, send: Send) -> None:
        if not scope["path"].startswith(_SESSIONS):
            scope["path"] = scope["path"].rstrip("/") or "/"
        # Solves are spared the framework's middleware and router.
        is_solve = scope["path"] == "/v1/solve" and scope["method"] == "POST"
        await (solve if is_solve else app)(scope, receive, send)

    return dispatch


class _Route:
    """One of the handler's calls, as an ASGI application."""

    def __init__(self, handler: Handler, name: str, endpoint: _Endpoint) -> None:
        self._handler = handler
        self._name = name
        self._endpoint = endpoint

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        handler, request = self._handler, Request(scope, receive)
        offered = request.headers.get("x-request-id")
        call = Call("rest", self._name, request.headers.get("authorization"), request_id(offered))
        try:
            with handler.serving(call):
                if handler.draining:
                    await asgi.discard_body(receive)
                    raise shutting_down()
                response = await self._endpoint(handler, call, request)
        except Refusal as refusal:
            response = _refuse(refusal)
        except SenderLeftError:
            response = Response(status_code=HTTPStatus.BAD_REQUEST)  # which nobody reads
        response.raw_headers.append((b"x-request-id", call.request_id.encode()))
        if handler.draining:  # a balancer that deals out connections then picks another replica
            response.headers["Connection"] = "close"
        delivery = handler.outbox.add(call.request_id, len(response.body), lambda: asgi.ends(scope))
        try:
            await asgi.send_response(response, send)
        finally:
            handler.outbox.remove(delivery)


async def _compute(handler: Handler, call: Call, request: Request) -> Response:
    query = request.query_params if request.scope["query_string"] else ()
    if misplaced := [name for name in query if name in FIELD_NAMES]:
        raise Refusal(Cause.INVALID, f"{misplaced[0]}: got it in the URL, expected it in the body")
    format = media.request_format(request.headers)
    reply_format = media.reply_format(request.headers, default=format)
    handler.check_room(call, int(request.headers.get("content-length", 0)))
    await _read_body(handler, call, request)
    with asgi.UntilHangUp(request.receive):
        reply = await handler.compute(call, format, reply_format)
    return Response(reply, media_type=media.TYPES[reply_format])


async def _read_body(handler: Handler, call: Call, request: Request) -> None:
    message: Mapping[str, Any] = {"more_body": True}
    while message.get("more_body"):
        try:
            async with asyncio.timeout(handler.settings.upload_timeout_s):
                message = await request.receive()
        except TimeoutError:
            detail = f"body: nothing came after byte {call.size} within"
            raise Refusal(Cause.STALLED, f"{detail} {name_setting('upload_timeout_s')}") from None
        if message["type"] == "http.disconnect":
            raise SenderLeftError
        handler.receive(call, message.get("body", b""))


async def _drop_session(handler: Handler, call: Call, request: Request) -> Response:
    in_path = request.path_params.get("id")
    session = in_path or request.query_params.get("id", in_path)
    if session is None:
        raise Refusal(Cause.INVALID, "id: missing, expected /v1/sessions/ID or /v1/sessions?id=ID")
    await handler.drop_session(call, session)
    return Response(status_code=HTTPStatus.NO_CONTENT)


async def _info(handler: Handler, call: Call, request: Request) -> Response:
    format = media.reply_format(request.headers, default="json")
    pieces = (json_codec if format == "json" else msgpack_codec).encode(handler.info())
    return Response(b"".join(pieces), media_type=media.TYPES[format])


async def _no_such_route(request: Request, error: Exception) -> Response:
    assert isinstance(error, HTTPException)
    detail = f"no route for {request.method} {brief(request.scope['path'])}; /docs lists the routes"
    if error.status_code == HTTPStatus.METHOD_NOT_ALLOWED and error.headers:
        detail = f"method: got {request.method}, expected {error.headers['Allow']} on this route"
    return _problem(error.status_code, detail, error.headers)


def _refuse(refusal: Refusal) -> Response:
    return _problem(STATUSES[refusal.cause][0], refusal.detail, _EXTRA_HEADERS.get(refusal.cause))


def _problem(status: int, detail: str, headers: Mapping[str, str] | None) -> Response:
    """An error as RFC 9457 has it."""
    title = HTTPStatus(status).phrase
    body = {"type": "about:blank", "title": title, "status": status, "detail": detail}
    return Response(json.dumps(body), status, headers, "application/problem+json")
