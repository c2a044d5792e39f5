"""The most memory that one problem takes, by each way of climbing. Sums here count complex numbers.

Each term names arrays that the code holds, and its factor is how many, as measured and rounded up.
`tests/solver/test_memory.py` holds the sums against what generated requests take.
"""

import numpy as np

from snfp._interface.request import Request
from snfp._method.duality import MOST_LIMITS
from snfp._method.multipliers import has_response
from snfp._method.task import DENSE_METHODS, EXACT, Task, kept_rank

COMPLEX_BYTES = 16
# The eigenvectors that rank `auto` may track, and those that any rank tracks beyond itself.
_AUTO_WIDTHS, _EXTRA_VECTORS = (11, 35, 67, 131), 3


class _Sides:
    """The sides of a BS's matrices, for the largest cell.

    Attributes:
        antennas, depth: The receive antennas and the streams of all listeners.
        columns, wide: The streams and the receive antennas of its own users.
        top: The rows of its coordinates: see `GramSpace`.
        size: The side of the curvature.
        square, start_square: Of what is factored in a step, and in the `auto` start.
        start_depth: `depth` in that start, which on one block works on all receive directions.
        tracked, all_tracked: The most eigenvectors that it works on, and that it keeps.
        groups: Its antenna limits.
    """

    def __init__(self, task: Task, gram: bool, own_start: bool = True) -> None:
        request, options = task.request, task.options
        _, users, _, rx, tx = request.csi.shape
        self.slots, streams, listeners = _slots(request), request.streams, task.blocks * users
        self.antennas, self.depth = listeners * rx, listeners * streams
        self.columns, self.each = self.slots * streams, task.blocks * streams
        self.wide, self.start_depth = self.columns, self.depth
        if task.blocks == 1 and own_start:
            self.wide, self.start_depth = self.slots * rx, self.antennas
        self.top = self.antennas + self.columns if gram else tx
        self.size = self.depth if gram else tx
        self.groups = 0 if request.antenna_power is None else request.antenna_power.shape[-1]

        rank, baseline = kept_rank(options, tx, self.depth), options.method in DENSE_METHODS
        thin = self.groups and self.depth < tx
        self.square = self.depth if thin and rank == EXACT else self.size
        start_is_thin = gram or (self.groups and self.start_depth < tx)
        self.start_square = self.start_depth if start_is_thin else tx
        widths = [] if rank == EXACT else [min(rank + _EXTRA_VECTORS, self.size)]
        if (options.method, options.rank, self.groups) == ("spectral_nfp", "auto", 0):
            widths = [width for width in _AUTO_WIDTHS if 2 * width <= self.size]
        self.tracked, self.all_tracked = max(widths, default=0), sum(widths)
        exact_pairs = options.eigensolver == "exact" or 2 * self.tracked > self.size
        self.decomposes = options.method == "wmmse_evd" or (rank != EXACT and exact_pairs)
        self.decomposes |= options.certificate == "full" and self.tracked > 0
        bold = options.acceleration == "adaptive" and options.max_iterations > 0
        self.priced = bold and rank == EXACT and not baseline and task.blocks + self.groups > 1
        self.priced_densely = self.priced and not gram and not thin
        self.responds = bool(self.groups) and has_response(
            tx, self.groups, self.depth, self.columns
        )


def workspace_bytes(task: Task, threads: int) -> int:
    """For the compiled stages: what `layout.c` takes, and each thread's scratch."""
    _, users, _, rx, tx = task.request.csi.shape
    gram = task.uses_gram
    side = _Sides(task, gram)
    start = side.start_depth * side.top + 2 * side.start_square**2
    start += 4 * (side.start_depth if gram else tx) * side.wide + 2 * side.depth * side.columns
    step = side.depth * side.top + (6 if side.decomposes else 2) * side.square**2
    step += (6 * side.depth + (16 if side.tracked else 6) * side.size) * side.columns
    step += (7 * side.size + side.depth + 6 * side.tracked) * side.tracked
    if side.priced_densely and 2 * side.each > tx:  # a factor for each user
        step += (3 * side.slots * tx + side.each) * tx
    elif side.priced:
        step += side.slots * side.each * (5 * side.size + side.each)
    if side.groups:
        step += (3 * min(side.depth, tx) + 4 * side.columns + 64 * side.responds) * tx
        start += 2 * min(side.start_depth, tx) * tx
    if task.blocks > 1:  # a user's aims
        least = min(task.blocks * rx, tx)
        start = max(start, 3 * task.blocks * rx * (tx + rx) + (6 * least + rx + 70) * least)
    scratch = (
        max(start, step, gram * side.top * tx)
        + _goal_entries(task)
        + 70 * side.square
        + 8 * (side.antennas + tx)
    )
    scratch += (users * task.request.streams + rx) * rx + 4 * task.blocks * (rx + 1) ** 2
    return COMPLEX_BYTES * (_layout_entries(task, side, gram) + threads * (scratch + 2048))


def _layout_entries(task: Task, side: _Sides, gram: bool) -> int:
    _, users, bs, rx, tx = task.request.csi.shape
    listeners, rows = task.blocks * users, side.antennas + gram * side.columns
    station = rows * (tx + gram * rows) + side.size * side.all_tracked + 2 * listeners + tx + 160
    station += side.responds * (side.groups + 9) ** 2 // 2 + 2 * side.groups
    beams = (rows + max(gram * rows, tx + gram * side.columns)) * users * task.request.streams
    points = 4 if task.options.acceleration == "nesterov" else 3
    return bs * station + points * beams + 18 * listeners * (rx * rx + 1) + 1024


