"""The closed-loop example's baseline: RZF with subbands, CSI error and antenna limits."""

import numpy as np
from sionna_network import ANTENNA_W, BLOCKS, BS, NOISE_W, POWER_W, SERVING, TX, USERS


def rzf(
    h: np.ndarray, streams: np.ndarray, subband: int, csi_error: float, coordinated: bool
) -> np.ndarray:
    """Aim at each user's strongest directions over a subband, and null its whole covariance.

    A BS nulls its own users, or if `coordinated` every user. Its streams have equal power, and it
    is scaled as a whole until its busiest antenna is at the limit: scaling antennas one by one
    would fill the nulls. The channel and the precoder are in Sionna's layouts.
    """
    links = h[0, ..., 0, :].transpose(4, 0, 2, 1, 3).astype(complex)  # (block, user, bs, rx, tx)
    precoder = np.zeros((1, BS, 1, BLOCKS, TX, USERS // BS * streams.max()), complex)
    for first in range(0, BLOCKS, subband):
        group = links[first : first + subband]
        covariances = (group.conj().mT @ group).mean(axis=0)
        for bs in range(BS):
            own = bs == SERVING
            nulled = covariances[own | coordinated, bs].sum(axis=0)
            loading = streams[own].sum() * NOISE_W / POWER_W + csi_error * nulled.trace().real / TX
            strongest = np.linalg.eigh(covariances[own, bs])[1][..., ::-1][..., : streams.max()]
            beams = np.linalg.solve(nulled + loading * np.eye(TX), np.hstack(strongest))
            used = np.arange(streams.max()) < streams[own, None]
            beams *= used.ravel() / np.linalg.norm(beams, axis=0)
            beams *= np.sqrt(ANTENNA_W) / np.linalg.norm(beams, axis=1).max()
            precoder[0, bs, 0, first : first + subband] = beams
    return precoder
