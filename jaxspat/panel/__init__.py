"""The spatial lag panel (Sengupta 2017), as pure functions of arrays."""

from jaxspat.panel.core import loglik
from jaxspat.panel.pure import estimate, prepare, simulate
from jaxspat.panel.scan import sup_lr

__all__ = ["estimate", "loglik", "prepare", "simulate", "sup_lr"]
