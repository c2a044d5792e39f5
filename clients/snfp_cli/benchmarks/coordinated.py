"""The coordinated RZF of examples/sionna_rzf.py for a whole band at once, and at its cheapest."""

import numpy as np

from snfp_cli.benchmarks.common import Problem


def coordinated_rzf(problem: Problem) -> np.ndarray:
    """Beamformers for a band of (block, cell, user, bs, rx, tx), with all three radio fields."""
    csi, width = problem["csi"], problem["subband"]
    whole = len(csi) - len(csi) % width
    parts = [csi[:whole].reshape(-1, width, *csi.shape[1:]), csi[None, whole:]]
    return np.concatenate(
        [_by_subband(part, problem).repeat(part.shape[1], axis=0) for part in parts if part.size]
    )


def _by_subband(csi: np.ndarray, problem: Problem) -> np.ndarray:
    """Each BS aims at its users' strongest directions, and nulls every user's covariance."""
    subbands, blocks, cells, users, _, _, tx = csi.shape
    streams, real = int(problem["streams"]), csi.real.dtype.type
    links = csi.transpose(0, 4, 2, 3, 1, 5, 6).reshape(subbands, cells, cells, users, -1, tx)
    links = links * real((float(problem["power"]) / float(problem["noise"]) / blocks) ** 0.5)
    own = np.einsum("sbbuit->sbuit", links)
    directions = np.linalg.eigh(own @ own.conj().mT)[1][..., : -streams - 1 : -1]
    strongest = (own.conj().mT @ directions).swapaxes(2, 3).reshape(subbands, cells, tx, -1)

    rows = links.reshape(subbands, cells, -1, tx)
    nulled = rows.conj().mT @ rows
    diagonal = np.einsum("...ii->...i", nulled)
    diagonal += users * streams + problem["csi_error"] * diagonal.mean(axis=-1, keepdims=True)
    beams = np.linalg.solve(nulled, strongest)
    beams /= np.linalg.norm(beams, axis=-2, keepdims=True)
    busiest = np.linalg.norm(beams, axis=-1).max(axis=-1)[..., None, None]
    beams *= real(problem["antenna_power"] ** 0.5) / busiest
    return beams.reshape(subbands, cells, tx, users, streams).swapaxes(2, 3)
