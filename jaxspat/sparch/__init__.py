"""Spatial ARCH (Otto, Schmid and Garthoff 2018), as pure functions of arrays."""

from jaxspat.sparch.core import loglik
from jaxspat.sparch.estimation import estimate
from jaxspat.sparch.simulation import simulate
from jaxspat.sparch.stats import prepare

__all__ = ["estimate", "loglik", "prepare", "simulate"]
