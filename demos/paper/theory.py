"""The quantities of the paper's analysis, by dense linear algebra."""

from __future__ import annotations

import math

import numpy as np
from numpy.linalg import norm
from scipy.linalg import null_space, orth, subspace_angles, svdvals

from .problems import Array, Family


def deltas(A: Array) -> tuple[float, float]:
    """delta_min and delta_max: the extreme nonzero eigenvalues of A^T D^-1 A."""
    sigma = svdvals(A / norm(A, axis=1, keepdims=True))
    return float(sigma[sigma > 1e-13 * sigma[0]][-1] ** 2), float(sigma[0] ** 2)


def omega_limit(A: Array) -> float:
    """The end of the range of relaxations that the convergence theorem covers."""
    return 2 / (1 + deltas(A)[1])


def dual_kernel(A: Array, dependent: list[int]) -> Array:
    """An orthonormal basis of the approximate dual kernel, ker(A_0 A^T)."""
    return null_space(np.delete(A, dependent, axis=0) @ A.T)


def kernel(A: Array, dependent: list[int]) -> Array:
    """An orthonormal basis of the approximate kernel: the part of row(A) that A_0 annihilates."""
    return orth(A.T @ dual_kernel(A, dependent))


def exact_rate(A: Array, dependent: list[int], omega: float) -> float:
    """1 - |I - B_kak|^2 on row(A), which is the least eigenvalue of SymKaCD times A A^T."""
    error = orth(A.T)
    for Q in (*(row[:, None] / norm(row) for row in A), kernel(A, dependent)):
        error -= omega * Q @ (Q.T @ error)
    return float(1 - norm(error, 2) ** 2)


def largest_angle(U: Array, W: Array) -> float:
    """The largest canonical angle between two column spaces."""
    return float(subspace_angles(U, W).max())


def quantities(family: Family, epsilon: float, omega: float) -> dict[str, float]:
    """The lower bounds on the rate and their ingredients, under the paper's names.

    The constants eta_0, eta_1 and C_2, which the paper takes over an interval, come from its two
    ends here: 0 and this epsilon.
    """
    A, limit, rows = family.matrix(epsilon), family.matrix(0.0), family.dependent
    A0, limit0 = np.delete(A, rows, axis=0), np.delete(limit, rows, axis=0)
    A1, limit1 = A[rows], limit[rows]
    d = (np.vstack([A, limit]) ** 2).sum(axis=1)
    eta0, eta1 = d.min(), d.max()
    delta_min, delta_max = deltas(A)
    levels = math.floor(math.log2(2 * len(A)))

    theta = largest_angle(A0.T, limit0.T)
    beta = max(largest_angle(row[:, None], limit1.T) for row in A1)
    E0, E1, size1 = norm(A0 - limit0, 2), norm(A1 - limit1, 2), norm(limit1, 2)
    lowest0 = svdvals(limit0)[-1] ** 2
    sigma0 = lowest0 * math.cos(theta) ** 2 - E0**2

    scaled = norm(A / d[: len(A), None], 2)
    C0 = 4 * omega * (2 - omega * (1 + delta_max))
    C0 /= (2 + omega * levels * delta_max + 2 * omega * scaled) ** 2
    C1 = E1**2 + 2 * size1 * E1 + E0 * size1 * norm(limit1 @ np.linalg.pinv(limit0), 2)
    ratio = max(norm(A, 2), norm(limit, 2)) ** 2 / eta0
    rho0 = omega * (2 - omega * (1 + ratio)) * min(2 * eta1, lowest0)
    rho0 /= eta1 * (2 + omega * levels * ratio + 2 * omega * math.sqrt(ratio)) ** 2
    return {
        "δmax": delta_max,
        "δmin": delta_min,
        "angle θ₁": theta,
        "angle β": beta,
        "ω": omega,
        "ρ₀(ω)": rho0,
        "bound ρ(ε,ω)": C0 * (min(1, sigma0 / eta1) - C1 / eta0),
    }
