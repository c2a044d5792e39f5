"""Transmit updates. A method is a function from a curvature and a state to a step."""

from functools import partial

from snfp._interface.fields import Options
from snfp._method.network import Network
from snfp._method.spaces import Space
from snfp._method.task import DENSE_METHODS, kept_rank
from snfp._method.updates.auto import auto_step
from snfp._method.updates.baselines import direct_step, evd_step
from snfp._method.updates.exact import exact_step
from snfp._method.updates.limited import limited_step
from snfp._method.updates.spectral import spectral_step
from snfp._method.updates.step import EXACT, Update


def takes_priced_steps(options: Options, space: Space) -> bool:
    """Whether the bold step is the priced one. Elsewhere it is the method's own, water-filled.

    For the exact update on one block with one budget, the two are the same.
    """
    network = space.network
    exact = _rank(options, network) == EXACT and options.method not in DENSE_METHODS
    return exact and not space.careful and (network.cells.blocks > 1 or network.limits is not None)


def _rank(options: Options, network: Network) -> int:
    return kept_rank(options, network.tx, network.weights.shape[-1] * network.streams)


def update_for(options: Options, network: Network) -> Update:
    rank = _rank(options, network)
    tracked = options.eigensolver == "subspace"
    if network.limits is not None:
        return partial(limited_step, rank=rank, tracked=tracked)
    if rank != EXACT:
        return partial(spectral_step, rank=rank, tracked=tracked)
    if (options.method, options.rank) == ("spectral_nfp", "auto"):
        return partial(auto_step, target_ratio=options.target_ratio, tracked=tracked)
    return {"wmmse_evd": evd_step, "wmmse_direct": direct_step}.get(options.method, exact_step)
