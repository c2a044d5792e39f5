"""Some realizations as one solve request, which can be halved to fit a server."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from snfp import Solution


@dataclass(frozen=True)
class Problems:
    """A realization is one problem of the batch, or with `subband` a group of them.

    Attributes:
        each: The fields that lead with the batch axis.
        shared: All others.
    """

    each: dict[str, np.ndarray]
    shared: dict[str, Any]

    @property
    def fields(self) -> dict[str, Any]:
        return self.shared | self.each

    @property
    def blocks(self) -> int:
        return int(self.shared.get("subband", 1))

    def __len__(self) -> int:
        return -(-len(self.each["csi"]) // self.blocks)

    def firsts(self, solution: Solution) -> range:
        """Where each realization begins in the reply to these problems, or to some of them."""
        return range(0, len(solution.wsr), self.blocks)

    def halves(self) -> list["Problems"]:
        middle = len(self) // 2 * self.blocks
        return [
            replace(self, each={name: array[part] for name, array in self.each.items()})
            for part in (slice(middle), slice(middle, None))
        ]

    def changed(self, **shared: Any) -> "Problems":
        return replace(self, shared=self.shared | shared)

    def only(self, names: Collection[str]) -> "Problems":
        return Problems(
            {name: array for name, array in self.each.items() if name in names},
            {name: value for name, value in self.shared.items() if name in names},
        )

    def starting_from(self, solutions: Sequence[Solution]) -> "Problems":
        """With `initial` from the replies to these problems' parts, whose widths may differ."""
        parts = [solution.beamformers for solution in solutions]
        widest = max(part.shape[-1] for part in parts)
        padded = [np.pad(v, [*[(0, 0)] * (v.ndim - 1), (0, widest - v.shape[-1])]) for v in parts]
        return replace(self, each=self.each | {"initial": np.concatenate(padded)})
