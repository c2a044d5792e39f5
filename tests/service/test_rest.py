"""REST as other people's programs speak it."""

import json
import pickle
import re

import msgpack
import numpy as np
import pytest

import snfp
from tests.servers import http
from tests.service.calls import CSI, SMALL, array_object, body, post

JSON = "application/json"
AS_JSON = SMALL | {"csi": {"real": CSI.real.tolist(), "imag": CSI.imag.tolist()}}


@pytest.fixture(scope="module")
def expected():
    return snfp.solve(**SMALL)


def numpy_map(array, **changes):
    """What msgpack-numpy writes."""
    wire = {"nd": True, "type": array.dtype.str, "kind": b"", "shape": array.shape}
    wire |= {"data": array.tobytes()} | changes
    return {key.encode(): value for key, value in wire.items()}


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"csi": array_object(CSI, dtype="<c16")},
        {"csi": array_object(CSI, order="F", data=CSI.tobytes("F"))},
        {"csi": array_object(CSI, shape=[2.0, 3.0, 2.0, 2.0, 8.0]), "max_iterations": 5.0},
        {"csi": numpy_map(CSI), "power": numpy_map(np.array([10, 10]))},
        {"csi": numpy_map(CSI.astype(">c16"))},
        {"max_iterations": {b"nd": False, b"type": "<i8", b"data": np.int64(5).tobytes()}},
        {"csi": AS_JSON["csi"], "power": [10, 10.0], "noise": None},
    ],
)
def test_msgpack_dialects(server, expected, changes):
    reply = msgpack.unpackb(post(server, body(**changes)).content)
    array = reply["beamformers"]
    assert (array["dtype"], array["shape"]) == ("complex128", [2, 3, 8, 2])
    beamformers = np.frombuffer(array["data"], "<c16").reshape(array["shape"])
    np.testing.assert_allclose(beamformers, expected.beamformers, atol=1e-8)
    assert reply["wsr"] == pytest.approx(expected.wsr)
    assert isinstance(reply["rates"], list)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_json(server, expected, encoding):
    text = json.dumps(AS_JSON).encode(encoding)
    array = post(server, text, "Application/JSON; charset=utf-8").json()["beamformers"]
    beamformers = np.array(array["real"]) + 1j * np.array(array["imag"])
    np.testing.assert_allclose(beamformers, expected.beamformers, atol=1e-8)


@pytest.mark.parametrize(
    ("sent", "accept", "got"),
    [
        ("x-msgpack", "*/*", "msgpack"),
        ("vnd.msgpack", JSON, "json"),
        ("msgpack", "application/json, application/msgpack", "msgpack"),
        ("msgpack", "application/json;q=0.9, application/msgpack;q=0.1", "json"),
        ("json", "application/x-msgpack", "msgpack"),
        ("json", "application/msgpack;q=0", "json"),
        ("json", "text/html", "json"),
    ],
)
def test_the_replys_format(server, sent, accept, got):
    content = json.dumps(AS_JSON) if sent == "json" else body()
    response = post(server, content, f"application/{sent}", accept=accept)
    assert response.headers["content-type"] == f"application/{got}"
    assert (json.loads if got == "json" else msgpack.unpackb)(response.content)["iterations"] == 5


def as_json(**changes):
    return json.dumps(AS_JSON | changes), JSON


