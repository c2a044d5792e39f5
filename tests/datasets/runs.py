"""Running `snfp solve -o OUT.h5`, and comparing what it wrote."""

import dataclasses
import shlex
import subprocess
import sys

import numpy as np

from snfp_cli.main import main


def snfp(command):
    """In this process."""
    return main(shlex.split(command))


def start(command, **options):
    words = [sys.executable, "-m", "snfp_cli", *shlex.split(command)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(words, start_new_session=True, **pipes, **options)


def finish(process):
    """The exit status and standard error, once the workers have closed it too."""
    _, errors = process.communicate(timeout=200)
    return process.returncode, errors


def assert_same(found, expected):
    """Every field of two replies, to the bit, but for the times and the warnings."""
    for name, value in vars(expected).items():
        other = getattr(found, name)
        if name in ("timing", "warnings"):
            continue
        if dataclasses.is_dataclass(value):
            assert_same(other, value)
        elif "history" in name and np.ndim(expected.wsr):
            assert list(map(len, other)) == list(map(len, value))
            if name == "wsr_history":
                np.testing.assert_array_equal(np.concatenate(other), np.concatenate(value))
        elif name != "time_history_ms":
            assert type(other) is type(value), name
            np.testing.assert_array_equal(other, value, name, strict=True)
