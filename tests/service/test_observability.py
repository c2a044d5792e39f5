"""Metrics and logs."""

import json

from snfp_client import Client
from tests.servers import http, metric, wait_until
from tests.service.calls import SMALL, body, channel, message, post, stub


def test_metrics_count_what_happened(server):
    def read():
        stages = ("queue", "decode", "session", "solve", "encode", "total")
        return [
            metric(server, "snfp_requests_total", transport="grpc", call="solve", outcome="ok"),
            metric(server, "snfp_session_reads_total", result="hit"),
            metric(server, "snfp_session_reads_total", result="miss"),
            metric(server, "snfp_iterations_sum"),
            metric(server, "snfp_refusals_total", cause="undecodable"),
            *(metric(server, "snfp_stage_seconds_count", stage=stage) for stage in stages),
        ]

    before = read()
    with Client(server.grpc_url) as client:
        for _ in range(3):
            client.solve(**SMALL, tolerance=0, session="metered-site")
    post(server, b"\xc1")
    http("GET", f"{server.http_url}/metered-path")
    changes = [now - then for now, then in zip(read(), before, strict=True)]
    assert changes == [3, 2, 1, 15, 1, *[3] * 6]
    assert "metered" not in http("GET", f"{server.http_url}/metrics").text


def test_each_request_is_a_json_line_with_its_id(server):
    assert post(server, body(), **{"x-request-id": "slot-7"}).headers["x-request-id"] == "slot-7"
    replaced = post(server, body(power=-123.456), **{"x-request-id": 'a "b"'}).headers
    with channel(server) as rpc:
        call = stub(rpc).Solve.with_call(message(), metadata=[("x-request-id", "slot-8")])[1]
    assert dict(call.trailing_metadata())["x-request-id"] == "slot-8"

    wait_until(lambda: "slot-8" in server.log.read_text())  # a line follows its reply
    text = server.log.read_text()
    lines = {line.get("request_id"): line for line in map(json.loads, text.splitlines())}
    assert (lines["slot-7"]["transport"], lines["slot-7"]["iterations"]) == ("rest", 5)
    assert (lines["slot-8"]["transport"], lines["slot-8"]["outcome"]) == ("grpc", "ok")
    assert replaced["x-request-id"].isalnum()
    assert lines[replaced["x-request-id"]]["outcome"] == "invalid"
    assert "-123.456" not in text