REFUSALS = {
    "empty": ((b"",), 400, "ends early"),
    "truncated": ((body()[:500],), 400, "truncated"),
    "trailing": ((body() + b"\0",), 400, "1 bytes follow"),
    "deep": ((b"\x91" * 5000,), 400, "nested too deeply"),
    "huge list": ((b"\xdd\xff\xff\xff\xff",), 400, "not valid msgpack"),
    "JSON as msgpack": ((b'{"power": 1}',), 400, "looks like JSON"),
    "broken JSON": ((b'{"power": ', JSON), 400, "not valid JSON"),
    "deep JSON": ((b"[" * 5000, JSON), 400, "not valid JSON"),
    "form": ((body(), "application/x-www-form-urlencoded"), 415, "Content-Type: got"),
    "no map": ((b"[1]", JSON), 422, "expected a map"),
    "short data": ((body(csi=array_object(CSI, data=b"abc")),), 422, "3 bytes .* expected 3072"),
    "object": ((body(csi=array_object(CSI, dtype="O")),), 422, "csi: got dtype 'O'"),
    "pickle": (
        (body(csi=numpy_map(CSI, type=[["", "|O"]], kind=b"O", data=pickle.dumps(CSI))),),
        422,
        "csi: got dtype",
    ),
    "negative axis": ((body(csi=array_object(CSI, shape=[-1])),), 422, "csi: got shape"),
    "vast and empty": (
        (body(csi=array_object(CSI, shape=[0] + [2**31 - 1] * 4, data=b"")),),
        422,
        "csi: got shape",
    ),
    "array key": ((body(csi=array_object(CSI, oder="F")),), 422, "did you mean 'order'"),
    "NaN": (as_json(power=float("nan")), 422, "power: got NaN"),
    "null": (as_json(power=[1, None]), 422, "power: got null"),
    "text": (as_json(power=["ten", "10"]), 422, "power: got 'ten'"),
    "huge integer": (as_json(power=[10**400, 1]), 422, "power: got a huge integer"),
    "ragged": (as_json(csi=[[1, 2], [3]]), 422, "csi: got lists of 1 and 2"),
    "parts differ": (as_json(csi={"real": [1], "imag": [1, 2]}), 422, "csi: imag: got shape"),
    "base64": (as_json(csi=array_object(CSI, data="AAAA")), 422, "expected binary"),
    "unknown": (as_json(nosie=1), 422, "did you mean 'noise'"),
}


@pytest.mark.parametrize("case", REFUSALS)
def test_refusals_are_problem_documents(server, case):
    arguments, status, cause = REFUSALS[case]
    response = post(server, *arguments)
    assert response.headers["content-type"] == "application/problem+json"
    assert response.status_code == response.json()["status"] == status
    assert re.search(cause, response.json()["detail"])


@pytest.mark.parametrize(("path", "status"), [("/v1/solve", 405), ("/v2/solve", 404)])
def test_unknown_routes_are_problem_documents_too(server, path, status):
    assert http("GET", server.http_url + path).json()["status"] == status


@pytest.mark.parametrize(
    ("session", "path"),
    [("site-3", "site-3"), ("a/b", "a/b"), ("a/é\n", "a%2F%C3%A9%0A"), ("..", "%2E%2E"), ("", "")],
)
def test_a_session_is_dropped_by_path(server, session, path):
    post(server, body(session=session))
    for _ in range(2):
        assert http("DELETE", f"{server.http_url}/v1/sessions/{path}").status_code == 204
    assert not msgpack.unpackb(post(server, body(session=session)).content)["warm_start"]


@pytest.mark.parametrize("path", ["/v1/solve", "/v1/rank"])
def test_the_documented_example_runs_and_its_reply_has_the_documented_fields(server, path):
    document = http("GET", f"{server.http_url}/openapi.json").json()
    operation = document["paths"][path]["post"]
    example = operation["requestBody"]["content"][JSON]["example"]
    reply = http("POST", server.http_url + path, json=example).json()
    name = operation["responses"]["200"]["content"][JSON]["schema"]["$ref"].rpartition("/")[2]
    assert reply.keys() == document["components"]["schemas"][name]["properties"].keys()


def test_the_docs_page_needs_no_other_host(server):
    page = http("GET", server.http_url, follow_redirects=True).text
    links = re.findall(r'(?:src|href)="([^"]+)"', page)
    assert len(links) >= 2
    for link in links:
        assert link.startswith("/")
        assert http("GET", server.http_url + link).status_code == 200


def test_a_field_in_the_url_is_not_ignored(server):
    reply = http("POST", f"{server.http_url}/v1/solve?rank=1", json=AS_JSON)
    assert reply.status_code == 422
    assert reply.json()["detail"] == "rank: got it in the URL, expected it in the body"


def test_the_wrong_method_is_told_the_right_one(server):
    assert "expected POST" in http("GET", f"{server.http_url}/v1/solve").json()["detail"]
