import os
import numpy as np

MODE = dict(kind="mix", its=3, gamma=0.0, share=0.5)
MODE.update(eval(os.environ.get("MODE", "{}")))


def fit_covariance(members, probes, own, channel):
    """members (G,K); probes (B,M,G,C); own (B,M); channel (B,M,K,C) -> common (B,G,M,M), scale (B,K,C)"""
    B, M, G, C = probes.shape
    s = np.sqrt(own)
    p = (probes / s[:, :, None, None]).transpose(0, 2, 3, 1).astype(complex)
    u = (channel / s[:, :, None, None]).transpose(0, 2, 3, 1).astype(complex)
    P = np.einsum("bgci,bgcj->bgij", p, p.conj()) / C
    w, v = np.linalg.eigh(P)
    E = (v * np.maximum(w - 1, 1e-3)[..., None, :]) @ v.conj().mT
    size = (abs(u) ** 2).sum(-1) + 1e-9
    shape = (size / size.mean(-1, keepdims=True)) ** -MODE["gamma"]
    back = s[:, None, :, None] * s[:, None, None, :]
    if MODE["kind"] == "diag":
        return E * np.eye(M) * back, 0 * shape
    if MODE["kind"] == "flat":
        return E * back, 0 * shape
    shape = shape / (shape * size).mean(-1, keepdims=True)
    u = u * np.sqrt(shape)[..., None]
    mem = members.astype(float)
    tr = np.einsum("bgii->bg", E).real
    th = (1 - MODE["share"]) * (tr / mem.sum(1)) @ mem / mem.sum(0)
    t0 = np.full((B, G), MODE["share"])
    for _ in range(MODE["its"]):
        R = (
            np.eye(M)
            + (t0[..., None, None] * E)[:, :, None]
            + np.einsum("gk,bk,bkci,bkcj->bgcij", mem, th, u, u.conj(), optimize=True)
        )
        Ri = np.linalg.inv(R)
        z = (Ri @ p[..., None])[..., 0]
        num = np.einsum("gk,bgkc->bk", mem, abs(np.einsum("bkci,bgci->bgkc", u.conj(), z)) ** 2)
        den = np.einsum("gk,bkci,bgcij,bkcj->bk", mem, u.conj(), Ri, u, optimize=True).real
        th = th * num / (den + 1e-30)
        t0 = (
            t0
            * np.einsum("bgci,bgij,bgcj->bg", z.conj(), E, z).real
            / np.einsum("bgcij,bgji->bg", Ri, E).real
        )
    return t0[..., None, None] * E * back, np.sqrt(th[..., None] * shape)
