"""Bézier curves on a manifold, Gaussian priors over them, and smoothing splines, as objects on numpy arrays.

`Curve.fit` is least-squares regression with geodesic distances. With a prior, it is ridge regression. This module
checks shapes and rescales times; the native module does the fitting.

Arrays cross to the native module as bytes. There a point is a flat row of `manifold.columns` *values*. The caller may
use another *notation*, such as square matrices or percentages, and gets points back in the notation that was given.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._geometry import Manifold
from ._native import GeoridgeError, GeoridgeWarning
from ._notation import Floats, floats

Span = tuple[float, float]


def observations(manifold: Manifold, times: Floats, points: ArrayLike, weights: ArrayLike | None) -> list[bytes]:
    """The times, points and weights as the native module takes them. The default weight is 1."""
    values = manifold._points(points)
    point_weights = np.ones(times.shape) if weights is None else np.asarray(weights, dtype=np.float64)
    if times.ndim != 1 or values.shape[:-1] != times.shape or point_weights.shape != times.shape:
        shapes = f"{list(times.shape)}, {list(values.shape[:-1])} and {list(point_weights.shape)}"
        raise GeoridgeError(f"the times, points and weights need one batch of the same length, not {shapes}")
    return [times.tobytes(), values.tobytes(), point_weights.tobytes()]


def at_times(operation: Callable[[bytes], bytes], times: ArrayLike, width: int) -> Floats:
    """Calls a native operation that gives `width` numbers per time. The result has shape `[*times.shape, width]`."""
    given = np.asarray(times, dtype=np.float64)
    if given.size == 0:
        return np.empty((*given.shape, width))
    return floats(operation(given.tobytes())).reshape(*given.shape, width)


def tangents_at(manifold: Manifold, values: Floats, components: Floats) -> Floats:
    """Tangent vectors from their components in an orthonormal frame. They are NaN where an input is not finite."""
    known = np.isfinite(values).all(axis=-1) & np.isfinite(components).all(axis=-1)
    tangents = np.full((*values.shape[:-1], manifold.coordinates), np.nan)
    tangents[known] = manifold._tangent(values[known], components[known])
    return tangents


def checked_span(span: Sequence[float]) -> Span:
    start, end = (float(time) for time in span)
    if not (np.isfinite([start, end]).all() and start < end):
        raise GeoridgeError(f"a span needs a start before its end, not {start} and {end}")
    return start, end


def warn_unless_converged(status: str, what: str) -> None:
    if status != "converged":
        warnings.warn(f"the {what} has the status {status}", GeoridgeWarning, stacklevel=3)


@dataclass(frozen=True)
class FitGradients:
    """The gradients of a function of a fitted curve with respect to the inputs of the fit.

    A gradient with respect to a point is a tangent vector at that point.
    """

    points: Floats
    weights: Floats
    lambda_: float
    prior_mean: Floats | None


class Curve:
    """A Bézier curve. It is at its first control point at time `span[0]`, and at its last at time `span[1]`.

    `r_squared` is the coefficient of determination of a curve from `Curve.fit`, and `None` for any other curve.
    """

    def __init__(self, manifold: Manifold, control_points: ArrayLike, span: Sequence[float] = (0, 1)) -> None:
        values = manifold._points(control_points)
        if values.ndim != 2:
            raise GeoridgeError(f"the control points need one batch, not {list(values.shape[:-1])}")
        self._adopt(manifold, _native.Curve(manifold._geometry, values.tobytes()), span, control_points)

    def _adopt(self, manifold: Manifold, curve: _native.Curve, span: Sequence[float], written_like: ArrayLike) -> None:
        """Initialises this object from a native curve. Points are returned in the notation of `written_like`."""
        self.manifold = manifold
        self.span = checked_span(span)
        self.status = curve.status()
        self.r_squared = curve.r_squared()
        self._curve = curve
        # The multiplier of each column in the caller's notation: 100 for percentages, and otherwise 1.
        self._scales = manifold._notation.scales(written_like)
        self._observed: Floats | None = None
        self._prior: CurvePrior | None = None

    @classmethod
    def fit(
        cls,
        manifold: Manifold,
        times: ArrayLike,
        points: ArrayLike,
        control_points: int | None = None,
        *,
        weights: ArrayLike | None = None,
        prior: CurvePrior | None = None,
        lambda_: float | None = None,
        huber: float | None = None,
        span: Sequence[float] | None = None,
    ) -> Curve:
        """Minimises the weighted squared distances, plus `lambda_` times the prior's squared Mahalanobis distance.

        By default there are 4 control points, and the span is from the first time to the last. With a prior, both
        default to those of the prior's mean, and `lambda_` defaults to 1. `huber` is the threshold of the Huber loss:
        a distance beyond it counts only linearly.
        """
        if prior is None and lambda_ is not None:
            raise GeoridgeError("lambda_ needs a prior")
        given = np.asarray(times, dtype=np.float64)
        _, values, given_weights = observations(manifold, given, points, weights)
        if control_points is None:
            control_points = 4 if prior is None else len(prior.mean.control_points)
        if span is None and prior is not None:
            span = prior.mean.span
        if span is None:
            span = (given[0], given[-1]) if len(given) > 1 else (0, 1)
        start, end = checked_span(span)

        unit_times = (given - start) / (end - start)
        samples = (unit_times.tobytes(), values, given_weights)
        ridge = None if prior is None else (prior._prior, 1.0 if lambda_ is None else lambda_)

        fitted = _native.Curve.fit(manifold._geometry, samples, control_points, ridge, huber)
        # Skip `__init__`, which would build a second native curve.
        curve = cls.__new__(cls)
        curve._adopt(manifold, fitted, span, points)
        curve._observed = manifold._points(points).copy()
        curve._prior = prior
        warn_unless_converged(curve.status, "fit")
        return curve

    @property
    def control_points(self) -> Floats:
        """The control points, in order along the first axis."""
        return self.manifold._notation.write(self._control_values(), self._scales)

    def at(self, times: ArrayLike) -> Floats:
        """The point at each time, also beyond the span."""
        return self.manifold._notation.write(self._values(times), self._scales)

    def velocity(self, times: ArrayLike) -> Floats:
        """The tangent vector at each time. `manifold.norm` gives the speed."""
        components = at_times(self._curve.velocity, self._unit_times(times), self.manifold.dimension)
        return tangents_at(self.manifold, self._values(times), components / (self.span[1] - self.span[0]))

    def gradients(self, times: ArrayLike, tangents: ArrayLike) -> FitGradients:
        """Backpropagates a loss through the fit, to get its gradients with respect to the inputs of the fit.

        The loss depends on the points `at(times)`, and `tangents` are its gradients with respect to those points. If
        it is the sum of squared distances from some targets, they are `-2 * manifold.log(curve.at(times), targets)`.
        """
        manifold = self.manifold
        components = manifold.components(self.at(times), tangents)
        if components.size == 0 or components.shape[:-1] != np.shape(times):
            raise GeoridgeError("gradients need one or more times, with a tangent vector each")
        found = self._curve.gradients(manifold._geometry, self._unit_times(times).tobytes(), components.tobytes())
        if found is None or self._observed is None:
            raise GeoridgeError("only a curve from Curve.fit has gradients")
        # The gradients with respect to the observed points, their weights, `lambda_` and the prior's mean.
        by_points, by_weights, by_lambda, by_mean = found
        if np.isnan(floats(by_weights)).any():
            warnings.warn("the fit has no unique minimum, so its gradients are NaN", GeoridgeWarning, stacklevel=2)

        def as_tangents(values: Floats, data: bytes) -> Floats:
            return tangents_at(manifold, values, floats(data).reshape(-1, manifold.dimension))

        prior_mean = None if self._prior is None else as_tangents(self._prior.mean._control_values(), by_mean)
        return FitGradients(as_tangents(self._observed, by_points), floats(by_weights), by_lambda, prior_mean)

    def __repr__(self) -> str:
        return f"Curve({self.manifold.name}, {len(self.control_points)} control points, span {self.span})"

    def __reduce__(self) -> tuple[type[Curve], tuple[Manifold, Floats, Span]]:
        return type(self), (self.manifold, self.control_points, self.span)

    def _unit_times(self, times: ArrayLike) -> Floats:
        """The times rescaled so that the span runs from 0 to 1."""
        start, end = self.span
        return np.asarray((np.asarray(times, dtype=np.float64) - start) / (end - start))

    def _values(self, times: ArrayLike) -> Floats:
        return at_times(self._curve.at, self._unit_times(times), self.manifold.columns)

    def _control_values(self) -> Floats:
        return floats(self._curve.control_points()).reshape(-1, self.manifold.columns)


class CurvePrior:
    """A Gaussian prior over Bézier curves, in the tangent spaces at the control points of the curve `mean`.

    `precision` has a row and a column for each tangent component at each control point.
    """

    def __init__(self, mean: Curve, precision: ArrayLike) -> None:
        self.mean = mean
        self._prior = _native.CurvePrior(mean._curve, np.asarray(precision, dtype=np.float64).tobytes())

    @classmethod
    def estimate(
        cls, curves: Sequence[Curve], covariance: Literal["pca", "loading", "ledoit-wolf"] = "ledoit-wolf"
    ) -> CurvePrior:
        """Estimates a prior from the mean and covariance of the control points of `curves`.

        If all the curves have the same span, the mean curve has that span too. Otherwise its span is 0 to 1.
        """
        prior = cls.__new__(cls)
        prior._prior = _native.CurvePrior.estimate([curve._curve for curve in curves], covariance)
        first = curves[0]
        span = first.span if all(curve.span == first.span for curve in curves) else (0, 1)
        prior.mean = Curve.__new__(Curve)
        prior.mean._adopt(first.manifold, prior._prior.mean(), span, first.control_points)
        return prior

    @property
    def precision(self) -> Floats:
        """The inverse of the covariance."""
        size = len(self.mean.control_points) * self.mean.manifold.dimension
        return floats(self._prior.precision()).reshape(size, size)


class Spline:
    """A smoothing spline, from `Spline.fit`: a cubic Bézier curve between each pair of consecutive observations.

    `smoothing` has the roughness penalty of each factor of a product manifold. For example, a pose has one for its
    position and one for its rotation. Outside the observed times, all results are NaN.
    """

    def __init__(self, manifold: Manifold, spline: _native.Spline, scales: Floats) -> None:
        self.manifold = manifold
        self.status = spline.status()
        self.smoothing = spline.smoothing()
        self._spline = spline
        self._scales = scales

    @classmethod
    def fit(
        cls,
        manifold: Manifold,
        times: ArrayLike,
        points: ArrayLike,
        smoothing: float | None = None,
        *,
        weights: ArrayLike | None = None,
    ) -> Spline:
        """Fits a spline with the roughness penalty `smoothing`. A penalty of 0 interpolates.

        By default the penalty is chosen from the data, and gaps are bridged with care.
        """
        given, values, given_weights = observations(manifold, np.asarray(times, dtype=np.float64), points, weights)
        spline = _native.Spline(manifold._geometry, (given, values, given_weights), smoothing)
        warn_unless_converged(spline.status(), "spline")
        return cls(manifold, spline, manifold._notation.scales(points))

    @property
    def control_points(self) -> Floats:
        """The four control points of each cubic segment. A segment joins consecutive observations of weight above 0."""
        values = floats(self._spline.control_points()).reshape(-1, 4, self.manifold.columns)
        return self.manifold._notation.write(values, self._scales)

    def at(self, times: ArrayLike) -> Floats:
        """The point at each time."""
        return self.manifold._notation.write(at_times(self._spline.at, times, self.manifold.columns), self._scales)

    def velocity(self, times: ArrayLike) -> Floats:
        """The tangent vector at each time. `manifold.norm` gives the speed."""
        values = at_times(self._spline.at, times, self.manifold.columns)
        return tangents_at(self.manifold, values, at_times(self._spline.velocity, times, self.manifold.dimension))

    def radius(self, times: ArrayLike, level: float = 80) -> Floats:
        """The radius around the spline that holds the true curve `level` percent of the time.

        There is one radius for each time and each entry of `smoothing`.
        """
        return at_times(lambda given: self._spline.radius(given, level), times, len(self.smoothing))

    def __repr__(self) -> str:
        return f"Spline({self.manifold.name}, smoothing {self.smoothing})"
