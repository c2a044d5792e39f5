"""The examples in a page of the manual, and running one."""

import os
import re
import subprocess
import sys

from tests.support import ROOT, need


def blocks(text, language):
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


def check_example(language, code, server, folder):
    """It must end well and print a figure. `server` stands in for the one on the default ports."""
    if language == "sh":
        need("curl")
    (folder / "tests").symlink_to(ROOT / "tests")
    code = code.replace("http://127.0.0.1:8000", server.http_url)
    code = code.replace("127.0.0.1:50051", server.grpc_url.removeprefix("grpc://"))
    command = [sys.executable if language == "python" else "sh", "-c", code]
    env = os.environ | {"no_proxy": "127.0.0.1"}
    result = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)
    assert result.returncode == 0, code + result.stdout + result.stderr
    assert re.search(r"\d\.\d", result.stdout)
