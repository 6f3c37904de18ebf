"""Rough coordinates, as the field whose gradient is most nearly a dilation.

Let T have the symmetric part of each block of the stiffness matrix, and S its trace. For one
isotropic material, x^T T x / x^T S x is largest where grad x is a multiple of the identity: for the
coordinates. Both sum over differences x_j - x_i, so the body is cut from its supports.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ...loops import motions as loops
from ...support import blocks
from ...support.deferred import Array
from ...support.logs import count_products
from ...support.matrices import Owner
from .stiffness import Multigrid, Stiffness

_SMOOTH_FIELDS = 2  # for each dimension, from which the first guess is mixed
_WAVY = 0.05  # the penalty on shorter waves in it, lest the scale change sign along a beam
_STIFF_SPRING = 0.5  # of a block's norm, since a stiff element cut from its support is indefinite
# A Ritz vector with a larger quotient in S, at a unit diagonal, sits on a few nodes.
_ROUGHEST = 0.2
_SMOOTH = 5  # times the least quotient, where changing weights make such vectors likely
_SETTLED = 0.03  # of that eigenvalue, for the squared residual
_STEPS, _MOST_STEPS = 7, 25  # more than the first only place distant supports of one material
_DISTANT = 0.05  # the variance of the supports' places, over that of all nodes
_BASIS = 8  # vectors, before a restart
_INDEPENDENT = 1e-10  # of a Gram matrix


class Rough(NamedTuple):
    coordinates: Array
    lowest: float
    """About the least nonzero eigenvalue of the body's Laplacian, at a unit diagonal."""
    error: float
    """The squared relative error of the gradient, as far as the residual shows it."""


def rough_coordinates(K: Stiffness) -> Rough:
    """By Davidson's method, with a cycle for a Laplacian on each component."""
    with Owner() as own:
        pencil = _Pencil(K, own)
        x, lowest = pencil.first_guess()
        roughest = _SMOOTH * lowest if K.has_contrast else _ROUGHEST
        space, error, added = _SearchSpace(K, pencil, roughest), 1.0, x
        for step in range(_MOST_STEPS):
            if (best := space.extended_by(added)) is None:
                break
            x, residual = best
            if step == _STEPS and (K.has_contrast or not _has_distant_supports(K, x)):
                break
            added = pencil.smoothed(residual)
            error = abs(K.total(np.vdot(added, residual))[0])
            if error < _SETTLED * lowest:
                break
    return Rough(x, lowest, error)


def _has_distant_supports(K: Stiffness, x: Array) -> bool:
    """Where they lie is not corrected later, and an error in it would strain all between them."""
    held = x[K.supported]
    count, body, squares, *sums = K.total(
        len(held), np.vdot(x, x), np.vdot(held, held), *held.sum(0)
    )
    return bool(count * squares - np.dot(sums, sums) > _DISTANT * count**2 * body / K.count)


class _SearchSpace:
    """Fields with their images and Gram matrices. When full, it keeps the last two Ritz vectors."""

    def __init__(self, K: Stiffness, pencil: _Pencil, roughest: float) -> None:
        self._K, self._pencil, self._roughest = K, pencil, roughest
        self._rows = np.empty((3, _BASIS, K.size * K.dim))  # fields, T times them, S times them
        self._grams = np.zeros((3, _BASIS, _BASIS))  # in T, in S and in S's diagonal
        self._mix = np.zeros(0)

    def extended_by(self, field: Array) -> tuple[Array, Array] | None:
        """The best Ritz vector that is smooth, and its residual."""
        K, last, before = self._K, len(self._mix), np.append(self._mix, 0)
        rows, grams = self._rows[:, : last + 1], self._grams[:, : last + 1, : last + 1]
        self._pencil.images(field, *rows[:, last])
        news = rows[1, last], rows[2, last], rows[0, last] * self._pencil.lengths
        grams[:, last] = grams[..., last] = blocks.allsum(
            K.comm, np.array([rows[0] @ v for v in news])
        )
        found = _top_smooth_pair(grams, self._roughest) if K.comm.rank == 0 else np.empty(last + 2)
        K.comm.Bcast(found)  # since processors may round differently
        value, mix = found[0], found[1:]
        if not mix.any():
            return None
        x, of_t, of_s = (mix @ part for part in rows)
        self._mix = mix
        if len(mix) == _BASIS:
            kept = np.array([mix, mix - before * np.sign(mix @ grams[1] @ before)])
            rows[:, :2], grams[:, :2, :2] = kept @ rows, kept @ grams @ kept.T
            self._mix = np.array([1.0, 0.0])
        return x.reshape(-1, K.dim), (of_t - value * of_s).reshape(-1, K.dim)


