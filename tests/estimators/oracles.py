"""Algorithms 1 to 6 of Park and Heath, line for line, with no regard for speed.

Each takes Φ and whitened samples, and returns the support and R̂_g. As in the library, an atom
that was chosen cannot be chosen again.
"""

import numpy as np
from numpy.linalg import pinv
from scipy.linalg import inv, sqrtm


def H(matrix):
    return matrix.conj().T


def whiten(combiners, samples):
    baseband = [inv(sqrtm(W @ H(W))) for W in combiners]
    return (
        np.array([B @ W for B, W in zip(baseband, combiners, strict=True)]),
        np.array([B @ y for B, y in zip(baseband, samples, strict=True)]),
    )


def argmax(score, atoms, S):
    return max((i for i in range(atoms) if i not in S), key=lambda i: score(i).real)


def omp_once(Phi, y, L):
    M, D = Phi.shape
    v, S, g = y, [], np.zeros(D, complex)
    for _ in range(L):
        S.append(argmax(lambda i, v=v: abs(H(Phi[:, i]) @ v), D, S))
        v = (np.eye(M) - Phi[:, S] @ pinv(Phi[:, S])) @ y
    g[S] = pinv(Phi[:, S]) @ y
    return S, g


def omp(Phis, Y, L):
    supports, gains = zip(*(omp_once(P, y, L) for P, y in zip(Phis, Y, strict=True)), strict=True)
    G = np.array(gains).T
    return list(dict.fromkeys(atom for S in supports for atom in S)), G @ H(G) / len(Y)


def somp(Phis, samples, L):
    Phi, Y = Phis[0], samples.T
    (M, D), T = Phi.shape, len(samples)
    V, S, G = Y, [], np.zeros((D, T), complex)
    for _ in range(L):
        S.append(argmax(lambda i, V=V: np.linalg.norm(H(Phi[:, i]) @ V), D, S))
        V = (np.eye(M) - Phi[:, S] @ pinv(Phi[:, S])) @ Y
    G[S] = pinv(Phi[:, S]) @ Y
    return S, G @ H(G) / T


def dsomp(Phis, Y, L):
    T, M, D = Phis.shape
    v, S, G = Y, [], np.zeros((D, T), complex)
    for _ in range(L):
        S.append(
            argmax(lambda i, v=v: sum(abs(H(Phis[t][:, i]) @ v[t]) ** 2 for t in range(T)), D, S)
        )
        v = [(np.eye(M) - Phis[t][:, S] @ pinv(Phis[t][:, S])) @ Y[t] for t in range(T)]
    G[S] = np.array([pinv(Phis[t][:, S]) @ Y[t] for t in range(T)]).T
    return S, G @ H(G) / T


def comp(Phis, samples, L):
    Phi, Y = Phis[0], samples.T
    D, T = Phi.shape[1], len(samples)
    V = Ry = Y @ H(Y) / T
    S, Rg = [], np.zeros((D, D), complex)
    for _ in range(L):
        S.append(argmax(lambda i, V=V: H(Phi[:, i]) @ V @ Phi[:, i], D, S))
        P = Phi[:, S] @ pinv(Phi[:, S])
        V = Ry - P @ Ry @ H(P)
    Rg[np.ix_(S, S)] = pinv(Phi[:, S]) @ Ry @ H(pinv(Phi[:, S]))
    return S, Rg


def dcomp(Phis, Y, L):
    return _dynamic(Phis, [np.outer(y, y.conj()) for y in Y], L)


def wb_dcomp(Phis, Y, L):
    K = Y.shape[2]
    Ry = [sum(np.outer(y[:, k], y[:, k].conj()) for k in range(K)) / K for y in Y]
    return _dynamic(Phis, Ry, L)


def _dynamic(Phis, Ry, L):
    """Algorithms 5 and 6 differ only in the line that sets R̂_y,t."""
    T, _, D = Phis.shape
    V, S, Rg = Ry, [], np.zeros((D, D), complex)
    for _ in range(L):
        S.append(
            argmax(
                lambda i, V=V: sum(H(Phis[t][:, i]) @ V[t] @ Phis[t][:, i] for t in range(T)), D, S
            )
        )
        P = [Phi[:, S] @ pinv(Phi[:, S]) for Phi in Phis]
        V = [Ry[t] - P[t] @ Ry[t] @ H(P[t]) for t in range(T)]
    Rg[np.ix_(S, S)] = (
        sum(pinv(Phis[t][:, S]) @ Ry[t] @ H(pinv(Phis[t][:, S])) for t in range(T)) / T
    )
    return S, Rg
