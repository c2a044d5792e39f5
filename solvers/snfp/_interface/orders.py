"""The axis orders that a channel of some shape may have, for the message that refuses it."""

import math
from collections.abc import Iterator

import numpy as np

from snfp._interface.layout import misfit, sizes_of

# As data sets and simulators store channels; for each number of axes, the commonest first.
_ORDERS = """
    tx
    user,tx  tx,user  rx,tx  batch,tx
    batch,user,tx  user,rx,tx  rx,tx,user  tx,user,batch  user,tx,batch  batch,tx,user
        user,tx,rx  tx,rx,user  user,bs,tx  batch,rx,tx  rx,tx,batch
    batch,user,rx,tx  user,rx,tx,batch  user,bs,rx,tx  rx,tx,user,batch  rx,tx,user,bs
        batch,user,tx,rx  batch,user,bs,tx  cell,user,bs,tx  bs,user,rx,tx  tx,rx,user,batch
        rx,tx,batch,user  batch,batch,user,tx  batch,user,tx,batch
    cell,user,bs,rx,tx  batch,user,bs,rx,tx  rx,tx,batch,user,bs  user,bs,rx,tx,batch
        batch,user,rx,tx,batch  batch,batch,user,rx,tx  bs,user,rx,tx,batch  rx,tx,user,bs,batch
        rx,tx,user,cell,bs  batch,cell,user,bs,tx  user,rx,bs,tx,batch
    batch,cell,user,bs,rx,tx  batch,batch,user,bs,rx,tx  batch,user,rx,bs,tx,batch
        user,rx,bs,tx,batch,batch  cell,user,bs,rx,tx,batch  rx,tx,user,cell,bs,batch
    batch,user,rx,bs,tx,batch,batch  batch,batch,cell,user,bs,rx,tx
"""
_LISTED = 4


def likely_orders(array: np.ndarray, has_serving: bool) -> list[tuple[str, str]]:
    """The likeliest orders first, each with the network that it would mean."""
    scored = []
    for rarity, axes in _candidates(array.shape, array.dtype.kind != "c"):
        sizes = sizes_of(array.shape, axes)
        if array.size and misfit(sizes, axes, has_serving) is None:
            scored.append((rarity + _oddness(sizes), ",".join(axes), _network(sizes)))
    return [(axes, network) for _, axes, network in sorted(scored)[:_LISTED]]


def _candidates(shape: tuple[int, ...], real: bool) -> Iterator[tuple[float, list[str]]]:
    known = [order.split(",") for order in _ORDERS.split()]
    for place, axes in enumerate(axes for axes in known if len(axes) == len(shape)):
        yield 0.25 * place, axes
    # Channels are rarely real, so a real array's axis of two probably holds the parts.
    for axis in range(len(shape)) if real else ():
        if shape[axis] == 2:
            bonus = {0: 1.4, len(shape) - 1: 1.5}.get(axis, 0.5)
            for place, axes in enumerate(axes for axes in known if len(axes) == len(shape) - 1):
                yield 0.25 * place - bonus, [*axes[:axis], "complex", *axes[axis:]]


def _oddness(sizes: dict[str, int]) -> float:
    """How far a network is from the usual ones, counted in doublings."""
    users, bs, rx, tx = sizes["cell"] * sizes["user"], sizes["bs"], sizes["rx"], sizes["tx"]
    excesses = (rx / 4, (rx / tx) ** 2, 8 / tx, tx / 512, users / bs / tx, users / bs / 32, bs / 21)
    uneven = 0.75 * (tx.bit_count() > 1) + 0.75 * (rx.bit_count() > 1)
    return uneven + sum(math.log2(max(excess, 1)) for excess in excesses)


def _network(sizes: dict[str, int]) -> str:
    batch, users, bs = sizes["batch"], sizes["cell"] * sizes["user"], sizes["bs"]
    parts = [f"{batch} problems"] * (batch > 1) + [f"{bs} BSs"] * (bs > 1)
    parts.append(f"{users} user{'s' * (users > 1)}")
    parts += [f"rx {sizes['rx']}"] * (sizes["rx"] > 1)
    return ", ".join([*parts, f"tx {sizes['tx']}"])
