"""JSON Schemas of the array objects and the replies, for the OpenAPI document."""

from collections.abc import Iterable
from typing import Any

Schema = dict[str, Any]


def ref(name: str) -> Schema:
    return {"$ref": f"#/components/schemas/{name}"}


def record(properties: dict[str, Schema], required: Iterable[str] | None = None) -> Schema:
    names = list(properties if required is None else required)
    return {"type": "object", "properties": properties, "required": names}


def nested(kind: str, least: int, most: int, doc: str | None = None) -> Schema:
    """Values of one type inside `least` to `most` levels of lists."""
    schema: Schema = {"type": kind}
    if most > 0:
        inner = nested(kind, least - 1, most - 1)
        schema = {"type": "array" if least > 0 else [kind, "array"], "items": inner}
    return schema if doc is None else schema | {"description": doc}


def _one(kind: str, doc: str) -> Schema:
    return nested(kind, 0, 0, doc)


def _or_null(schema: Schema) -> Schema:
    return {"anyOf": [schema, {"type": "null"}]}


_CERTIFICATE = {
    "gain": "The surrogate gain. The WSR would rise by at least their sum.",
    "actual_gain": "That step's gain in the transmit objective; at least `gain`.",
    "gap": "Proven limit on what a WMMSE step would add to `actual_gain`.",
    "ratio_bound": "actual_gain / (actual_gain + gap); 1 when both are zero.",
    "wmmse_gain": "Level `full`: the WMMSE step's gain.",
    "ratio": "Level `full`: gain / wmmse_gain.",
    "theorem_bound": "Level `full`: Theorem 1's lower bound on `ratio`.",
}

SCHEMAS: dict[str, Schema] = {
    "JsonArray": record(
        {"real": nested("number", 0, 6), "imag": nested("number", 0, 6)}, required=["real"]
    )
    | {"description": "An array in JSON: nested lists of one shape."},
    "BinaryArray": record(
        {
            "dtype": {"type": "string", "examples": ["complex64", "complex128", "float64", "<c8"]},
            "shape": nested("integer", 1, 1),
            "data": {"type": "string", "format": "binary", "description": "Little-endian."},
            "order": {"type": "string", "enum": ["C", "F"], "default": "C"},
        },
        required=["dtype", "shape", "data"],
    )
    | {"description": "An array in msgpack; `data` is a bin."},
    "Certificate": record(
        {name: nested("number", 1, 2, doc) for name, doc in _CERTIFICATE.items()},
        required=list(_CERTIFICATE)[:4],
    )
    | {"description": "One plain step from the returned beamformers: a value per BS."},
    "Timing": record(
        {
            "solve_ms": _one("number", "In the solver."),
            "queue_ms": _one("number", "Waiting for a worker."),
            "decode_ms": _one("number", "Decoding and validating."),
            "total_ms": _one("number", "From the request's last byte to the finished solve."),
        }
    ),
    "SolveReply": record(
        {
            "beamformers": {
                "description": "(cell, user, tx, streams), or (user, tx, streams) with `serving`.",
                "anyOf": [ref("JsonArray"), ref("BinaryArray")],
            },
            "wsr": nested("number", 0, 1, "The weighted sum rate of those beamformers."),
            "rates": nested("number", 1, 3, "Per user."),
            "power_used": nested("number", 1, 2, "Per BS."),
            "objective_value": nested("number", 0, 1, "The request's objective, for them."),
            "feasible": nested("boolean", 0, 1, "Whether they meet every one of `min_rates`."),
            "objective_bound": _or_null(
                nested("number", 0, 1, "What no beamformers can beat, where there is a proof.")
            ),
            "effective_weights": nested(
                "number", 1, 3, "Per user: those for which they are a stationary point of the WSR."
            ),
            "wsr_history": nested("number", 1, 2, "At the start and after each iteration."),
            "time_history_ms": nested("number", 1, 2, "When each of those was reached."),
            "iterations": nested("integer", 0, 1),
            "stop": nested("string", 0, 1, "`converged`, `max_iterations` or `time_limit`."),
            "ranks": nested("integer", 1, 2, "Per BS, the rank that the certificate is for."),
            "warm_start": nested("boolean", 0, 1, "Whether a session's state was used."),
            "certificate": _or_null(ref("Certificate")),
            "sinr": _or_null(nested("number", 2, 4, "With `decouple_streams`: per stream.")),
            "serving": _or_null(nested("integer", 1, 3, "With `strongest`: each user's BS.")),
            "timing": ref("Timing"),
            "warnings": nested("string", 1, 1),
        }
    )
    | {
        "description": "Rates and gains are in bit/s/Hz. For a batch, every field but `timing` and"
        " `warnings` gains a leading axis."
    },
    "RankReply": record(
        {
            "applies": _one("boolean", "False where tx is not below the total streams."),
            "rank_fraction": _or_null(_one("number", "The asymptotic rule's rank / tx.")),
            "rank": _or_null(_one("integer", "The asymptotic rule's rank.")),
            "note": {"type": "string"},
            "finite": _or_null(
                record(
                    {
                        "rank": _one("integer", "The smallest that meets `failure_probability`."),
                        "probability": _one("number", "Of keeping within the loss, sampled."),
                        "confidence_low": {"type": "number"},
                        "confidence_high": {"type": "number"},
                        "samples": {"type": "integer"},
                    }
                )
            ),
        }
    ),
    "Info": record(
        {
            "version": {"type": "string"},
            "fields": nested("string", 1, 1, "Those that a solve request may have."),
            "methods": nested("string", 1, 1),
            "workers": _one("integer", "Solves that run at once."),
            "limits": {"type": "object", "additionalProperties": {"type": "integer"}},
            "sessions": {"type": "string", "enum": ["memory", "redis"]},
        }
    ),
    "Problem": record(
        {
            "type": {"type": "string"},
            "title": {"type": "string"},
            "status": {"type": "integer"},
            "detail": _one("string", "The field, what came and what was expected."),
        }
    ),
}