class _Pencil:
    """T and S, with the stiff parts made nearly soft."""

    def __init__(self, K: Stiffness, own: Owner) -> None:
        self._K, rows, traces = K, K.blocks.rows(), K.traces
        if K.has_contrast:
            held = K.extended(1.0 * (K.supported & (K.level > 1))) > 0
            cut = np.flatnonzero(held[rows] & held[K.blocks.columns])
            traces = traces.copy()
            traces[cut] = np.minimum(traces[cut], -_STIFF_SPRING * K.norms[cut])
        self._springs = traces * K.weights
        # Without its positive couplings, S is semidefinite whatever has been cut or weighted.
        couplings = np.minimum(self._springs, 0)
        self._diagonal = -np.bincount(rows, couplings, K.size).astype(float)
        self.lengths = np.repeat(self._diagonal, K.dim)
        laplacian = K.like(couplings[:, None, None], self._diagonal[:, None, None])
        self._cycle = Multigrid(laplacian, np.ones((K.size, 1)), own)

    def images(self, field: Array, x: Array, of_t: Array, of_s: Array) -> None:
        """Set x to the field, and the others to T x and S x."""
        K, x[:] = self._K, field.ravel()
        loops.pull(K.blocks, K.weights, self._springs, K.extended(field), of_t, of_s)
        count_products(2 * K.blocks.values.size)

    def smoothed(self, loads: Array) -> Array:
        """For loads that sum to zero."""
        return self._K.centred(np.column_stack([self._cycle(load) for load in loads.T]))

    def first_guess(self) -> tuple[Array, float]:
        """The best mix of a few smooth scalars in each component, and `Rough.lowest`."""
        K, dim, diagonal = self._K, self._K.dim, self._diagonal[:, None]
        count = _SMOOTH_FIELDS * dim
        noise = blocks.random(K.comm, K.size, count, seed=0).real
        fields = self.smoothed(K.centred(noise * np.sqrt(diagonal)))
        fields = np.ascontiguousarray(self.smoothed(K.centred(fields * diagonal)))
        forces = np.empty((K.size, count * (dim * dim + 1)))
        loops.pull_scalars(K.blocks, K.weights, self._springs, K.extended(fields), forces)
        count_products(count * K.blocks.values.size)
        grams = blocks.allsum(K.comm, fields.T @ np.hstack([forces, fields * diagonal]))
        found = np.empty(count * dim + 1)
        if K.comm.rank == 0:
            found[:] = _best_mix(
                grams[:, :-count].reshape(count, count, -1), grams[:, -count:], dim
            )
        K.comm.Bcast(found)
        return fields @ found[1:].reshape(count, dim), float(found[0])


def _best_mix(energies: Array, lengths: Array, dim: int) -> Array:
    """The least Ritz value of S, then the mix. `energies` has T's entries and last S's."""
    basis = _orthonormal(lengths)
    values, turn = la.eigh(basis.T @ energies[..., -1] @ basis)
    basis, values = (basis @ turn)[:, values > 0], values[values > 0]
    if not len(values):
        return np.zeros(len(lengths) * dim + 1)
    basis /= np.sqrt(values * (1 + _WAVY * values / values[0]))
    T = np.einsum("ki,klc,lj->ijc", basis, energies[..., :-1], basis)
    T = T.reshape(*T.shape[:2], dim, dim)
    T = (T + T.swapaxes(2, 3)).swapaxes(1, 2).reshape(len(values) * dim, -1)
    return np.append(values[0], basis @ la.eigh(T)[1][:, -1].reshape(-1, dim))


def _top_smooth_pair(grams: Array, roughest: float) -> Array:
    """The largest Ritz value whose vector is smooth, then that vector; or zeros.

    Where weights change or a support was, a few nodes may have a larger quotient than the body.
    """
    T, S, lengths = grams
    basis = _orthonormal(S)
    values, vectors = np.linalg.eigh(basis.T @ T @ basis)
    vectors = basis @ vectors
    smooth = np.flatnonzero(roughest * np.einsum("ik,ij,jk->k", vectors, lengths, vectors) > 1)
    if not len(smooth):
        return np.zeros(len(T) + 1)
    return np.append(values[smooth[-1]], vectors[:, smooth[-1]])


def _orthonormal(gram: Array) -> Array:
    """Mixes of unit length, which leave out what is dependent or has no positive length."""
    scale = blocks.reciprocal(np.sqrt(abs(gram.diagonal())))
    squares, mixes = la.eigh(scale[:, None] * gram * scale)
    kept = squares > _INDEPENDENT
    return scale[:, None] * mixes[:, kept] / np.sqrt(squares[kept])
