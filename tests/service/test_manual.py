"""docs/api.md: its examples run, and it names every field."""

import os
import re
import subprocess
import sys
from dataclasses import fields

import pytest

import snfp
from snfp._fields import FIELD_NAMES
from tests.support import ROOT, need

MANUAL = (ROOT / "docs" / "api.md").read_text()
EXAMPLES = re.findall(r"```(python|sh)\n(.*?)```", MANUAL, re.DOTALL)


@pytest.mark.parametrize(("language", "code"), EXAMPLES, ids=range(len(EXAMPLES)))
def test_an_example_runs(server, language, code):
    if language == "sh":
        need("curl")
    code = code.replace("http://127.0.0.1:8000", server.http_url)
    code = code.replace("127.0.0.1:50051", server.grpc_url.removeprefix("grpc://"))
    command = [sys.executable if language == "python" else "sh", "-c", code]
    env = os.environ | {"no_proxy": "127.0.0.1"}
    result = subprocess.run(command, env=env, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    assert re.search(r"\d\.\d", result.stdout)


def test_every_field_is_named():
    replies = [f.name for kind in (snfp.Solution, snfp.Certificate) for f in fields(kind)]
    assert [name for name in (*FIELD_NAMES, *replies) if f"`{name}`" not in MANUAL] == []
