"""Checks the C: its layout, the compiler's warnings, and that each file compiles alone.

With --fix it lays the files out first.
"""

import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import numpy

FOLDER = Path(__file__).resolve().parents[1] / "solvers/snfp/_machine/c"
PYTHON_HEADERS = Path(sysconfig.get_path("include"))
FLAGS = [
    *("-fsyntax-only", "-Wall", "-Wextra", "-Werror", "-Wno-psabi", "-DPy_LIMITED_API=0x030B0000"),
    *("-isystem", str(PYTHON_HEADERS), "-isystem", numpy.get_include()),
]


def fails(*command: str | Path) -> bool:
    return subprocess.run(command).returncode != 0


def skip(what: str, reason: str) -> None:
    if os.environ.get("CI"):
        sys.exit(f"lint-c: {reason}, and CI may not skip {what}")
    print(f"lint-c: skipped {what}: {reason}")


def compiler() -> list[str] | None:
    if not (PYTHON_HEADERS / "Python.h").exists():
        skip("the compiler's checks", "Python's headers are not installed")
    elif shutil.which("clang"):
        return ["clang", *FLAGS, "-Wcomma"]
    elif shutil.which("gcc"):
        skip("-Wcomma", "clang is not installed")
        return ["gcc", *FLAGS]
    else:
        skip("the compiler's checks", "neither clang nor gcc is installed")
    return None


def main() -> int:
    files = sorted(FOLDER.rglob("*.[ch]"))
    layout = ["-i"] if "--fix" in sys.argv else ["--dry-run", "--Werror"]
    # The pinned one: other versions lay some lines out differently.
    failed = fails(Path(sysconfig.get_path("scripts"), "clang-format"), *layout, *files)
    if command := compiler():
        units = sorted(FOLDER.glob("*.c"))
        failed |= fails(*command, *units)
        # A part's functions and constants are there for other files to use.
        alone = [*command, "-Wno-unused-function", "-Wno-unused-const-variable", "-x", "c"]
        for part in files:
            if part not in units:
                failed |= fails(*alone, "-include", part, os.devnull)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
