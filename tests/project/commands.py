"""Running commands on a copy of the sources."""

import os
import shutil
import subprocess

from tests.support import ROOT

SOURCES = "pyproject.toml setup.py README.md LICENSE solvers proto service clients"


def run(*command, cwd, **variables):
    env = os.environ | variables
    result = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def copy_sources(folder):
    folder.mkdir()
    built = shutil.ignore_patterns("__pycache__", "*.egg-info", "*.so", "build")
    for name in SOURCES.split():
        if (ROOT / name).is_dir():
            shutil.copytree(ROOT / name, folder / name, ignore=built)
        else:
            shutil.copy(ROOT / name, folder)
    return folder
