"""Requests generated from the OpenAPI document: no 500, no hang, and replies as documented."""

import os
import subprocess
import sys

from snfp_client._embedded import embedded_server
from tests.servers import metric
from tests.support import ROOT

CHECKS = (
    "not_a_server_error",
    "status_code_conformance",
    "content_type_conformance",
    "response_schema_conformance",
)


def test_schemathesis(tmp_path):
    with embedded_server("--workers", "1", "--max-solve-ms", "200") as server:
        command = [
            sys.executable,
            "-m",
            "schemathesis.cli",
            "run",
            f"{server.http_url}/openapi.json",
        ]
        command += ["--checks", ",".join(CHECKS), "--phases", "examples,coverage,fuzzing"]
        command += ["--max-examples", "25", "--seed", "1", "--request-timeout", "60"]
        command += ["--suppress-health-check", "all"]
        hooks = str(ROOT / "tests" / "service" / "schemathesis_hooks.py")
        env = os.environ | {"SCHEMATHESIS_HOOKS": hooks}
        result = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
        assert result.returncode == 0, result.stdout + result.stderr
        assert metric(server, "snfp_requests_total", call="solve", outcome="ok") > 0
        assert metric(server, "snfp_requests_total", call="solve", outcome="invalid") > 25
