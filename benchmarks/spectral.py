"""Fourier yardstick for the n-species model of Gilad, Shachak & Meron (2007), Eqs. 7-10.

Space: collocation on a periodic grid, fields indexed [field, y, x] in the order b_1..b_n, w, h.
Roots: the variable-width Gaussian is a sum of a few fixed-width ones, so both integrals become
convolutions (the idea of Gilad & von Hardenberg 2006).
Time: semi-implicit BDF2 with one right-hand side per step. Linear diffusion, decay and downhill
advection are implicit; the other stiff terms are held by a constant-coefficient stabiliser that
multiplies a second difference in time, which keeps second order and all steady states.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numba import njit
from numpy.typing import NDArray
from scipy import fft

Array = NDArray[np.float64]
Modes = NDArray[np.complex128]


@dataclass(frozen=True)
class Species:
    eta: float
    gamma: float
    rho: float
    delta: float
    lam: float = 1.0
    mu: float = 1.0
    sigma: float = 1.0
    psi: float = 1.0


@dataclass(frozen=True)
class Model:
    """Eqs. 7-10 on the terrain zeta = slope * x."""

    p: float
    nu: float
    alpha: float
    delta_w: float
    delta_h: float
    species: tuple[Species, ...]
    q: float = 0.05
    f: float = 0.1
    slope: float = 0.0


def kernel_basis(eta: float, b_top: float, terms: int) -> tuple[Array, Array, Array]:
    """Nodes, poles and scales of a rational interpolant in v = (1 + eta b)^2, exact in mass."""
    span = 2 * np.log1p(eta * b_top)
    nodes = np.exp(span * (1 - np.cos(np.pi * (np.arange(terms) + 0.5) / terms)) / 2)
    poles = np.sqrt(nodes[1:] * nodes[:-1])
    scale = [np.prod(v + poles) / np.prod(np.delete(v - nodes, i)) for i, v in enumerate(nodes)]
    return nodes, poles, np.array(scale)


@njit(cache=True, fastmath=True, error_model="numpy")
def _expand(b: Array, eta: float, nodes: Array, poles: Array, scale: Array, smooth_w: Array, seen_w: Array) -> None:
    """Put the root integral of w in seen_w, and overwrite smooth_w[l] with weight_l * b."""
    ny, nx = b.shape
    v, common, weight = np.empty(nx), np.empty(nx), np.empty(nx)
    for j in range(ny):
        for i in range(nx):
            v[i] = (1 + eta * max(b[j, i], 0.0)) ** 2
            common[i], seen_w[j, i] = 1.0, 0.0
        for pole in poles:
            for i in range(nx):
                common[i] *= v[i] + pole
        for i in range(nx):
            common[i] = v[i] / common[i]
        for term in range(nodes.size):
            for i in range(nx):
                weight[i] = scale[term] * common[i]
            for other in range(nodes.size):
                if other != term:
                    for i in range(nx):
                        weight[i] *= v[i] - nodes[other]
            for i in range(nx):
                seen_w[j, i] += weight[i] * smooth_w[term, j, i]
                smooth_w[term, j, i] = weight[i] * b[j, i]


@njit(cache=True, fastmath=True, error_model="numpy")
def _react(
    u: Array,
    growth: Array,
    uptake: Array,
    psi: Array,
    shade: Array,
    p: float,
    alpha: float,
    q: float,
    f: float,
    out: Array,
) -> Array:
    """Fill out with the explicit terms and h^2; return the largest decay rates and largest h."""
    n = psi.size
    top = np.zeros(n + 3)
    for j in range(u.shape[1]):
        for i in range(u.shape[2]):
            cover, sink, w, h = 0.0, uptake[j, i], u[n, j, i], u[n + 1, j, i]
            for s in range(n):
                b = u[s, j, i]
                cover += psi[s] * max(b, 0.0)
                sink -= shade[s] * b
                out[s, j, i] = growth[s, j, i] * b * (1 - b)
                top[s] = max(top[s], growth[s, j, i] * (2 * b - 1))
            rate = alpha * (cover + q * f) / (cover + q)
            out[n, j, i], out[n + 1, j, i] = rate * h - sink * w, p - rate * h
            out[n + 2, j, i] = h * abs(h)
            top[n], top[n + 1], top[n + 2] = max(top[n], sink), max(top[n + 1], rate), max(top[n + 2], h)
    return top


@njit(cache=True, fastmath=True, error_model="numpy")
def _advance(
    now: Modes,
    old: Modes,
    guess: Modes,
    rhs: Modes,
    linear: Modes,
    k2: Array,
    top: Array,
    delta_h: float,
    dt: float,
    ratio: float,
    ahead: float,
) -> None:
    """One BDF2 step, written over old; guess becomes the extrapolation for the next step."""
    last = now.shape[0] - 1
    c0, c1, c2 = (1 + 2 * ratio) / (1 + ratio) / dt, (1 + ratio) / dt, ratio**2 / (1 + ratio) / dt
    for s in range(last + 1):
        spread = delta_h if s == last else 0.0
        for j in range(now.shape[1]):
            for i in range(now.shape[2]):
                hold = 0.8 * (top[s] + 2 * spread * top[-1] * k2[j, i])  # stability needs > 3/4
                force = rhs[s, j, i] - spread * k2[j, i] * rhs[-1, j, i] + hold * guess[s, j, i]
                pivot = c0 + hold - linear[s, j, i]
                new = (c1 * now[s, j, i] - c2 * old[s, j, i] + force) * pivot.conjugate()
                new *= 1 / (pivot.real**2 + pivot.imag**2)
                old[s, j, i], guess[s, j, i] = new, (1 + ahead) * new - ahead * now[s, j, i]


class Solver:
    """The model on an ny-by-nx grid, with `terms` Gaussians for the most plastic root system."""

    def __init__(self, model: Model, nx: int, ny: int, length: float, terms: int, b_top: float = 1.0):
        self.model, self.shape = model, (ny, nx)
        kx = 2 * np.pi * fft.rfftfreq(nx, length / nx)
        self.k2 = kx**2 + (2 * np.pi * fft.fftfreq(ny, length / ny))[:, None] ** 2
        drift = 2j * model.delta_h * model.slope * kx * (2 * np.arange(kx.size) != nx)
        self.linear = np.array(
            [-s.mu - s.delta * self.k2 for s in model.species]
            + [-model.nu - model.delta_w * self.k2, drift + 0 * self.k2]
        )
        # Columns beyond `keep` are damped below 1e-10 by every kernel and are never transformed.
        self.keep = int(np.sum(kx * min(s.sigma for s in model.species) < 6.8))
        counts = [1 if s.eta == 0 else terms if s.eta > 1 else (terms + 2) // 2 for s in model.species]
        self.bases = [kernel_basis(s.eta, b_top, c) for s, c in zip(model.species, counts, strict=True)]
        self.filters = [
            np.exp(np.maximum(-0.5 * s.sigma**2 * v[:, None, None] * self.k2[:, : self.keep], -200))
            for s, (v, _, _) in zip(model.species, self.bases, strict=True)
        ]

    def _to_grid(self, narrow: Modes) -> Array:
        return fft.irfft(fft.ifft(narrow, axis=-2, overwrite_x=True), self.shape[1])

    def roots(self, b: Array, w_hat: Modes) -> tuple[Array, Array]:
        """G_b of every species (Eq. 9) and the sum of G_w over species (Eq. 10)."""
        growth, uptake = np.empty_like(b), 0j
        for i, (s, basis, filters) in enumerate(zip(self.model.species, self.bases, self.filters, strict=True)):
            work = self._to_grid(filters * (self.model.nu * s.lam * w_hat[:, : self.keep]))
            _expand(b[i], s.eta, *basis, work, growth[i])
            parts = fft.fft(fft.rfft(work)[..., : self.keep], axis=-2, overwrite_x=True)
            parts *= filters
            uptake = uptake + s.gamma * parts.sum(axis=0)
        return growth, self._to_grid(uptake)

    def explicit(self, u_hat: Modes) -> tuple[Modes, Array]:
        m, u = self.model, fft.irfft2(u_hat, self.shape)
        psi, shade = np.array([s.psi for s in m.species]), np.array([m.nu * s.rho for s in m.species])
        out = np.empty((len(u) + 1, *self.shape))
        top = _react(u, *self.roots(u[:-2], u_hat[-2]), psi, shade, m.p, m.alpha, m.q, m.f, out)
        return fft.rfft2(out), top

    def run(self, u: Array, t_end: float, dt: float, ramp: float = 5.0) -> Array:
        """Integrate to t_end. Steps grow smoothly towards dt over the first `ramp` time units."""
        span = np.sqrt(t_end * (t_end + 2 * ramp))
        steps = np.diff(np.hypot(np.linspace(0, span, int(np.ceil(span / dt)) + 1), ramp))
        ratios = np.concatenate([[0.0], steps[1:] / steps[:-1], [0.0]])
        now = fft.rfft2(u)
        old, guess = now.copy(), now.copy()
        for i, step in enumerate(steps):
            terms, top = self.explicit(guess)
            _advance(now, old, guess, terms, self.linear, self.k2, top, self.model.delta_h, step, *ratios[i : i + 2])
            now, old = old, now
        return fft.irfft2(now, self.shape)


def sample(u: Array, x: Array, y: Array, length: float) -> Array:
    """The trigonometric interpolant of u on the tensor grid y-by-x."""

    def matrix(points: Array, n: int) -> Array:
        return fft.irfft(np.exp(-2j * np.pi * np.outer(points / length, np.arange(n // 2 + 1))), n)

    return matrix(y, u.shape[-2]) @ u @ matrix(x, u.shape[-1]).T
