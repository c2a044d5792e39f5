"""Throughput in Sionna with subbands, delayed CSI and antenna limits: spectral-nfp beside RZF.

Needs `pip install torch==2.13.0 sionna-no-rt==2.2.0` and a running `snfp serve`.
"""

import argparse
import uuid
from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.figure import Figure
from sionna.sys import PHYAbstraction
from sionna_network import (
    ANTENNA_W,
    BLOCKS,
    BS,
    NOISE_W,
    POWER_W,
    SERVING,
    USERS,
    Links,
    draw_channels,
    lmmse_sinr,
)
from sionna_rzf import rzf

from snfp_client import Client
from snfp_client.sionna import precode

WARM_UP_SLOTS, FAIRNESS_SLOTS = 20, 50
LEAST_SINR = 10 ** (-5 / 10)  # about what the lowest MCS needs

# From the known channel, each user's streams and its weight to a precoder in Sionna's layout.
Precoder = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]


def precoders(client: Client, session: str, subband: int, csi_error: float) -> dict[str, Precoder]:
    def ours(objective: str, h: np.ndarray, streams: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return precode(
            h,
            np.eye(BS)[SERVING],
            power=POWER_W,
            noise=NOISE_W,
            objective=objective,
            weights=weights if objective == "sum_rate" else 1,
            streams=streams,
            subband=subband,
            csi_error=csi_error,
            antenna_power=ANTENNA_W,
            client=client,
            session=f"{session}-{objective}",
            max_iterations=10,
            certificate="off",
        ).precoder

    return {
        "sum rate, weights 1 / average": partial(ours, "sum_rate"),
        "proportional_fair": partial(ours, "proportional_fair"),
        "RZF, coordinated": lambda h, streams, _: rzf(h, streams, subband, csi_error, True),
        "RZF, cell by cell": lambda h, streams, _: rzf(h, streams, subband, csi_error, False),
    }


def choose_streams(precoder: Precoder, known: np.ndarray) -> np.ndarray:
    """Two streams share an MCS, which the weaker sets. Take one where it alone carries more."""
    sinr = lmmse_sinr(known, precoder(known, np.full(USERS, 2), np.ones(USERS)))
    weaker, stronger = np.log2(1 + np.sort(sinr)).mean(axis=0).T
    return np.where(2 * weaker > stronger, 2, 1)


def schedule(precoder: np.ndarray, known: np.ndarray, subband: int) -> np.ndarray:
    """Silence a stream on the subbands where it is too weak to decode, or it spoils its block."""
    expected = lmmse_sinr(known, precoder).reshape(BLOCKS, BS, -1)
    used = np.zeros(expected.shape, bool)
    for first in range(0, BLOCKS, subband):
        used[first : first + subband] = expected[first : first + subband].mean(axis=0) > LEAST_SINR
    return precoder * used.swapaxes(0, 1)[None, :, None, :, None]


def simulate(
    precoder: Precoder, channels: np.ndarray, links: Links, delay: int, subband: int
) -> np.ndarray:
    """Mbit/s per slot and user, for a precoder that knows the channel `delay` slots late."""
    streams = choose_streams(precoder, channels[..., :1, :])
    rates = np.zeros((channels.shape[-2] - delay, USERS))
    average = np.full(USERS, 100.0)
    for slot in range(len(rates)):
        known, h = channels[..., [slot], :], channels[..., [slot + delay], :]
        sent = schedule(precoder(known, streams, 1 / average), known, subband)
        rates[slot] = links.send(lmmse_sinr(h, sent))
        average += (rates[slot] - average) / FAIRNESS_SLOTS
    return rates[WARM_UP_SLOTS:]


def plot(rates: dict[str, np.ndarray], path: str) -> None:
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    by_drop, by_user = figure.subplots(1, 2)
    for shift, (name, values) in zip((-0.3, -0.1, 0.1, 0.3), rates.items(), strict=True):
        drops = 1 + np.arange(len(values))
        by_drop.bar(drops + shift, values.sum(axis=1), 0.2, label=name)
        by_user.ecdf(values.ravel())
    by_drop.set(xlabel="drop", ylabel="network throughput (Mbit/s)", xticks=drops)
    by_user.set(xlabel="user throughput (Mbit/s)", ylabel="share of users below")
    figure.legend(loc="outside lower center", ncols=len(rates), frameon=False)
    figure.savefig(path, dpi=100)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--url", default="http://127.0.0.1:8000")
    parser.add_argument("--drops", type=int, default=4)
    parser.add_argument("--slots", type=int, default=100, help="of a drop, after its warm-up")
    parser.add_argument("--subband", type=int, default=4, help="resource blocks to a precoder")
    parser.add_argument("--delay", type=int, default=4, help="age of the CSI, in slots")
    parser.add_argument("--csi-error", type=float, default=0, help="for every precoder to assume")
    parser.add_argument("--seed", type=int, default=1, help="of the first drop")
    parser.add_argument("--plot", default="sionna_closed_loop.png")
    arguments = parser.parse_args()
    if min(arguments.drops, arguments.slots, arguments.subband) < 1 or arguments.delay < 0:
        parser.error("--drops, --slots and --subband must be 1 or more, and --delay 0 or more")
    if not 0 <= arguments.csi_error < np.inf:
        parser.error("--csi-error must be 0 or more")
    return arguments


def main() -> None:
    arguments = parse_arguments()
    delay, subband, phy = arguments.delay, arguments.subband, PHYAbstraction()
    means: dict[str, list[np.ndarray]] = {}
    with Client(arguments.url) as client:
        for seed in range(arguments.seed, arguments.seed + arguments.drops):
            slots = WARM_UP_SLOTS + arguments.slots + delay
            channels = draw_channels(slots, seed).numpy(force=True)
            session = f"sionna-{uuid.uuid4()}"
            for name, precoder in precoders(client, session, subband, arguments.csi_error).items():
                slot_rates = simulate(precoder, channels, Links(phy), delay, subband)
                means.setdefault(name, []).append(slot_rates.mean(axis=0))
            for objective in ("sum_rate", "proportional_fair"):
                client.drop_session(f"{session}-{objective}")
    rates = {name: np.array(rows) for name, rows in means.items()}  # (drop, user)
    for name, values in rates.items():
        geometric = (values.prod(axis=1) ** (1 / USERS)).mean()
        print(
            f"{name}: network {values.sum(axis=1).mean():.0f} Mbit/s,"
            f" geometric mean {geometric:.1f}, median user {np.median(values):.1f},"
            f" weakest user {values.min(axis=1).mean():.1f}"
        )
    plot(rates, arguments.plot)


if __name__ == "__main__":
    main()
