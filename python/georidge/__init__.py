"""Forecasts, smooths and optimises on curved spaces."""

from ._curves import fit, smooth
from ._forecaster import Forecaster, read
from ._geometry import Manifold, manifold
from ._native import GeoridgeError, GeoridgeWarning, __version__
from ._optimise import Minima, gradcheck, minimise

__all__ = [
    "Forecaster",
    "GeoridgeError",
    "GeoridgeWarning",
    "Manifold",
    "Minima",
    "__version__",
    "fit",
    "gradcheck",
    "manifold",
    "minimise",
    "read",
    "smooth",
]
