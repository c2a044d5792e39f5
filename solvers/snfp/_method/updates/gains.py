"""What a step gains in the transmit objective, and a proven limit on what WMMSE would add."""

from functools import cached_property

import numpy as np

from snfp._machine.linalg import EPSILON, TINY, inner, per_matrix
from snfp._method.curvature import Curvature
from snfp._method.updates.step import Step


class Outcome:
    """The transmit problem seen from the end of a step.

    Attributes:
        gain: The rise in the objective.
        gradient, position, power: As in `Curvature`, at the new point.
    """

    def __init__(self, curvature: Curvature, step: Step) -> None:
        self._curvature = curvature
        added = curvature.dual(step.coordinates)
        change = step.change(curvature, added)
        self.gradient = curvature.gradient - curvature.bend(change)
        self.position = curvature.position + change
        kept = step.keep * (
            step.keep * curvature.power + 2 * inner(step.coordinates, curvature.position)
        )
        self.power = kept + inner(step.coordinates, added)
        scattered = curvature.ridge * (self.power - curvature.power)
        self.gain = inner(curvature.gradient + self.gradient, change) - scattered

    @cached_property
    def _gradient_dual(self) -> np.ndarray:
        return self._curvature.dual(self.gradient)

    @np.errstate(over="ignore", invalid="ignore")
    def priced_gap(self, multiplier: np.ndarray, refinements: int) -> np.ndarray:
        """A limit on what any further move adds to the objective less `multiplier` x power.

        With r = g - eta V the most it can add is <r, (L + eta I)^-1 r>, and for every Z that is
        at most <Z, L Z> + |r - L Z|^2 / eta. So the limit holds whatever Z is; conjugate
        gradient steps on Z, at one product with L each, only tighten it.
        """
        curvature, eta = self._curvature, per_matrix(multiplier)
        left, left_dual = self.gradient, self._gradient_dual  # g - L Z
        bent_total = bent = np.zeros_like(left)
        total = direction = bent_dual = np.zeros_like(left)
        previous = np.ones_like(eta)
        for _ in range(refinements):
            # `bent` are the coordinates of L times the direction; the others are duals.
            descent = left_dual - eta * (self.position + total)
            bent_descent = curvature.bend(descent)
            size = per_matrix(np.maximum(inner(bent_descent, descent), 0))
            carry, previous = size / previous, size + TINY
            direction, bent = descent + carry * direction, bent_descent + carry * bent
            bent_dual = curvature.dual(bent)
            stiffness = per_matrix(inner(bent, bent_dual + eta * direction))
            length = size / np.maximum(stiffness, eta * size + TINY)
            total, bent_total = total + length * direction, bent_total + length * bent
            left, left_dual = left - length * bent, left_dual - length * bent_dual
        rest = self._squared_norm(left, left_dual) / multiplier - 2 * inner(left, self.position)
        limit = np.maximum(inner(bent_total, total), 0) + rest + multiplier * self.power
        # With a multiplier near 0 the steps can run away on round-off, and then prove nothing.
        return np.where(np.isfinite(limit), np.maximum(limit, 0), np.inf)

    def gap(self, multiplier: np.ndarray, refinements: int) -> np.ndarray:
        """A limit on what any move within the budget adds: by weak duality, any eta gives one."""
        gradient, ridge = self.gradient, self._curvature.ridge
        # The objective's own gradient is g - ridge V.
        outward = inner(gradient, self.position) - ridge * self.power
        energy = self._squared_norm(gradient, self._gradient_dual)
        energy += ridge * (ridge * self.power * (4 * EPSILON - 1) - 2 * outward)
        tangent = 2 * (np.sqrt(np.maximum(energy, 0)) - outward)  # the best eta for Z = 0
        unspent = (multiplier - ridge) * (1 - self.power)
        priced = self.priced_gap(multiplier, refinements) + unspent
        # With nobody to serve the best is silence, which gains <V, L V>.
        silence = np.where(self._curvature.idle, -outward, np.inf)
        return np.maximum(np.minimum.reduce([tangent, priced, silence]), 0)

    def _squared_norm(self, left: np.ndarray, left_dual: np.ndarray) -> np.ndarray:
        """Of what is left of the gradient, rounded up: a tiny multiplier magnifies its error."""
        scale = self._curvature.stretch * (inner(left, left) + inner(self.gradient, self.gradient))
        return np.maximum(inner(left, left_dual), 0) + 2 * EPSILON * scale


def share(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """part / whole, and 1 where there is nothing to share."""
    return np.clip(np.divide(part, whole, out=np.ones_like(part), where=whole > 0), 0, 1)
