"""Run the loop from the right start: the caller's, the session's or a cold one."""

from collections.abc import Callable

import numpy as np

from snfp._interface.fields import Options
from snfp._machine.linalg import choose, take
from snfp._method.loop import Trace, iterate
from snfp._method.network import Network
from snfp._method.spaces import Point, Space
from snfp._method.starts import STARTS
from snfp._sessions import warm as _warm
from snfp._sessions.entry import Anchor, Remembered

SpaceMaker = Callable[[np.ndarray | None], Space]


def from_given(
    make_space: SpaceMaker, given: np.ndarray, options: Options, expired: Callable[[], bool]
) -> tuple[Space, Trace, Anchor]:
    space = make_space(given)
    trace = iterate(space, space.evaluate(space.given_beams()), options, expired)
    return space, trace, _warm.unproven(_warm.anchor_at(space.network, options))


def from_cold(
    make_space: SpaceMaker, options: Options, expired: Callable[[], bool]
) -> tuple[Space, Trace, Anchor]:
    space = make_space(None)
    trace, hurried = _cold(space, options, expired)
    return space, trace, _warm.unproven(_warm.anchor_at(space.network, options), hurried)


def from_session(
    make_space: SpaceMaker,
    network: Network,
    remembered: Remembered,
    options: Options,
    expired: Callable[[], bool],
) -> tuple[Space, Trace, Anchor]:
    resumed = _warm.unchanged(network, remembered)
    space = make_space(network.cells.to_columns(remembered.beamformers) if resumed.any() else None)
    start = _warm_start(space, remembered, resumed)
    anchor = _warm.anchor_at(network, options)
    trusted = _warm.near(anchor, remembered)
    settled = trusted & remembered.converged
    if trusted.all():
        return space, iterate(space, start, options, expired, settled), remembered.anchor

    trace = Trace.at(start, options)
    cold, hurried = _cold(take(space, ~trusted), options, expired)
    trace.replace(~trusted, cold)
    matches = start.wsr >= _warm.MATCH * np.array([history[-1] for history in trace.wsr])
    warm = trusted | (matches & ~_warm.leaves_dark(network, remembered))
    if warm.any():
        part = iterate(take(space, warm), take(start, warm), options, expired, settled[warm])
        trace.replace(warm, part)
    return space, trace, choose(trusted, remembered.anchor, _warm.unproven(anchor, hurried))


def _cold(space: Space, options: Options, expired: Callable[[], bool]) -> tuple[Trace, bool]:
    """The cold solve, and whether it had to settle for a poorer start."""
    # The auto start costs about two iterations, which a solve that is out of time cannot spare.
    hurried = options.start == "auto" and expired()
    start = STARTS["rzf" if hurried else options.start](space)
    return iterate(space, space.evaluate(start), options, expired), hurried


def _warm_start(space: Space, remembered: Remembered, resumed: np.ndarray) -> Point:
    if not resumed.any():
        return _warm.refresh(space, remembered)
    last = space.evaluate(space.given_beams())
    return last if resumed.all() else choose(resumed, last, _warm.refresh(space, remembered))
