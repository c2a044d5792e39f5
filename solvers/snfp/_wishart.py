"""Complex Wishart spectra from the bidiagonal model (Dumitriu and Edelman, 2002).

C C^H, with C of tx x M independent CN(0, 1) entries, has the spectrum of B B^T for a real
bidiagonal B with independent chi entries. A sample costs 2 tx - 1 random numbers whatever M is.
"""

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

_CHUNK_ENTRIES = 2**21
# Geometric bisection over 14 decades: the smallest eigenvalue to a relative 1e-8.
_BRACKET = 1e-14
_BISECTIONS = 32


def spectra(tx: int, total_streams: int, samples: int, rng: np.random.Generator) -> np.ndarray:
    """Eigenvalues of C C^H, largest first: (sample, tx)."""
    diagonal, coupling = _tridiagonals(tx, total_streams, samples, rng)
    if tx == 1:
        return diagonal.T
    pairs = zip(diagonal.T, np.sqrt(coupling.T), strict=True)
    return np.array([eigvalsh_tridiagonal(d, e)[::-1] for d, e in pairs])


def needed_ranks(
    tx: int, total_streams: int, loss: float, samples: int, rng: np.random.Generator
) -> np.ndarray:
    """Per sample, the smallest r with lambda_(r+1) <= (1 + loss) lambda_tx.

    That is the number of eigenvalues above the threshold, so no spectrum is computed.
    """
    chunk = max(1000, _CHUNK_ENTRIES // tx)
    ranks = []
    for done in range(0, samples, chunk):
        diagonal, coupling = _tridiagonals(tx, total_streams, min(chunk, samples - done), rng)
        high = diagonal.min(axis=0)
        low = high * _BRACKET
        for _ in range(_BISECTIONS):
            middle = np.sqrt(low * high)
            passed = _count_above(diagonal, coupling, middle) < tx
            low, high = np.where(passed, low, middle), np.where(passed, middle, high)
        ranks.append(_count_above(diagonal, coupling, (1 + loss) * high))
    return np.minimum(np.concatenate(ranks), tx - 1)


def _tridiagonals(
    tx: int, total_streams: int, samples: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The diagonal (tx, sample) and squared off-diagonal (tx - 1, sample) of B B^T."""
    steps = np.arange(tx, dtype=float)[:, None]
    diagonal = rng.standard_gamma(total_streams - steps, (tx, samples))
    below = rng.standard_gamma(tx - steps[1:], (tx - 1, samples))
    coupling = diagonal[:-1] * below
    diagonal[1:] += below
    return diagonal, coupling


def _count_above(diagonal: np.ndarray, coupling: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """Eigenvalues above `shift`: the positive pivots of T - shift I (Sylvester's inertia)."""
    pivots = diagonal - shift
    # A zero pivot makes the next one infinite, which still counts correctly.
    with np.errstate(divide="ignore", over="ignore"):
        for row, squared in enumerate(coupling):
            pivots[row + 1] -= squared / pivots[row]
    return np.count_nonzero(pivots >= 0, axis=0)
