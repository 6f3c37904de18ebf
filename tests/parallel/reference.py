"""The paper's formulas, transcribed densely, and small problems to try them on."""

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from helpers import randn
from scipy.sparse.linalg import spsolve


def nearly_dependent(m=12, n=20, k=3, eps=1e-2, seed=0):
    """A matrix whose rows `marked` are mixes of the others, up to eps."""
    rng = np.random.default_rng(seed)
    A = randn(rng, m, n) * (rng.random((m, n)) < 0.4) + 3 * np.eye(m, n)
    marked = np.sort(rng.choice(m, k, replace=False))
    others = np.setdiff1d(range(m), marked)
    A[marked] = randn(rng, k, m - k) @ A[others] / 3 + eps * randn(rng, k, n)
    return A, marked


def laplacian(g, shift=0.0):
    """The Neumann Laplacian on a g by g grid."""
    D = sp.diags([-1.0, 1.0], [0, 1], shape=(g - 1, g))
    return sp.csr_matrix(sp.kronsum(D.T @ D, D.T @ D) + shift * sp.identity(g * g))


def dual_kernel(A, marked):
    return la.null_space(np.delete(A, marked, axis=0) @ A.conj().T)


def points(size):
    return [np.eye(size)[:, [i]] for i in range(size)]


def visit(G, spaces, omega, f, y):
    """Successive subspace correction of G y = f."""
    for S in spaces:
        y = y + omega * S @ np.linalg.pinv(S.conj().T @ G @ S) @ S.conj().T @ (f - G @ y)
    return y


def symmetric_iterator(G, spaces, omega):
    identity = np.eye(len(G))
    return visit(G, spaces + spaces[::-1], omega, identity, 0 * identity)


def kak(A, b, marked, omega, count):
    """Equation (KaK), which needs the solution to project on the approximate kernel."""
    exact = np.linalg.pinv(A) @ b
    Q = la.orth(A.conj().T @ dual_kernel(A, marked))
    x = np.zeros_like(exact)
    for _ in range(count):
        yield x
        for a, beta in zip(A, b, strict=True):
            x = x + omega * (beta - a @ x) / np.vdot(a, a) * a.conj()
        x = x + omega * Q @ Q.conj().T @ (exact - x)


def kacd(G, f, spaces, omega, count):
    y = np.zeros_like(f)
    for _ in range(count):
        yield y
        y = visit(G, spaces, omega, f, y)


def kaacd(G, f, spaces, omega, rho, gamma, count):
    """Algorithm 2."""
    y = v = np.zeros_like(f)
    for _ in range(count):
        yield y
        alpha = (gamma + np.sqrt(gamma**2 + 4 * gamma)) / 2
        z = (y + alpha * v) / (1 + alpha)
        swept = visit(G, spaces + spaces[::-1], omega, f, z)
        v = (gamma * v + rho * alpha * z + alpha * (swept - z)) / (gamma + rho * alpha)
        y = (y + alpha * v) / (1 + alpha)
        gamma = (gamma + rho * alpha) / (1 + alpha)


def pcg(G, f, B, count):
    y, r, p, last = np.zeros_like(f), f, 0, 1
    for _ in range(count):
        yield y
        rho = np.vdot(r, B @ r)
        p, last = B @ r + rho / last * p, rho
        alpha = rho / np.vdot(p, G @ p)
        y, r = y + alpha * p, r - alpha * G @ p


def direct(A, b):
    """Sparse LU, after giving each row the same size."""
    scale = 1 / abs(sp.csr_matrix(A)).max(axis=1).toarray().ravel()
    return spsolve(sp.csc_matrix(sp.diags(scale) @ A), scale * b)
