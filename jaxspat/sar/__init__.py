"""The SAR with several weight matrices (Wied 2013), as pure functions of arrays."""

from jaxspat.sar.core import estimate, loglik, simulate
from jaxspat.sar.gmm import cusum
from jaxspat.sar.moments import prepare

__all__ = ["cusum", "estimate", "loglik", "prepare", "simulate"]
