"""An independent climb by L-BFGS, on one subband in the form of `radio_reference`."""

import numpy as np
from scipy.optimize import minimize

from tests.solver.radio_reference import error_variances


def wsr_and_gradient(problem, beamformers):
    """The mean over the blocks, as log det(all that is heard) - log det(all but the signal)."""
    csi, serving = problem["csi"], problem["serving"]
    blocks, users, bs, rx, _ = csi.shape
    weights = np.broadcast_to(problem.get("weights", 1.0), (blocks, users)) / blocks / np.log(2)
    variances, links = error_variances(problem), csi[:, :, serving]
    used = np.bincount(serving, (abs(beamformers) ** 2).sum(axis=(1, 2)), bs)
    noise = (problem.get("noise", 1) + variances @ used)[..., None, None] * np.eye(rx)
    wsr, gradient = 0, 0
    for sign, counted in (1, np.ones((users, users))), (-1, 1 - np.eye(users)):
        heard = links @ beamformers * counted[..., None, None]
        covariance = noise + (heard @ heard.conj().mT).sum(axis=2)
        price = sign * weights[..., None, None] * np.linalg.inv(covariance)
        wsr += sign * (weights * np.linalg.slogdet(covariance)[1]).sum()
        ridge = np.einsum("bus,buii->s", variances, price).real[serving, None, None]
        gradient += 2 * ((links.conj().mT @ price[:, :, None] @ heard).sum((0, 1)))
        gradient += 2 * ridge * beamformers
    return wsr, gradient


def climb(problem, beamformers, iterations=200):
    """The WSR reached. A group of antennas has a direction, and an amplitude up to its limit."""
    serving, (bs, _, tx) = problem["serving"], problem["csi"].shape[2:]
    power = np.broadcast_to(problem["power"], bs)
    limits = problem.get("antenna_power", power[:, None])
    limits = np.broadcast_to(limits, (bs, np.shape(limits)[-1]))
    shape = (len(serving), limits.shape[1], tx // limits.shape[1], -1)
    owns = (np.arange(bs)[:, None] == serving).astype(float)

    def by_group(left, right):
        return owns @ (left.conj() * right).real.sum(axis=(2, 3))

    def spread(values):
        return values[serving][..., None, None]

    def negated(point):
        amplitudes = point[: limits.size].reshape(limits.shape) * np.sqrt(limits)
        free = point[limits.size :].view(complex).reshape(shape)
        lengths = np.sqrt(by_group(free, free)) + 1e-150
        units, total = free / spread(lengths), (amplitudes**2).sum(axis=1, keepdims=True) + 1e-300
        shrink = np.sqrt(np.minimum(power[:, None] / total, 1))
        sent = units * spread(amplitudes * shrink)
        wsr, gradient = wsr_and_gradient(problem, sent.reshape(beamformers.shape))
        gradient = gradient.reshape(shape)
        outward = by_group(units, gradient)
        turning = (gradient - units * spread(outward)) * spread(amplitudes * shrink / lengths)
        outward -= (shrink < 1) * amplitudes * (amplitudes * outward).sum(1, keepdims=True) / total
        slopes = (outward * shrink * np.sqrt(limits)).ravel(), turning.ravel().view(float)
        return -wsr, -np.concatenate(slopes)

    start = beamformers.reshape(shape)
    lengths = np.sqrt(by_group(start, start))
    amplitudes = np.minimum(lengths / np.sqrt(limits), 1).ravel()
    first = np.concatenate([amplitudes, (start / spread(lengths + 1e-150)).ravel().view(float)])
    bounds = [(0, 1)] * limits.size + [(None, None)] * (len(first) - limits.size)
    options = {"maxiter": iterations, "ftol": 1e-9}
    return -minimize(
        negated, first, jac=True, method="L-BFGS-B", bounds=bounds, options=options
    ).fun
