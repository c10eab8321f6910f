"""What a vector autoregression implies. Its coefficients are `slopes`, [B_1 ... B_L], p by Lp.

The state stacks the last L occasions, and follows a VAR of one lag with the companion matrix.
Functions take stacks of `slopes` too, in leading dimensions.
"""

import numpy as np

from robustggm._typing import Array

# A root nearer to 1 makes the stationary variance explode, and no sample can tell it from 1.
LARGEST_ROOT = 0.98
LONGEST_MEMORY = 400  # steps; LARGEST_ROOT to this power is 0.0003
_DOUBLINGS = 10  # they sum 1024 terms of a series in the square of the root


def transposed(matrices: Array) -> Array:
    """Return each matrix of a stack, transposed."""
    return np.swapaxes(matrices, -1, -2)


def as_coefs(slopes: Array) -> Array:
    """Return the slopes shaped (lag, target, source)."""
    p = len(slopes)
    return slopes.reshape(p, slopes.shape[1] // p, p).transpose(1, 0, 2)


def companion(slopes: Array) -> Array:
    """Return the matrix A that carries the state one step on."""
    p, size = slopes.shape[-2:]
    shift = np.eye(size - p, size)
    return np.concatenate([slopes, np.broadcast_to(shift, (*slopes.shape[:-2], *shift.shape))], -2)


def largest_root(slopes: Array) -> float:
    """Return the spectral radius of the companion matrix. The process is stationary below 1."""
    return float(np.abs(np.linalg.eigvals(companion(slopes))).max()) if slopes.size else 0.0


def stabilized(slopes: Array) -> Array:
    """Return the slopes, with all roots shrunk alike if the largest is above `LARGEST_ROOT`."""
    p, size = slopes.shape
    shrinkage = LARGEST_ROOT / max(largest_root(slopes), LARGEST_ROOT)
    return slopes * shrinkage ** (1 + np.arange(size) // p)


def state_covariance(slopes: Array, innovations: Array) -> Array:
    """Solve G = A G A' + Sigma, padded with zeros, by doubling the terms of its series."""
    p = slopes.shape[-2]
    power = companion(slopes)
    covariance = np.zeros_like(power)
    covariance[..., :p, :p] = innovations
    for _ in range(_DOUBLINGS):
        covariance = covariance + power @ covariance @ transposed(power)
        power = power @ power
        if np.abs(power).max() < 1e-8:
            break
    return covariance


def power_series(matrix: Array, weights: Array) -> Array:
    """Return the sum of weights[d] times the matrix to the power d."""
    power = np.broadcast_to(np.eye(matrix.shape[-1]), matrix.shape)
    total = np.zeros_like(matrix)
    for weight in weights:
        total += weight * power
        power = power @ matrix
        if np.abs(power).max() < 1e-10:
            break
    return total


def forecast_variances(slopes: Array, innovations: Array, steps: int) -> Array:
    """Return the variance of each variable's error of prediction, 1 to `steps` steps ahead."""
    p = len(innovations)
    if slopes.size == 0:
        return np.tile(innovations.diagonal(), (steps, 1))
    transition = companion(slopes)
    covariance = np.zeros_like(transition)
    variances = np.empty((steps, p))
    for step in range(steps):
        covariance = transition @ covariance @ transition.T
        covariance[:p, :p] += innovations
        variances[step] = covariance.diagonal()[:p]
    return variances
