"""The shapes in which the arrays beside `csi` may come, each brought to one with a batch axis."""

import struct
from typing import NamedTuple

import numpy as np

from snfp._interface.errors import InvalidRequestError

_DOUBLE = struct.Struct("d")


class Sizes(NamedTuple):
    """A request's dimensions, and the batch and user axes that its sender sees."""

    batch: int
    users: int
    bs: int
    rx: int
    tx: int
    batch_shape: tuple[int, ...]
    user_shape: tuple[int, ...]


def filled(value: float, shape: tuple[int, ...]) -> np.ndarray:
    """`np.broadcast_to(value, shape)` in a fifth of the time."""
    return np.ndarray(shape, float, _DOUBLE.pack(value), 0, (0,) * len(shape))


def shared(row: np.ndarray, batch: int) -> np.ndarray:
    """One read-only copy of a flat array, seen by every problem."""
    return np.ndarray((batch, row.size), row.dtype, row.tobytes(), 0, (0, row.itemsize))


def per_bs(name: str, array: np.ndarray, sizes: Sizes) -> np.ndarray:
    return _per_item(name, array, sizes, "BS", (sizes.bs,), sizes.bs)


def per_user(name: str, array: np.ndarray, sizes: Sizes) -> np.ndarray:
    return _per_item(name, array, sizes, "user", sizes.user_shape, sizes.users)


def _per_item(
    name: str, array: np.ndarray, sizes: Sizes, each: str, shape: tuple[int, ...], count: int
) -> np.ndarray:
    """(batch, count). A column is a plain vector only where it cannot be one value per problem."""
    batch, batch_shape = sizes.batch, sizes.batch_shape
    if array.size == 1:
        return filled(array.item(), (batch, count))
    if array.shape in (shape, (count,), (1, count)):
        return shared(array.reshape(-1), batch)
    per_problem = (*batch_shape, *(1 for _ in shape))
    if array.shape in ((*batch_shape, *shape), per_problem, (*batch_shape, count)):
        return np.broadcast_to(array.reshape(batch, -1), (batch, count))
    if array.shape == (count, 1):
        return shared(array.reshape(-1), batch)
    expected = f"a number, or one per {each} with shape {shape}"
    if batch_shape:
        expected += f" or {(*batch_shape, *shape)}, or one per problem with shape {per_problem}"
    raise InvalidRequestError(f"{name}: got shape {array.shape}, expected {expected}")


def per_link(name: str, array: np.ndarray, sizes: Sizes) -> np.ndarray:
    """(batch, user, bs), from a value per user or per user and BS. It never guesses which."""
    batch, users, bs = target = sizes[:3]
    full = (*sizes.batch_shape, *sizes.user_shape, bs)
    if array.ndim == len(full) and _broadcasts(array.shape, full):
        return np.broadcast_to(array, full).reshape(target)
    by_link = None
    if array.shape in ((*sizes.user_shape, bs), (users, bs), target):
        by_link = np.broadcast_to(array.reshape(-1, users, bs), target)
    try:
        by_user = np.broadcast_to(per_user(name, array, sizes)[..., None], target)
    except InvalidRequestError:
        if by_link is not None:
            return by_link
        raise InvalidRequestError(
            f"{name}: got shape {array.shape}, expected a number, one per user with shape"
            f" {sizes.user_shape}, or one per user and BS with shape {(*sizes.user_shape, bs)}"
            + (f", each after an optional batch axis of {batch}" if sizes.batch_shape else "")
        ) from None
    if by_link is not None and not np.array_equal(by_link, by_user):
        raise InvalidRequestError(
            f"{name}: got shape {array.shape}, which could be per user and BS or per problem;"
            f" give it every axis, as {(1, *array.shape)} or {(*array.shape, 1)}"
        )
    return by_user


def per_antenna_group(name: str, array: np.ndarray, sizes: Sizes) -> np.ndarray:
    """(batch, bs, n) for n equal groups of antennas. A number is for every antenna."""
    batch, bs, tx = sizes.batch, sizes.bs, sizes.tx
    if array.ndim == 0:
        return filled(array.item(), (batch, bs, tx))
    came = array.shape
    if array.ndim == 2 and came[1] == 1 and came[0] not in (bs, batch):
        array = array.T  # a column
    groups = array.shape[-1]
    if not groups or tx % groups or not _broadcasts(array.shape[:-1], (batch, bs)):
        shapes = f"(n,), ({bs}, n) or ({batch}, {bs}, n)" if sizes.batch_shape else None
        raise InvalidRequestError(
            f"{name}: got shape {came}, expected a number, or shape"
            f" {shapes or f'(n,) or ({bs}, n)'} for n groups, where n divides tx = {tx}"
        )
    return np.broadcast_to(array, (batch, bs, groups))


def exactly(name: str, array: np.ndarray, sizes: Sizes, shape: tuple[int, ...]) -> None:
    """Refuse all but `shape`, with or without the batch axis."""
    batched = (*sizes.batch_shape, *shape)
    if array.shape not in (shape, batched):
        expected = f"{shape} or {batched}" if sizes.batch_shape else f"{shape}"
        raise InvalidRequestError(f"{name}: got shape {array.shape}, expected {expected}")


def _broadcasts(shape: tuple[int, ...], full: tuple[int, ...]) -> bool:
    pairs = zip(reversed(shape), reversed(full), strict=False)
    return len(shape) <= len(full) and all(size in (1, whole) for size, whole in pairs)
