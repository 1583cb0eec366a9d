"""The spectrum at zero frequency, averaged over the models by their evidence.

The mean power d of a band with 2a degrees of freedom is a gamma variable. As a function of
t = (expected power)^(-1/3) its log likelihood is very nearly -(9a/2) (t d^(1/3) - 1)^2. Each
model makes t linear in its scale and in two small shifts of its shape, so that its evidence and
its estimate follow from one weighted linear fit.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from xblock.kernels import compiled
from xblock.stats.spectral.linear_fit import solve
from xblock.stats.spectral.models import PRIOR, spectral_models

#: No real spectrum follows a model exactly, so no band counts for more than this.
_MAX_DOF = 2000
# The interval uses a tempered prior, which trusts the tuning less: the prior to this power, with
# these extra log weights on the features of weak slow tails.
_TEMPERING = 0.65
_SLOW_TAIL_WEIGHT = {"tail": 1.0, "tail corner": 0.6}
# Fits at a time. Many more would leave the cache and let BLAS start threads; with fewer, our own
# threads would spend their time handing the interpreter to each other.
_BATCH = 2**15
_MIN_LOG_EVIDENCE = (
    -200.0
)  # below the best; much lower would give subnormal numbers, which are slow
_UPPER_TRIANGLE = (0, 0), (0, 1), (0, 2), (1, 1), (1, 2), (2, 2)


class Posterior(NamedTuple):
    """The mean and the variance of the logarithm of the spectrum at zero frequency."""

    mean: np.ndarray
    variance: np.ndarray


class _Design(NamedTuple):
    basis: np.ndarray
    products: np.ndarray
    covers: np.ndarray
    at_zero: np.ndarray
    averages: np.ndarray  # columns: prior, tempered prior, prior * ln(correlation time)


@lru_cache(maxsize=64)
def _design(octaves: int, size: int, reach: int) -> _Design:
    log_power, slopes, covers, features = found = spectral_models(octaves, size, reach)
    root = np.exp(-log_power / 3) * covers
    basis = np.array([root, *(-root * slopes / 3)])
    products = np.array([basis[i] * basis[j] for i, j in _UPPER_TRIANGLE])
    weights = [
        (value, _TEMPERING * value + _SLOW_TAIL_WEIGHT.get(name, 0))
        for name, value in PRIOR.items()
    ]
    logs = features.T @ np.array(weights)
    priors = np.exp(logs - logs.max(axis=0))
    averages = np.column_stack([priors, priors[:, 0] * np.log(found.correlation_time())])
    return _Design(basis, products, covers * 1.0, np.array([log_power[0], *slopes[:, 0]]), averages)


class _Equations(NamedTuple):
    """The normal equations of every cell and model, and what depends on the dof alone."""

    b: np.ndarray  # (3, cell, model)
    g: np.ndarray  # (6, cell, model)
    constant: np.ndarray  # (cell or 1, model): the log evidence before the fit
    scale_variance: np.ndarray  # (cell or 1, model): what the scale adds to that of ln S(0)


def _equations(
    power: np.ndarray, dof: np.ndarray, design: _Design, step: int
) -> Iterator[_Equations]:
    """Yield the equations of `step` cells at a time, each valid only until the next."""
    a = dof / (1 + dof / _MAX_DOF) / 2
    root = np.cbrt(power)
    linear = 9 * a * root
    quadratic = linear * root
    # ln(a^a e^-a / Gamma(a)) by Stirling's series: the height of each band's likelihood.
    height = np.where(a > 0, np.log(np.maximum(a, 0.1) / (2 * np.pi)) / 2 - 1 / (12 * a + 0.5), 0)
    per_band, alike = np.array([a, height - 4.5 * a]), len(dof) == 1 or (dof == dof[0]).all()
    out = np.empty((9, min(step, len(power)), design.covers.shape[1]))
    for start in range(0, len(power), step):
        cells = slice(start, start + step)
        if not alike or start == 0:
            total, constant = per_band[:, slice(1) if alike else cells] @ design.covers
            constant, scale_variance = constant - np.log(total) / 2, 1 / total
        b = np.matmul(linear[cells], design.basis, out=out[:3, : len(linear[cells])])
        g = np.matmul(quadratic[cells], design.products, out=out[3:, : len(linear[cells])])
        yield _Equations(b, g, constant, scale_variance)


def _fit(equations: _Equations, at_zero: np.ndarray) -> tuple[np.ndarray, np.ndarray, Posterior]:
    """Return e and d, such that the evidence is exp(e) / sqrt(d), and the posterior."""
    b, g, constant, scale_variance = equations
    scale, exponent, determinant, mean, variance = solve(b, g, at_zero[1], at_zero[2])
    exponent *= 0.5
    exponent += constant
    mean += at_zero[0] + scale_variance / 2
    mean -= 3 * np.log(scale)
    variance += scale_variance
    return exponent, determinant, Posterior(mean, variance)


def fit_models(
    power: np.ndarray, dof: np.ndarray, size: int, reach: int
) -> tuple[np.ndarray, Posterior]:
    """Return each model's log evidence and posterior, with the axes (cell, model).

    `power` and `dof` have the axes (cell, band), with the bands of `SpectralModels`.
    """
    design = _design(power.shape[1] - 2, size, reach)
    equations = next(_equations(power, dof, design, len(power)))
    exponent, determinant, posterior = _fit(equations, design.at_zero)
    return exponent - np.log(determinant) / 2, posterior


def _moments(equations: _Equations, design: _Design) -> np.ndarray:
    """Sum evidence times 1, ln S(0) and its square over the models: (3, cell, average)."""
    if compiled.in_use():
        from xblock.stats.spectral.loops import moments

        return moments(*equations, design.at_zero, design.averages, _MIN_LOG_EVIDENCE)
    exponent, determinant, (mean, variance) = _fit(equations, design.at_zero)
    exponent -= exponent.max(axis=1, keepdims=True)
    weight = np.exp(np.maximum(exponent, _MIN_LOG_EVIDENCE, out=exponent), out=exponent)
    weight /= np.sqrt(determinant, out=determinant)
    variance += mean * mean
    mean *= weight
    variance *= weight
    return np.array([x @ design.averages for x in (weight, mean, variance)])


def zero_frequency(
    power: np.ndarray, dof: np.ndarray, size: int, reach: int
) -> tuple[Posterior, np.ndarray]:
    """Average over the models; a last axis holds the best and the tempered average.

    Also returns the geometric mean of their `SpectralModels.correlation_time`.
    """
    design = _design(power.shape[1] - 2, size, reach)
    batches = _equations(power, dof, design, max(_BATCH // len(design.averages), 1))
    moments = np.concatenate([_moments(batch, design) for batch in batches], axis=1)
    first, second = moments[1:, :, :2] / moments[0, :, :2]
    return Posterior(first, second - first**2), np.exp(moments[0, :, 2] / moments[0, :, 0])