def problem_bytes(task: Task) -> int:
    """For NumPy, which works on all BSs at once."""
    gram, tx = task.uses_gram, task.request.csi.shape[4]
    side = _Sides(task, gram, _starts_itself(task))
    start = 1.5 * side.start_depth * side.top + 2.5 * side.start_square**2
    start += (2 * side.start_depth + 3 * side.top) * side.wide
    step = 1.5 * side.depth * side.top + (4 if side.decomposes else 2.5) * side.square**2
    step += (7 * side.antennas + 6 * side.depth + 5 * side.top + 3 * tx) * side.columns
    step += 8 * side.size * side.tracked + 2 * side.columns**2
    if side.priced_densely:
        step += side.slots * (3 * tx + 2 * side.each) * tx
    elif side.priced:
        step += 3 * side.slots * side.each * (side.depth + side.each)
    channels = (2.4 if task.prunes else 1.2) * side.antennas * tx
    channels += 1.5 * gram * side.antennas * side.top
    return _numpy_bytes(task, side, channels + max(start, step))


def careful_bytes(task: Task) -> int:
    """For the careful solve, which takes the curvature apart by singular values."""
    side, tx = _Sides(task, False, _starts_itself(task)), task.request.csi.shape[4]
    least = min(side.start_depth, tx)
    entries = ((3 if task.prunes else 2) * side.antennas + 2 * side.start_depth) * tx + 4 * least**2
    entries += (6 * side.antennas + 4 * side.depth + 7 * tx) * side.columns
    entries += 2 * (side.antennas + tx) * side.wide + 3 * bool(side.groups) * side.square**2
    return _numpy_bytes(task, side, entries)


def _starts_itself(task: Task) -> bool:
    """The level `full` is a climb of its own, from the result."""
    options = task.options
    return (
        options.start == "auto" and task.request.initial is None and options.certificate != "full"
    )


def _numpy_bytes(task: Task, side: _Sides, entries: float) -> int:
    """From a BS's `entries`; adds those for its limits, the receivers, and LAPACK's own."""
    _, users, bs, rx, tx = task.request.csi.shape
    listeners = task.blocks * users
    if side.groups:
        entries += (3 * min(side.depth, tx) + 6 * side.columns) * tx
        entries += side.responds * ((6 * tx + 3 * task.request.streams**2) * tx + side.groups**2)
    entries += 10 * listeners + 16 * tx
    alone = 2.6 * side.antennas * tx + 18 * listeners * rx * rx
    alone += 2 * side.decomposes * side.square**2
    return COMPLEX_BYTES * int(bs * entries + alone + 2 * _goal_entries(task) + 1024)


def _goal_entries(task: Task) -> int:
    """What setting the levels and balancing the powers hold at once."""
    request = task.request
    if request.goal is None:
        return 0
    _, users, bs, _, _ = request.csi.shape
    columns, limits = users * request.streams, _limits(request)
    coupling = (task.blocks * columns + 2 * users + 8 * request.streams + limits + 32) * columns
    return coupling + bs * (4 * limits + 16) + 1024


def proof_bytes(task: Task, compiled: bool = True) -> int:
    """For a proof by duality: the set-up, two uplinks, and Newton's method on the prices."""
    _, users, bs, _, tx = task.request.csi.shape
    slots, each, size = _slots(task.request), _limits(task.request), min(users, tx)
    changes = bs * each + 1 if bs * each <= MOST_LIMITS else 1
    entries = 3 * bs * (size**2 + (users + tx) * slots) + 2 * changes * (
        size * slots + users + each
    )
    if compiled:
        entries += (2 * bs + 6) * users * tx + 6 * users * (users + each) + changes**2
        entries += _layout_entries(task, _Sides(task, False), False) + 2 * bs * (tx + 64)
    else:
        entries += (7 * bs + (20 if each > 1 else 6)) * users * tx + 3 * changes**2
        entries += users * (7 * users + 60 * each)
        entries += 2 * changes * users * slots + 3 * bs * each**2
    return COMPLEX_BYTES * (entries + 4096)


def textbook_bytes(task: Task) -> int:
    """For a start that is not `auto`."""
    _, users, bs, rx, tx = task.request.csi.shape
    antennas, streams, start = task.blocks * users * rx, task.request.streams, task.options.start
    entries = antennas * (3 * tx + 2 * rx)
    if task.blocks > 1:
        entries += 2 * users * min(task.blocks * rx, tx) ** 2
    width = _slots(task.request) * (rx if start == "bd" else streams)
    entries += bs * width * (5 * tx + (2 * width if start == "rzf" else 3 * min(width, tx)))
    if start == "slnr" and bs > 1:
        entries += 4 * task.blocks * users * streams * tx
    return COMPLEX_BYTES * entries


def _limits(request: Request) -> int:
    """Of a BS, with its budget."""
    return 1 if request.antenna_power is None else request.antenna_power.shape[-1] + 1


def _slots(request: Request) -> int:
    """The users of the largest cell."""
    if len(request.user_shape) == 2:
        return request.user_shape[1]
    serving = request.serving[:1] if request.serving.strides[0] == 0 else request.serving
    cells = serving + request.csi.shape[2] * np.arange(len(serving))[:, None]
    return int(np.bincount(cells.ravel()).max())
