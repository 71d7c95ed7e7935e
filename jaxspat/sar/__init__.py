"""The SAR with several weight matrices (Wied 2013), as pure functions of arrays."""

from jaxspat.sar.core import estimate, loglik, prepare, simulate
from jaxspat.sar.gmm import cusum

__all__ = ["cusum", "estimate", "loglik", "prepare", "simulate"]
