"""Makes rough coordinates exact, by solving L x = 0 on the rows that are complete.

L has tr(K) I - K^T for each block K of the stiffness matrix, and x^T L x is the summed energy of
the rotations that x would give as coordinates. So L x = 0 holds for any material, and L's near
kernel is the shifts and x itself, which is what its multigrid needs. Next to a support the rows
are incomplete, and the forces of the rough x are accepted there.
"""

from __future__ import annotations

import numpy as np

from ...support.deferred import Array
from ...support.matrices import Owner
from .rough import Rough
from .stiffness import Multigrid, Stiffness, solved_in_steps

# A cycle that has an inexact x as a mode would shrink x away wherever nothing holds it. A Laplacian
# added to the cycle's matrix prevents that, if it has more energy in x than x's errors have.
_MARGIN = 10  # times the squared relative error
_SHIFTS = 1e-8, 0.05  # a smaller one would magnify rounding along x; the larger serves for any x
_SPRINGS = 1e-13  # of the diagonal, lest rounding drive a step along a floating body's x
_STEPS, _ROUNDS = 40, 3  # after so many steps, the cycle is built anew from the better x
# The errors' energy over x's own, in a body that is about as wide as long, by its dimension. In the
# plane L has hinges, which slow the last steps so that they understate the errors.
_COMPACT = {2: 1e-5, 3: 1e-3}
_SLENDERNESS = 2.2  # the power of a body's roundness with which its bending energy falls
_FLOATING = 0.003  # the errors' energy over that of the softest shift of the body
_NULL = 1e-26  # the same over x's own, if that has none: a null vector must be one to rounding


def exact_coordinates(K: Stiffness, rough: Rough) -> tuple[Array, float]:
    """Also the tolerance that was aimed at: the errors' energy over `Stiffness.gradient_energy`."""
    x, error = rough.coordinates, 1.0 if K.has_contrast else rough.error
    roundness = min(rough.lowest * K.count ** (2 / K.dim), 1)
    tolerance = _COMPACT[K.dim] * roundness**_SLENDERNESS
    for _ in range(_ROUNDS):
        with Owner() as own:
            shifts = np.broadcast_to(np.eye(K.dim), (K.size, K.dim, K.dim))
            shift = float(np.clip(_MARGIN * error, *_SHIFTS))
            cycle = Multigrid(K.turned(shift), np.dstack([shifts, x]), own)
            softest = 0 if cycle.summary.nullity else cycle.summary.smallest**2 / rough.lowest
            tolerance = min(tolerance, max(_FLOATING * softest, _NULL) * K.mean_level)
            x, error, steps = _improved(K, cycle, x, tolerance)
        x = K.centred(x)
        if steps < _STEPS:
            break
    return x, tolerance


def _improved(
    K: Stiffness, cycle: Multigrid, start: Array, tolerance: float
) -> tuple[Array, float, int]:
    """By conjugate gradients. Also its squared relative error, and the steps taken."""
    springs = (_SPRINGS * K.diagonal + K.anchors)[:, None]
    steps = solved_in_steps(
        K.comm, lambda p: K.multiply(p) + springs * p, cycle, start, K.defect(start)
    )
    energy, before = K.gradient_energy(start), np.inf
    for step, (x, rho, curvature) in enumerate(steps):
        if not (curvature > 0 and step < _STEPS):
            break
        gain = rho**2 / curvature  # of energy, in this step
        if gain + before < tolerance * energy:
            energy = K.gradient_energy(x)  # x may have shrunk
            if gain + before < tolerance * energy:
                break
        before = gain
    scale = K.mean_level * K.gradient_energy(x)
    return x, abs(rho) / scale if scale else 1.0, step
