"""A BS's transmit problem: `base` has the interface, and each space its own form of it."""

from snfp._method.curvature.antennas import AntennaCurvature, SingularCurvature
from snfp._method.curvature.base import Curvature, require_resolved
from snfp._method.curvature.prices import NO_WORTH, Prices
from snfp._method.curvature.streams import StreamCurvature
from snfp._method.spaces import GramSpace, Point, Space

__all__ = [
    "NO_WORTH",
    "AntennaCurvature",
    "Curvature",
    "Prices",
    "SingularCurvature",
    "curvature_at",
    "curvature_of",
    "require_resolved",
]


def curvature_of(space: Space, prices: Prices, point: Point | None = None) -> Curvature:
    if isinstance(space, GramSpace):
        return StreamCurvature(space, prices, point)
    return (SingularCurvature if space.careful else AntennaCurvature)(space, prices, point)


def curvature_at(space: Space, point: Point) -> Curvature:
    """Equations 11 and 12."""
    prices = Prices.of(space.network, point.receivers)
    if space.network.limits is not None:  # they price each antenna, so no other basis will do
        return AntennaCurvature(space, prices, point)
    return curvature_of(space, prices, point)
