"""Proportional-fair precoding from a spectral-nfp server inside Sionna, slot after slot.

Needs `pip install torch==2.13.0 sionna-no-rt==2.2.0` and a running `snfp serve`.
"""

import argparse
import uuid
from typing import Any

import numpy as np
import sionna.phy
import torch
from matplotlib.figure import Figure
from scipy.optimize import linear_sum_assignment
from sionna.phy.channel import cir_to_ofdm_channel, subcarrier_frequencies
from sionna.phy.channel.tr38901 import PanelArray, UMi
from sionna.phy.mimo import StreamManagement
from sionna.phy.ofdm import PrecodedChannel, ResourceGrid, RZFPrecodedChannel

from snfp_client import Client
from snfp_client.sionna import precode

BS, USERS, STREAMS = 3, 12, 2
STREAMS_PER_BS = USERS // BS * STREAMS
CARRIER_HZ, SLOT_S, SPEED_M_S = 3.5e9, 0.5e-3, 3 / 3.6
# One 30 kHz subcarrier stands for each of 8 subbands of 2.5 MHz.
SUBBANDS, SUBBAND_HZ, SUBCARRIER_HZ = 8, 2.5e6, 30e3
POWER_W = 10 ** (33 / 10 - 3) * SUBCARRIER_HZ / (SUBBANDS * SUBBAND_HZ)  # 33 dBm a BS
NOISE_W = 10 ** ((-174 + 9) / 10 - 3) * SUBCARRIER_HZ  # 9 dB noise figure
FAIRNESS_SLOTS = 10


class SnfpPrecodedChannel(PrecodedChannel):
    """The effective channel after the service's precoder, warm-started from the last call."""

    def __init__(
        self, grid: ResourceGrid, streams: StreamManagement, client: Client, **kwargs: Any
    ) -> None:
        super().__init__(grid, streams, **kwargs)
        self.client = client
        self.session = f"sionna-{uuid.uuid4()}"
        self.solve_ms: list[float] = []

    def call(
        self,
        h: torch.Tensor,
        tx_power: torch.Tensor,
        h_hat: torch.Tensor | None = None,
        *,
        no: Any,
        weights: Any = 1,
    ) -> torch.Tensor:
        """Each BS spends the sum of `tx_power` over its streams, split as the solver sees fit."""
        budget = tx_power.reshape(*tx_power.shape, *[1] * (5 - tx_power.ndim))
        budget = budget.expand(-1, -1, self._stream_management.num_streams_per_tx, -1, -1)
        result = precode(
            h if h_hat is None else h_hat,
            self._stream_management.rx_tx_association,
            power=budget.sum(dim=2),
            noise=no,
            weights=weights,
            streams=self._stream_management.num_streams_per_rx,
            client=self.client,
            session=self.session,
            max_iterations=10,
            certificate="off",
        )
        self.solve_ms.append(result.solution.timing.solve_ms)
        precoder = torch.as_tensor(result.precoder, dtype=self.cdtype, device=self.device)
        return self.compute_effective_channel(h, precoder)


def draw_channels(slots: int, seed: int) -> torch.Tensor:
    """3GPP UMi: three BSs 200 m apart face a disc of users. The symbol axis counts slots."""
    sionna.phy.config.seed = seed
    rng = np.random.default_rng(seed)
    bearing = 2 * np.pi * np.arange(BS) / BS
    sites = 200 / np.sqrt(3) * np.exp(1j * bearing)
    places = 100 * np.sqrt(rng.random(USERS)) * np.exp(2j * np.pi * rng.random(USERS))
    velocities = SPEED_M_S * np.exp(2j * np.pi * rng.random(USERS))

    def vectors(*columns: Any) -> torch.Tensor:
        return torch.tensor(np.stack(np.broadcast_arrays(*columns), -1)[None], dtype=torch.float32)

    model = UMi(
        CARRIER_HZ,
        "low",
        ut_array=PanelArray(1, 1, "dual", "cross", "omni", CARRIER_HZ),
        bs_array=PanelArray(2, 8, "dual", "cross", "38.901", CARRIER_HZ),
        direction="downlink",
    )
    model.set_topology(
        ut_loc=vectors(places.real, places.imag, 1.5),
        bs_loc=vectors(sites.real, sites.imag, 10),
        ut_orientations=vectors(np.zeros(USERS), 0, 0),
        bs_orientations=vectors(bearing - np.pi, 0.1, 0),
        ut_velocities=vectors(velocities.real, velocities.imag, 0),
        in_state=torch.zeros(1, USERS, dtype=torch.bool),
    )
    gains, delays = model(slots, 1 / SLOT_S)
    return cir_to_ofdm_channel(subcarrier_frequencies(SUBBANDS, SUBBAND_HZ), gains, delays)


