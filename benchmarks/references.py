"""ψ in extended precision, by routes that share no code with jaxruin. The claim rate is 1."""

import functools
import itertools
import math
from collections.abc import Callable
from typing import Any

import mpmath as mp
import numpy as np
from scipy import optimize

LONG = np.longdouble
_DAMPING, _TERMS, _AVERAGED = 26, 50, 30
_RAY, _STEP = LONG(0.7), LONG(0.075)


@functools.cache
def _euler() -> tuple[list[Any], list[Any]]:
    """Nodes z and weights w of Euler's algorithm (Abate and Whitt): f(u) = Σ w Re F(z/u) / u."""
    with mp.workdps(40):
        shares = [
            sum(math.comb(_AVERAGED, j) for j in range(k, _AVERAGED + 1)) for k in range(1, _AVERAGED + 1)
        ]
        taper = [mp.mpf(0.5)] + [mp.mpf(1)] * _TERMS + [mp.mpf(share) / 2**_AVERAGED for share in shares]
        nodes = [mp.mpc(_DAMPING / 2, mp.pi * k) for k in range(len(taper))]
        return nodes, [(-1) ** k * mp.exp(_DAMPING / 2) * factor for k, factor in enumerate(taper)]


def log_ruin_from_mgf(mgf: Callable[[Any], Any], mean: Any, limit: Any, loading: float, u: Any) -> np.ndarray:
    """log ψ from an mgf that is finite below `limit`, by Euler's algorithm in 40 digits, shifted by R."""
    with mp.workdps(40):
        premium, low, high = (1 + mp.mpf(loading)) * mean, mp.mpf(0), mp.mpf(limit)
        for _ in range(60):
            middle = (low + high) / 2
            low, high = (middle, high) if mgf(middle) - 1 < premium * middle else (low, middle)

        def transform(s: Any) -> Any:
            return 1 / s - (premium - mean) / (premium * s - 1 + mgf(-s))

        sums = [
            sum(w * transform(z / x - low).real for z, w in zip(*_euler(), strict=True))
            for x in map(float, u)
        ]
        return np.array([float(mp.log(total / x) - low * x) for total, x in zip(sums, u, strict=True)])


@functools.cache
def _ray() -> tuple[np.ndarray, ...]:
    nodes = np.array([LONG(str(z.real)) + 1j * LONG(mp.nstr(z.imag, 25)) for z in _euler()[0]])
    weights = np.array([LONG(mp.nstr(w, 25)) for w in _euler()[1]])
    x = np.exp(np.arange(-480, 2100) * _STEP - 1j * _RAY)
    z = nodes[:, None] * x
    small = np.where(np.abs(z) < 1, z, 0)
    series = functools.reduce(lambda total, k: (total + 1) * -small / k, range(26, 2, -1), 0 * z)
    kernel = np.where(np.abs(z) < 1, small**2 * (1 + series) / 2, np.exp(-z) - 1 + z)
    return nodes, weights, x, kernel * x * _STEP


def ruin_from_density(density: Callable[[Any], Any], mean: float, loading: float, u: Any) -> np.ndarray:
    """ψ from an analytic density, transformed along a ray in the complex plane, in 19 digits."""
    nodes, weights, x, kernel = _ray()
    values = []
    for capital in np.asarray(u, LONG):
        with np.errstate(under="ignore"):
            curved = kernel @ density(capital * x) * capital
        values.append(weights @ (curved / (nodes * (curved + loading * mean * nodes / capital))).real)
    return np.array(values, float)


def _cells(sf: Callable[[Any], Any], step: float, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    t, weights = np.polynomial.legendre.leggauss(6)
    x = (np.arange(count)[:, None] + (t + 1) / 2) * step
    return x, sf(x) * weights * step / 2, (t + 1) / 2


def _product_integration(
    sf: Callable[[Any], Any], beyond: float, loading: float, step: float, count: int
) -> Any:
    """log ψ on a grid, with ψ linear between its points. `beyond` is the stop-loss at the grid's end."""
    _, terms, t = _cells(sf, step, count)
    near, far = (terms @ (1 - t)).astype(LONG), (terms @ t).astype(LONG)
    stop_loss = np.cumsum((near + far)[::-1])[::-1] + beyond
    premium = (1 + LONG(loading)) * stop_loss[0]
    kernel, forcing = (
        (near + np.append(0, far[:-1])) / premium,
        (stop_loss - near / (1 + LONG(loading))) / premium,
    )
    index = np.arange(count, dtype=LONG)
    with np.errstate(divide="ignore"):
        logs = np.log(kernel), np.log(forcing)
    decay = 0.0
    if beyond == 0:
        short = logs[0].astype(float), index.astype(float)
        decay = optimize.brentq(
            lambda r: np.logaddexp.reduce(short[0] + r * short[1]), 0, 50, xtol=0.1 / count
        )
    rate = decay - LONG(7) / count
    spectra = [np.fft.rfft(np.exp(part + rate * index), 4 * count) for part in logs]
    damped = np.fft.irfft(spectra[1] / (1 - spectra[0]))[:count]
    return np.log(np.maximum(damped, LONG(1e-300))) - rate * index


def log_ruin_on_grid(
    sf: Callable[[Any], Any], stop_loss: Callable[[float], float], loading: float, u: Any
) -> Any:
    """log ψ at multiples of 1/4, where all kinks lie, by Romberg's rule on product integration."""
    end = 2.0 ** math.ceil(math.log2(max(np.max(u) + 1, 16)))
    table = [
        _product_integration(sf, stop_loss(end), loading, 1 / n, int(end * n))[np.round(u * n).astype(int)]
        for n in (4, 8, 16, 32, 64)[: 5 if end <= 512 else 4]
    ]
    for order in range(1, len(table)):
        table = [fine + (fine - coarse) / (4**order - 1) for coarse, fine in itertools.pairwise(table)]
    return table[0].astype(float)


def log_cramer_asymptote(sf: Callable[[Any], Any], end: int, loading: float, u: Any) -> np.ndarray:
    """log C − Ru for a law on [0, end] with kinks only at multiples of 1/4."""
    x, terms, _ = _cells(sf, 1 / 16, 16 * end)
    x, terms = x[terms > 0], terms[terms > 0]
    margin = loading * terms.sum()
    rate = optimize.brentq(
        lambda r: terms @ np.expm1(r * x) - margin, 0, 300 / x.max(), xtol=1e-300, rtol=1e-15
    )
    return np.log(margin / (rate * terms @ (x * np.exp(rate * x)))) - rate * u
