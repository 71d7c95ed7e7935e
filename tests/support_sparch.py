"""Spatial ARCH written out densely in NumPy."""

import numpy as np


def draw_linear(arch, rng, law=None):
    """xi [n] for alpha = 1 and A = `arch`, drawn again until the process exists."""
    while True:
        e = law(len(arch)) if law else rng.normal(size=len(arch))
        h = np.linalg.solve(np.eye(len(arch)) - arch * e**2, np.ones(len(arch)))
        if (h > 0).all():
            return e * np.sqrt(h)


def draw_log(arch, rng, law=None):
    """xi [n] for alpha = 1 and ln h = alpha + `arch` ln e^2."""
    e = law(arch.shape[0]) if law else rng.normal(size=arch.shape[0])
    return e * np.exp((1 + arch @ np.log(e**2)) / 2)


def dense_loglik(xi, alpha, arch):
    h = alpha + arch @ xi**2
    jacobian = np.linalg.slogdet(np.eye(len(xi)) - arch * xi**2 / h)[1]
    return jacobian - (np.log(2 * np.pi * h) + xi**2 / h).sum() / 2


def finite_hessian(function, x, step=1e-4):
    """The gradient and the Hessian, by central differences."""
    moves = step * np.eye(len(x))

    def slope(at):
        return np.array([function(at + m) - function(at - m) for m in moves]) / (2 * step)

    return slope(x), np.array([slope(x + m) - slope(x - m) for m in moves]) / (2 * step)