def associate(h: torch.Tensor) -> np.ndarray:
    """The strongest links that give every BS as many users, as Sionna's RZF requires."""
    gain = (h.abs() ** 2).mean(dim=(0, 2, 4, 5, 6)).log().numpy(force=True)
    _, seats = linear_sum_assignment(gain.repeat(USERS // BS, axis=1), maximize=True)
    return np.eye(BS, dtype=int)[seats // (USERS // BS)]


def throughput(h_eff: torch.Tensor, association: np.ndarray) -> np.ndarray:
    """Per user, in bit/s/Hz, decoding stream by stream after an LMMSE receiver.

    Sionna 2.2.0's LMMSEPostEqualizationSINR can read below this textbook SINR.
    """
    columns = h_eff[0, ..., 0, :].numpy(force=True).astype(complex) / np.sqrt(NOISE_W)
    columns = np.moveaxis(columns, -1, 1).reshape(USERS, SUBBANDS, -1, BS * STREAMS_PER_BS)
    by_bs = np.argsort(association.argmax(axis=1), kind="stable")
    rates = np.zeros(USERS)
    for stream, user in enumerate(by_bs.repeat(STREAMS)):
        wanted, others = columns[user, ..., stream, None], np.delete(columns[user], stream, -1)
        covariance = others @ others.conj().mT + np.eye(others.shape[1])
        sinr = (wanted.conj().mT @ np.linalg.solve(covariance, wanted)).real
        rates[user] += np.log2(1 + sinr).mean()
    return rates


def simulate(client: Client, slots: int, delay: int, seed: int) -> dict[str, np.ndarray]:
    """Throughput per slot and user of both precoders, which know the channel `delay` slots late."""
    channels = draw_channels(slots + delay, seed)
    association = associate(channels)
    grid = ResourceGrid(1, SUBBANDS, SUBBAND_HZ, num_tx=BS, num_streams_per_tx=STREAMS_PER_BS)
    streams = StreamManagement(association, STREAMS_PER_BS)
    ours, rzf = SnfpPrecodedChannel(grid, streams, client), RZFPrecodedChannel(grid, streams)
    tx_power = torch.full((1, BS, STREAMS_PER_BS), POWER_W / STREAMS_PER_BS, device=channels.device)

    rates = {"spectral-nfp": np.zeros((slots, USERS)), "RZF": np.zeros((slots, USERS))}
    average = np.ones(USERS)
    for slot in range(slots):
        known, h = channels[..., [slot], :], channels[..., [slot + delay], :]
        h_eff = ours(h, tx_power, known, no=NOISE_W, weights=1 / average)
        rates["spectral-nfp"][slot] = throughput(h_eff, association)
        average += (rates["spectral-nfp"][slot] - average) / FAIRNESS_SLOTS
        h_eff = rzf(h, tx_power, known, alpha=STREAMS_PER_BS * NOISE_W / POWER_W)
        rates["RZF"][slot] = throughput(h_eff, association)
    client.drop_session(ours.session)
    print(f"median solve: {np.median(ours.solve_ms):.0f} ms a slot of {SUBBANDS} subcarriers")
    return rates


def plot(rates: dict[str, np.ndarray], path: str) -> None:
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    by_slot, by_user = figure.subplots(1, 2)
    for shift, (name, values) in zip((-0.2, 0.2), rates.items(), strict=True):
        by_slot.plot(values.sum(axis=1), label=name)
        by_user.bar(np.arange(USERS) + shift, values.mean(axis=0), 0.4)
    by_slot.set(xlabel="slot", ylabel="network throughput (bit/s/Hz)", ylim=(0, None))
    by_user.set(xlabel="user", ylabel="mean throughput (bit/s/Hz)", xticks=range(USERS))
    by_slot.legend(loc="lower right")
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--url", default="http://127.0.0.1:8000")
    parser.add_argument("--slots", type=int, default=100)
    parser.add_argument("--delay", type=int, default=0, help="age of the CSI, in slots")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--plot", default="sionna_closed_loop.png")
    arguments = parser.parse_args()
    with Client(arguments.url) as client:
        rates = simulate(client, arguments.slots, arguments.delay, arguments.seed)
    for name, values in rates.items():
        mean = values.mean(axis=0)
        print(f"{name}: network {mean.sum():.1f}, weakest user {mean.min():.2f} bit/s/Hz")
    plot(rates, arguments.plot)


if __name__ == "__main__":
    main()
