"""Builders of spatial weights. They row-standardise unless `standardize=False`."""

from jaxspat.weights.contiguity import polygons
from jaxspat.weights.correlation import correlation_knn
from jaxspat.weights.files import read
from jaxspat.weights.periods import by_period
from jaxspat.weights.piccolo import piccolo_knn
from jaxspat.weights.points import (
    distance_band,
    distance_bands,
    distances,
    inverse_distance,
    knn,
    oriented,
)
from jaxspat.weights.structures import by_group, complete, groups, lattice, shift

__all__ = [
    "by_group",
    "by_period",
    "complete",
    "correlation_knn",
    "distance_band",
    "distance_bands",
    "distances",
    "groups",
    "inverse_distance",
    "knn",
    "lattice",
    "oriented",
    "piccolo_knn",
    "polygons",
    "read",
    "shift",
]
