"""The OpenAPI document. Request schemas follow from the declarations that validation uses."""

from collections.abc import Mapping
from typing import Any

import snfp
from snfp._internal import ARRAYS, RANK_RULES, RULES, Options, Rule
from snfp_proto.errors import STATUSES, Cause
from snfp_service import media, reply_schemas
from snfp_service.reply_schemas import Schema, nested, record, ref

# Two cells of one user each, with one receive and two transmit antennas.
SOLVE_EXAMPLE = {
    "csi": {
        "real": [[[[[1.0, 0.5]], [[0.2, -0.1]]]], [[[[0.1, 0.3]], [[0.8, -0.6]]]]],
        "imag": [[[[[0.0, 0.4]], [[0.1, 0.2]]]], [[[[-0.2, 0.1]], [[0.3, 0.5]]]]],
    },
    "power": 10,
    "noise": 0.1,
}
RANK_EXAMPLE = {"tx": 64, "total_streams": 640, "loss": 0.1, "failure_probability": 0.05}

_TYPES = {int: "integer", float: "number", bool: "boolean", str: "string"}
_CAUSES = {
    Cause.UNDECODABLE: "The body cannot be decoded.",
    Cause.UNAUTHENTICATED: "The API key is missing or wrong.",
    Cause.STALLED: "The upload stalled.",
    Cause.TOO_LARGE: "Over the body or working-memory limit.",
    Cause.MEDIA_TYPE: "Unknown media type.",
    Cause.INVALID: "A bad value or shape, or an unknown field.",
    Cause.UNAVAILABLE: "The queue is full, or the server is shutting down. See Retry-After.",
}


def document(secured: bool) -> dict[str, Any]:
    keyed: dict[str, Any] = {"security": [{"key": []}]} if secured else {}
    guards = _errors(Cause.UNAUTHENTICATED, Cause.UNAVAILABLE)

    def post(name: str, summary: str, kind: str, example: Any) -> dict[str, Any]:
        body = _content(f"{kind}Request")
        body[media.TYPES["json"]]["example"] = example
        reply = {"description": "The reply.", "content": _content(f"{kind}Reply")}
        operation = _operation(name, summary, {"200": reply} | _errors(*_CAUSES))
        return {"post": operation | keyed | {"requestBody": {"required": True, "content": body}}}

    def drop(name: str, summary: str, place: str) -> dict[str, Any]:
        replies = {"204": {"description": "The session is gone, or never was."}}
        session = {"name": "id", "in": place, "required": True, "schema": {"type": "string"}}
        operation = _operation(name, summary, replies | guards | _errors(Cause.INVALID))
        return {"delete": operation | keyed | {"parameters": [session]}}

    def get(name: str, summary: str, content: Schema, more: Schema) -> dict[str, Any]:
        replies = {"200": {"description": "The reply.", "content": content}}
        return _operation(name, summary, replies | more)

    status = {media.TYPES["json"]: {"schema": record({"status": {"type": "string"}})}}
    text = {"text/plain": {"schema": {"type": "string"}}}
    unready = _errors(Cause.UNAVAILABLE)
    return {
        "openapi": "3.1.0",
        "info": {
            "title": "spectral-nfp",
            "version": snfp.__version__,
            "description": "Multicell MIMO beamforming with certified gains. JSON suits a first"
            " try; send real channels as msgpack, which is many times smaller and faster.",
        },
        "paths": {
            "/v1/solve": post("solve", "Compute beamformers", "Solve", SOLVE_EXAMPLE),
            "/v1/rank": post("advise_rank", "Apply the paper's rank rules", "Rank", RANK_EXAMPLE),
            "/v1/sessions/{id}": drop("drop_session", "Forget a warm start", "path"),
            "/v1/sessions": drop(
                "drop_session_by_query", "The same, for an id that a path cannot hold", "query"
            ),
            "/v1/info": {
                "get": get("info", "Version, fields and limits", _content("Info"), guards) | keyed
            },
            "/health/live": {"get": get("live", "Whether the process answers", status, {})},
            "/health/ready": {"get": get("ready", "Whether it takes solves", status, unready)},
            "/metrics": {"get": get("metrics", "Prometheus metrics", text, guards) | keyed},
        },
        "components": {"schemas": _request_schemas() | reply_schemas.SCHEMAS}
        | ({"securitySchemes": {"key": {"type": "http", "scheme": "bearer"}}} if secured else {}),
    }


def _operation(name: str, summary: str, responses: Schema) -> dict[str, Any]:
    tag = "Monitoring" if name in ("info", "live", "ready", "metrics") else "Beamforming"
    return {"operationId": name, "tags": [tag], "summary": summary, "responses": responses}


def _content(schema: str) -> dict[str, Schema]:
    return {media.TYPES[format]: {"schema": ref(schema)} for format in ("json", "msgpack")}


def _errors(*causes: Cause) -> Schema:
    problem = {"application/problem+json": {"schema": ref("Problem")}}
    return {
        str(STATUSES[cause][0]): {"description": _CAUSES[cause], "content": problem}
        for cause in causes
    }


def _request_schemas() -> dict[str, Schema]:
    arrays = {
        name: {
            "description": declared.doc,
            "anyOf": [ref("JsonArray"), ref("BinaryArray"), nested("number", 0, 6)]
            + [nested("string", 0, 1)] * bool(declared.units)
            + [{"type": "string", "enum": list(declared.words)}] * bool(declared.words),
        }
        for name, declared in ARRAYS.items()
    }
    scalars = {name: rule for name, rule in RULES.items() if name not in ARRAYS}
    options = _scalars(scalars, vars(Options()))
    required = [name for name, declared in ARRAYS.items() if declared.required]
    closed = {"additionalProperties": False}
    return {
        "SolveRequest": record(arrays | options, required) | closed,
        "RankRequest": record(_scalars(RANK_RULES, {}), ["tx", "total_streams", "loss"]) | closed,
    }


def _scalars(rules: Mapping[str, Rule], defaults: Mapping[str, Any]) -> dict[str, Schema]:
    schemas = {}
    for name, rule in rules.items():
        forms: list[Schema] = []
        if rule.choices:
            forms.append({"type": "string", "enum": list(rule.choices)})
        if rule.kind is not None:
            forms.append({"type": _TYPES[rule.kind]})
        if rule.kind in (int, float):
            forms[-1]["minimum"] = rule.minimum
            if rule.maximum is not None:
                forms[-1]["maximum"] = rule.maximum
        if rule.units:
            forms.append({"type": "string"})
        schemas[name] = (forms[0] if len(forms) == 1 else {"anyOf": forms}) | {
            "description": rule.doc
        }
        if defaults.get(name) is not None:
            schemas[name]["default"] = defaults[name]
    return schemas
