"""What tests of every area share."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"


def need(program):
    """The path of a program. Where it is absent the test skips, but in CI it fails."""
    path = shutil.which(program, path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
    if path is None:
        lacking(f"{program} is not installed")
    return path


def lacking(reason):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def gaussian(shape, seed=0):
    rng = np.random.default_rng(seed)
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)
