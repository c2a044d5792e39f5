"""A request as tasks: runs of problems that would each take the same path if they came alone."""

from dataclasses import replace

import numpy as np

from snfp._interface.fields import Options
from snfp._interface.request import Request
from snfp._method.task import Task

# A subband of this many channel entries a BS is large, and so are this many antennas under limits.
_LARGE_SUBBAND, _MANY_ANTENNAS = 4096, 64
_LOOSE, _LOOSEST = 1e-3, 5e-3


def tasks_of(request: Request) -> list[Task]:
    """In the order of the batch. A last subband that is shorter is a task of its own."""
    if request.csi.dtype not in ("F", "D"):
        request = replace(request, csi=request.csi.astype(complex))
    batch = len(request.csi)
    blocks = min(request.options.subband, batch)
    firsts = np.arange(0, batch, blocks)
    kinds = _kinds(request, firsts) if batch > blocks else []
    if batch % blocks:
        kinds.append(firsts == firsts[-1])
    if not kinds:
        return [Task(request, firsts, blocks, _options(request))]
    tasks = []
    for run in np.split(firsts, 1 + np.flatnonzero(np.diff(kinds).any(axis=0))):
        first = slice(run[0], min(run[0] + blocks, batch))
        alone = _as_alone(request, first)
        tasks.append(Task(alone, run, first.stop - int(run[0]), _options(alone)))
    return tasks


def _options(request: Request) -> Options:
    """With a looser default tolerance where priced steps are dear, and the first get nearly all."""
    options, (_, users, _, rx, tx) = request.options, request.csi.shape
    subband = options.subband > 1 and options.subband * users * rx * tx >= _LARGE_SUBBAND
    limits = request.antenna_power is not None and tx >= _MANY_ANTENNAS and request.goal is None
    if request.gave_tolerance or not (subband or limits) or options.acceleration != "adaptive":
        return options
    if options.method != "wmmse" and (options.method, options.rank) != ("spectral_nfp", "auto"):
        return options
    # With antennas to spare, no stream has to give way to another, which is what takes long.
    roomy = subband and tx >= 2 * users * rx and request.goal is None
    return replace(options, tolerance=_LOOSEST if roomy else _LOOSE)


def _kinds(request: Request, firsts: np.ndarray) -> list[np.ndarray]:
    """By problem, all that `_as_alone` looks at."""
    by_entry = []
    if request.user_streams is not None:
        widest = request.user_streams.max(axis=1)
        by_entry += [widest, request.user_streams.min(axis=1) < widest]
    if request.csi_error is not None:
        by_entry.append(request.csi_error.any(axis=(1, 2)))
    if request.antenna_power is not None:
        by_entry.append((request.antenna_power < request.power[..., None]).any(axis=(1, 2)))
    return [np.maximum.reduceat(values, firsts) for values in by_entry]


def _as_alone(request: Request, entries: slice) -> Request:
    """Without the columns, errors and limits that only other problems of the batch need."""
    counts, errors, limits = request.user_streams, request.csi_error, request.antenna_power
    streams = request.streams if counts is None else int(counts[entries].max())
    binds = limits is not None and (limits[entries] < request.power[entries, :, None]).any()
    return replace(
        request,
        streams=streams,
        initial=None if request.initial is None else request.initial[..., :streams],
        user_streams=counts if counts is not None and counts[entries].min() < streams else None,
        csi_error=errors if errors is not None and errors[entries].any() else None,
        antenna_power=limits if binds else None,
    )
