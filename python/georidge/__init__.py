"""Forecasts, smooths and optimises on curved spaces."""

from ._curve_objects import Curve, CurvePrior, FitGradients, Spline
from ._curves import fit, smooth, smooth_report
from ._embedded import Embedded
from ._forecaster import Forecaster
from ._geometry import Manifold, manifold
from ._native import GeoridgeError, GeoridgeWarning, __version__
from ._optimise import Minima, gradcheck, least_squares, minimise
from ._reading import load_storms, read
from ._report import Report

__all__ = [
    "Curve",
    "CurvePrior",
    "Embedded",
    "FitGradients",
    "Forecaster",
    "GeoridgeError",
    "GeoridgeWarning",
    "Manifold",
    "Minima",
    "Report",
    "Spline",
    "__version__",
    "fit",
    "gradcheck",
    "least_squares",
    "load_storms",
    "manifold",
    "minimise",
    "read",
    "smooth",
    "smooth_report",
]
