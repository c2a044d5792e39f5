"""`snfp bench dataset`: the command `snfp solve -o OUT.h5`, timed from outside."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from snfp_cli.benchmarks.common import Plan, Table

# Users and BS antennas of one cell. Both take 512 bytes a problem.
_ROOMY, _CROWDED = (4, 16), (8, 8)
_DRAWN_AT_ONCE = 10_000


def dataset(plan: Plan) -> Iterator[Table]:
    """Time and memory of training sets of up to a million problems, on one core and on two."""
    if not hasattr(os, "sched_setaffinity"):
        raise ValueError("the dataset section needs Linux, to choose cores and to watch memory")
    short, long = (100, 1000) if plan.quick else (100_000, 1_000_000)
    cores = sorted(os.sched_getaffinity(0))[:2]
    rows = []
    with tempfile.TemporaryDirectory(prefix="snfp-") as folder:
        channels = Path(folder, "channels.h5")
        for (users, tx), length in ((_ROOMY, short), (_ROOMY, long), (_CROWDED, short)):
            _draw(channels, length, users, tx)
            runs = [(".h5", cores[:count]) for count in range(1, len(cores) + 1)]
            runs += [(".npz", cores[:1])] * ((users, tx) == _ROOMY and length == short)
            times = []
            for suffix, allowed in runs:
                result = Path(folder, "result" + suffix)
                seconds, memory = _measure(channels, result, allowed)
                times.append(seconds)
                rows.append(
                    {"users": users, "tx": tx, "problems": length, "-o": suffix}
                    | {"cores": len(allowed), "s": seconds, "speed-up": times[0] / seconds}
                    | {"MiB": memory, "result MB": result.stat().st_size / 1e6}
                )
                result.unlink()
    title = "Training sets: complex64 Rayleigh channels, rx 1, 10 dB; MiB sums the processes' peaks"
    yield Table("dataset", title, rows)


def _draw(path: Path, length: int, users: int, tx: int) -> None:
    import h5py

    random = np.random.default_rng(0)
    with h5py.File(path, "w") as file:
        csi = file.create_dataset("csi", (length, users, tx), np.complex64)
        for start in range(0, length, _DRAWN_AT_ONCE):
            shape = (min(_DRAWN_AT_ONCE, length - start), users, 2 * tx)
            parts = random.standard_normal(shape, np.float32) / 2**0.5
            csi[start : start + shape[0]] = parts.view(np.complex64)


def _measure(channels: Path, result: Path, cores: list[int]) -> tuple[float, float]:
    """Seconds from the command's start to its end, and MiB."""
    command = [sys.executable, "-m", "snfp_cli", "solve", str(channels), "-o", str(result)]
    command += ["--axes", "batch,user,tx", "--power", "10"]
    own, peaks = os.sched_getaffinity(0), dict[int, int]()
    with tempfile.TemporaryFile("w+") as log:
        os.sched_setaffinity(0, cores)  # which the command inherits
        try:
            began = time.perf_counter()
            process = subprocess.Popen(command, stdout=log, stderr=log)
        finally:
            os.sched_setaffinity(0, own)
        with process:
            while process.poll() is None:
                _note_peaks(process.pid, peaks)
                time.sleep(0.02)
        seconds = time.perf_counter() - began
        if process.returncode:
            log.seek(0)
            raise OSError(f"the command failed: {log.read()[-500:]}")
    return seconds, sum(peaks.values()) / 1024


def _note_peaks(pid: int, peaks: dict[int, int]) -> None:
    """The most KiB that a process and each of its descendants have had resident."""
    with suppress(OSError, IndexError):  # it has just ended
        peaks[pid] = int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0])
        for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split():
            _note_peaks(int(child), peaks)
