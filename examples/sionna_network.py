"""The network of the closed-loop example: its radios, its channel and its receivers."""

from typing import Any

import numpy as np
import sionna.phy
import torch
from scipy.optimize import linear_sum_assignment
from sionna.phy.channel import cir_to_ofdm_channel, subcarrier_frequencies
from sionna.phy.channel.tr38901 import PanelArray, UMi
from sionna.sys import OuterLoopLinkAdaptation, PHYAbstraction

BS, USERS, TX = 3, 12, 32
SERVING = np.arange(USERS) // (USERS // BS)
CARRIER_HZ, SLOT_S, SPEED_M_S = 3.5e9, 0.5e-3, 3 / 3.6
# One 30 kHz subcarrier stands for each of the 51 resource blocks of a 20 MHz carrier.
BLOCKS, BLOCK_SUBCARRIERS, SUBCARRIER_HZ, DATA_SYMBOLS = 51, 12, 30e3, 12
BLOCK_HZ = BLOCK_SUBCARRIERS * SUBCARRIER_HZ
POWER_W = 10 ** (33 / 10 - 3) / (BLOCKS * BLOCK_SUBCARRIERS)  # 33 dBm a BS
ANTENNA_W = POWER_W / TX
NOISE_W = 10 ** ((-174 + 9) / 10 - 3) * SUBCARRIER_HZ  # 9 dB noise figure
PDSCH_256QAM = {"mcs_table_index": 2, "mcs_category": 1}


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
        bs_array=PanelArray(2, TX // 4, "dual", "cross", "38.901", CARRIER_HZ),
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
    frequencies = subcarrier_frequencies(BLOCKS, BLOCK_HZ)
    h = torch.cat([cir_to_ofdm_channel(frequencies, g, delays) for g in gains.split(1, -1)], -2)
    # Users take the strongest links that give every BS as many of them, in the order of SERVING.
    strength = (h.abs() ** 2).mean(dim=(0, 2, 4, 5, 6)).log().numpy(force=True)
    _, seats = linear_sum_assignment(strength[:, SERVING], maximize=True)
    return h[:, np.argsort(seats)]


def lmmse_sinr(h: np.ndarray, precoder: np.ndarray) -> np.ndarray:
    """(block, user, stream) for one slot's channel and precoder, both in Sionna's layouts.

    Sionna 2.2.0's LMMSEPostEqualizationSINR can read below this textbook SINR.
    """
    links = h[0, ..., 0, :].transpose(4, 0, 2, 1, 3).astype(complex) / np.sqrt(NOISE_W)
    heard = links @ precoder[0, :, 0].swapaxes(0, 1)[:, None]  # (block, user, bs, rx, stream)
    heard = heard.swapaxes(2, 3).reshape(BLOCKS, USERS, heard.shape[3], -1)
    covariance = heard @ heard.conj().mT + np.eye(heard.shape[2])
    own = np.einsum("fuxus->fuxs", heard.reshape(*heard.shape[:3], USERS, -1))
    share = (own.conj() * np.linalg.solve(covariance, own)).real.sum(axis=2)
    return share / (1 - share)


class Links:
    """Sionna's link adaptation and PHY abstraction, with one transport block a user and slot."""

    def __init__(self, phy: PHYAbstraction) -> None:
        self.phy = phy
        self.adaptation = OuterLoopLinkAdaptation(phy, USERS, bler_target=0.1)
        self.harq: torch.Tensor | None = None
        self.sinr_eff: torch.Tensor | None = None

    def send(self, sinr: np.ndarray) -> np.ndarray:
        """Each user's decoded Mbit/s in one slot. The MCS follows the last slot's feedback."""
        grid = torch.tensor(sinr, dtype=self.phy.dtype, device=self.phy.device)
        grid = grid.repeat_interleave(BLOCK_SUBCARRIERS, 0).expand(DATA_SYMBOLS, -1, -1, -1)
        allocated = (grid > 0).sum(dim=(0, 1, 3))
        mcs = self.adaptation(allocated, self.harq, self.sinr_eff, **PDSCH_256QAM)
        bits, self.harq, self.sinr_eff, *_ = self.phy(mcs, sinr=grid, **PDSCH_256QAM)
        return bits.numpy(force=True) / SLOT_S / 1e6
