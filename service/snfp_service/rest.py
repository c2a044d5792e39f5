"""The REST adapter: HTTP in, a call to the handler, HTTP out."""

import asyncio
import json
from collections.abc import Awaitable, Callable, Mapping
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest
from starlette.convertors import PathConvertor, register_url_convertor
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import JSONResponse, RedirectResponse, Response

from snfp._internal import FIELD_NAMES, brief
from snfp_proto import json_codec, msgpack_codec
from snfp_proto.errors import STATUSES, Cause, Refusal, name_setting
from snfp_service import media, openapi
from snfp_service.handler import Call, Handler, SenderLeftError, request_id

_Endpoint = Callable[[Handler, Call, Request], Awaitable[Response]]
_EXTRA_HEADERS = {
    Cause.UNAVAILABLE: {"Retry-After": "1"},
    Cause.UNAUTHENTICATED: {"WWW-Authenticate": "Bearer"},
    Cause.STALLED: {"Connection": "close"},
}


class _AnyText(PathConvertor):
    regex = r"[\s\S]*"  # a session's id may hold slashes and line breaks


register_url_convertor("text", _AnyText())


def create_app(handler: Handler) -> FastAPI:
    app = FastAPIOffline(title="spectral-nfp", redoc_url=None, redirect_slashes=False)
    document = openapi.document(secured=bool(handler.settings.api_key))
    app.openapi = lambda: document  # type: ignore[method-assign]
    app.add_exception_handler(HTTPException, _no_such_route)

    def route(method: str, path: str, name: str, endpoint: _Endpoint) -> None:
        async def serve(request: Request) -> Response:
            return await _serve(handler, name, endpoint, request)

        app.add_route(path, serve, [method])

    route("POST", "/v1/solve", "solve", _compute)
    route("POST", "/v1/rank", "rank", _compute)
    route("DELETE", "/v1/sessions/{id:text}", "drop_session", _drop_session)
    route("DELETE", "/v1/sessions", "drop_session", _drop_session)
    route("GET", "/v1/info", "info", _info)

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
    return app


async def _serve(handler: Handler, name: str, endpoint: _Endpoint, request: Request) -> Response:
    headers = request.headers
    call = Call("rest", name, headers.get("authorization"), request_id(headers.get("x-request-id")))
    try:
        with handler.serving(call):
            response = await endpoint(handler, call, request)
    except Refusal as refusal:
        response = _refuse(refusal)
    except SenderLeftError:
        response = Response(status_code=HTTPStatus.BAD_REQUEST)  # which nobody reads
    response.headers["X-Request-ID"] = call.request_id
    return response


async def _compute(handler: Handler, call: Call, request: Request) -> Response:
    if misplaced := [name for name in request.query_params if name in FIELD_NAMES]:
        raise Refusal(Cause.INVALID, f"{misplaced[0]}: got it in the URL, expected it in the body")
    format = media.request_format(request.headers)
    reply_format = media.reply_format(request.headers, default=format)
    handler.check_room(call, int(request.headers.get("content-length", 0)))
    await _read_body(handler, call, request)

    work = asyncio.create_task(handler.compute(call, format, reply_format))
    hang_up = asyncio.ensure_future(request.receive())  # all that can follow the body
    try:
        await asyncio.wait([work, hang_up], return_when=asyncio.FIRST_COMPLETED)
        if not work.done():
            raise SenderLeftError
        return Response(work.result(), media_type=media.TYPES[reply_format])
    finally:
        work.cancel()
        hang_up.cancel()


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
    session = request.path_params.get("id", request.query_params.get("id"))
    if session is None:
        raise Refusal(Cause.INVALID, "id: missing, expected /v1/sessions/ID or /v1/sessions?id=ID")
    await handler.drop_session(call, session)
    return Response(status_code=HTTPStatus.NO_CONTENT)


async def _info(handler: Handler, call: Call, request: Request) -> Response:
    if media.reply_format(request.headers, default="json") == "json":
        return Response(json_codec.encode(handler.info()), media_type=media.TYPES["json"])
    body = b"".join(msgpack_codec.encode(handler.info()))
    return Response(body, media_type=media.TYPES["msgpack"])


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
