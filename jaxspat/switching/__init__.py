"""Markov-switching spatio-temporal log-ARCH (Khoo et al. 2023), as pure functions of arrays."""

from jaxspat.switching.core import loglik, prepare
from jaxspat.switching.estimation import estimate
from jaxspat.switching.simulation import simulate

__all__ = ["estimate", "loglik", "prepare", "simulate"]
