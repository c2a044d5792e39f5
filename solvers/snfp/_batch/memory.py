"""How much memory a solve needs, and so how many problems of a batch to work on at once."""

import math

import numpy as np

from snfp._batch.chunk import uses_gram
from snfp._interface.request import Request
from snfp._sessions.entry import entry_bytes

MAX_THREADS = 4
_COMPLEX_BYTES = 16
# Large enough to spread Python's overhead over many problems, small enough to hold one a thread.
_CHUNK_BYTES = 96 * 2**20


def plan_chunks(request: Request, threads: int) -> tuple[int, bool]:
    """Problems in a chunk, and whether each thread may hold a chunk or they go one at a time.

    Chunks are within the bound, and as many for one thread as for another.
    """
    batch, each = len(request.csi), _problem_bytes(request)
    if batch * each < _CHUNK_BYTES / 2:
        return batch, True
    rounds = math.ceil(batch / (threads * max(1, _CHUNK_BYTES // each)))
    return math.ceil(batch / (threads * rounds)), each <= _CHUNK_BYTES


def working_bytes(request: Request) -> int:
    """An upper estimate of the memory that solving takes, beside the request's."""
    batch, users, bs, _, tx = request.csi.shape
    each = _problem_bytes(request)
    at_once = min(batch * each, max(each, MAX_THREADS * _CHUNK_BYTES))
    per_reply = _COMPLEX_BYTES * users * tx * request.streams + 100 * (users + 10 * bs) + 2000
    session = 0 if request.options.session is None else 5 * entry_bytes(request)
    return at_once + 3 * batch * per_reply + session


def _problem_bytes(request: Request) -> int:
    _, users, bs, rx, tx = request.csi.shape
    # The largest cell sets every BS's number of columns.
    serving = request.serving[:1] if request.serving.strides[0] == 0 else request.serving
    slots = int(
        np.unique(serving + bs * np.arange(len(serving))[:, None], return_counts=True)[1].max()
    )
    antennas, columns = users * rx, slots * request.streams
    wide = slots * rx  # the auto start works on all of a user's receive directions
    gram = uses_gram(request)
    size = antennas if gram else tx
    # Channels and their copies (a careful solve's singular vectors too), square matrices, beams.
    entries = 6 * antennas * tx + 6 * min(size, tx) ** 2
    if gram:
        entries = max(entries, 3 * antennas * tx + 5 * size**2)
    entries += (antennas + max(size, tx) + wide) * (10 * columns + 4 * wide)
    return _COMPLEX_BYTES * (bs * entries + 16 * users * rx * rx)
