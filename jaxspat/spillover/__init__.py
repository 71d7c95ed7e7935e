"""GARCH with spillovers from the neighbours' returns, as pure functions of arrays."""

from jaxspat.spillover.core import loglik, prepare
from jaxspat.spillover.estimation import estimate
from jaxspat.spillover.simulation import simulate

__all__ = ["estimate", "loglik", "prepare", "simulate"]
