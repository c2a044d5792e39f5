"""The earlier releases, taken from the git history. They run on NumPy, so nothing is built."""

import os
import pickle
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

from tests.support import ROOT, lacking, need

COMMITS = {"0.1.0": "fb4211f", "0.2.0": "a789eb3"}
_FOLDERS = ("solvers", "proto", "service", "clients")


@dataclass(frozen=True)
class Release:
    version: str
    root: Path

    @property
    def env(self):
        return {"PYTHONPATH": os.pathsep.join(str(self.root / name) for name in _FOLDERS)}

    def python(self, *words, cwd=None):
        command = [sys.executable, "-P", *map(str, words)]
        done = subprocess.run(command, cwd=cwd, env=os.environ | self.env, capture_output=True)
        assert done.returncode == 0, done.stderr.decode()
        return done.stdout

    def call(self, function, *arguments):
        """What a function of `programs.py` returns when it runs on this release."""
        script = Path(__file__).with_name("programs.py")
        return pickle.loads(self.python(script, self.root, function.__name__, *arguments))


def unpack(version, folder):
    paths = [*_FOLDERS, "README.md", "docs/*.md"]
    command = [need("git"), "archive", COMMITS[version], *paths]
    archive = subprocess.run(command, cwd=ROOT, capture_output=True)
    if archive.returncode:
        lacking(f"this tree lacks the git history with release {version}")
    subprocess.run([need("tar"), "x"], cwd=folder, input=archive.stdout, check=True)
    return Release(version, folder)
