"""`make` finds a fitting Python, or says what is needed."""

import os
import re
import shutil
import subprocess
import sys
import tomllib

import pytest

from tests.support import ROOT, need

PRETENDER = """#!/bin/sh
exec {python} -c "import sys; sys.version_info = (3, {minor}, 0); exec(sys.argv[2])" "$@"
"""


@pytest.fixture
def checkout(tmp_path):
    """The Makefile, and a PATH whose only Python is too old."""
    for folder in ("deploy", "bin"):
        (tmp_path / folder).mkdir()
    for name in ("Makefile", "deploy/make-venv.sh"):
        shutil.copy(ROOT / name, tmp_path / name)
    for program in ("sh", "rm"):
        (tmp_path / "bin" / program).symlink_to(need(program))
    pretend(tmp_path / "bin" / "python3", 10)
    return tmp_path


def pretend(path, minor):
    path.write_text(PRETENDER.format(python=sys.executable, minor=minor))
    path.chmod(0o755)


def make(checkout, *words):
    command, env = [need("make"), ".venv/pyvenv.cfg", *words], {"PATH": str(checkout / "bin")}
    return subprocess.run(command, cwd=checkout, env=env, capture_output=True, text=True)


def version(checkout):
    command = [checkout / ".venv/bin/python", "-c", "import sys, pip; print(sys.version)"]
    return subprocess.check_output(command, text=True).strip()


def test_with_no_fitting_python_it_says_which_are(checkout):
    stated = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["requires-python"]
    oldest, beyond = map(int, re.fullmatch(r">=3\.(\d+),<3\.(\d+)", stated).groups())
    pretend(checkout / "bin" / "new", beyond)
    for words in ([], ["PYTHON=python3"], ["PYTHON=new"], ["PYTHON=absent"]):
        result = make(checkout, *words)
        assert result.returncode != 0
        assert f"Python 3.{oldest} to 3.{beyond - 1}" in result.stderr
    assert not (checkout / ".venv").exists()


@pytest.mark.parametrize("is_named", [False, True])
def test_a_fitting_python_mends_a_half_made_environment(checkout, is_named):
    (checkout / ".venv/bin").mkdir(parents=True)
    (checkout / ".venv/pyvenv.cfg").touch()
    (checkout / ".venv/bin/python").symlink_to(checkout / "bin" / "python3")
    name = "mine" if is_named else f"python3.{sys.version_info.minor}"
    (checkout / "bin" / name).symlink_to(os.path.realpath(sys.executable))
    words = [f"PYTHON={name}"] * is_named
    assert make(checkout, *words).returncode == 0
    assert version(checkout) == sys.version

    made_at = (checkout / ".venv/pyvenv.cfg").stat().st_mtime_ns
    assert make(checkout, *words).returncode == 0
    assert (checkout / ".venv/pyvenv.cfg").stat().st_mtime_ns == made_at
