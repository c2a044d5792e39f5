"""Transmit updates. A method is a function from a curvature and a state to a step."""

from functools import partial

from snfp._interface.fields import Options
from snfp._method.network import Network
from snfp._method.task import kept_rank
from snfp._method.updates.auto import auto_step
from snfp._method.updates.baselines import direct_step, evd_step
from snfp._method.updates.exact import exact_step
from snfp._method.updates.limited import limited_step
from snfp._method.updates.spectral import spectral_step
from snfp._method.updates.step import EXACT, Update


def update_for(options: Options, network: Network) -> Update:
    rank = kept_rank(options, network.tx, network.weights.shape[-1] * network.streams)
    tracked = options.eigensolver == "subspace"
    if network.limits is not None:
        return partial(limited_step, rank=rank, tracked=tracked)
    if rank != EXACT:
        return partial(spectral_step, rank=rank, tracked=tracked)
    if (options.method, options.rank) == ("spectral_nfp", "auto"):
        return partial(auto_step, target_ratio=options.target_ratio, tracked=tracked)
    return {"wmmse_evd": evd_step, "wmmse_direct": direct_step}.get(options.method, exact_step)
