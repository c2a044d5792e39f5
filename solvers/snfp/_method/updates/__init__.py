"""Transmit updates. A method is a function from a curvature and a state to a step."""

from functools import partial

from snfp._interface.fields import Options
from snfp._method.network import Network
from snfp._method.updates.auto import auto_step
from snfp._method.updates.baselines import direct_step, evd_step
from snfp._method.updates.exact import exact_step
from snfp._method.updates.spectral import spectral_step
from snfp._method.updates.step import EXACT, Update

# The paper's baselines are defined on the tx x tx curvature, so they never use the Gram space.
DENSE_METHODS = ("wmmse_evd", "wmmse_direct")


def update_for(options: Options, network: Network) -> Update:
    fixed = {"wmmse": exact_step, "wmmse_evd": evd_step, "wmmse_direct": direct_step}
    if options.method in fixed:
        return fixed[options.method]
    tracked = options.eigensolver == "subspace"
    if options.method == "nfp":
        return partial(spectral_step, rank=0, tracked=tracked)
    if isinstance(options.rank, str):
        return partial(auto_step, target_ratio=options.target_ratio, tracked=tracked)
    # L has at most one nonzero eigenvalue per stream; keeping them all is the exact update.
    if options.rank >= min(network.tx - 1, network.weights.shape[-1] * network.streams):
        return exact_step
    return partial(spectral_step, rank=options.rank, tracked=tracked)


def fixed_rank(options: Options) -> int:
    """The rank to report before any step has been taken."""
    if options.method == "nfp":
        return 0
    return (
        options.rank
        if options.method == "spectral_nfp" and isinstance(options.rank, int)
        else EXACT
    )
