import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.interpolate import make_smoothing_spline
from scipy.linalg import expm, logm
from scipy.spatial.transform import Rotation

import georidge
from georidge import Curve, CurvePrior, GeoridgeError, GeoridgeWarning, Spline

LINE = georidge.manifold("euclidean:1")
KINDS = [
    "earth",
    "so3",
    "euler:ZYX",
    "se3",
    "spd:2",
    "spd-log:2",
    "hyperbolic:2",
    "kendall2:4",
    "grassmann:2:4",
    "simplex:3",
    "angle",
    "sphere:2^2+euclidean:1",
]


def winding(manifold, times):
    """A curved path from a random point."""
    start = manifold.random(seed=3)
    first, second = np.random.default_rng(0).normal(0, 0.05, (2, manifold.dimension))
    return manifold.exp(start, manifold.tangent(start, np.outer(times, first) + np.outer(times**2 / 3, second)))


def test_with_weights_a_sine_of_mixed_accuracy_is_as_close_as_scipys_spline():
    times, errors = np.linspace(0, 12, 400), []
    for seed in range(10):
        random = np.random.default_rng(seed)
        deviations = random.choice([0.02, 0.5], len(times))
        frame = pd.DataFrame({"time": times, "x": np.sin(times) + random.normal(0, deviations), "w": deviations**-2})
        ours = georidge.smooth(frame, "euclidean=x", weights="w")["x"]
        theirs = make_smoothing_spline(times, frame["x"], w=frame["w"] / frame["w"].mean())(times)
        errors.append([np.sqrt(np.mean((found - np.sin(times)) ** 2)) for found in (ours, theirs)])
    ours, theirs = np.mean(errors, axis=0)
    assert ours <= 1.1 * theirs


def test_a_spline_with_a_given_smoothing_is_scipys_with_its_derivative():
    random = np.random.default_rng(0)
    times, values, weights = np.arange(20.0), random.normal(size=20), random.uniform(0.5, 2, 20)
    ours, theirs = (
        Spline.fit(LINE, times, values[:, None], 3, weights=weights),
        make_smoothing_spline(times, values, weights, 3),
    )
    dense = np.linspace(0, 19, 77)
    np.testing.assert_allclose(ours.at(dense)[:, 0], theirs(dense), atol=1e-9)
    np.testing.assert_allclose(ours.velocity(dense)[:, 0], theirs(dense, 1), atol=1e-7)
    assert ours.control_points.shape == (19, 4, 1)
    assert ours.radius(dense, 95).shape == (77, 1)
    assert np.isnan([ours.at(20), ours.velocity(20), ours.radius(20)]).all()


@pytest.mark.parametrize("kind", KINDS)
def test_velocities_are_the_derivatives_of_the_values_on_every_kind(kind):
    manifold, times = georidge.manifold(kind), np.linspace(0, 3, 12)
    points = winding(manifold, times)
    for curve in [Curve.fit(manifold, times, points), Spline.fit(manifold, times, points, 0.1)]:
        asked = np.array([times[3], 1.0, 2.5])
        here = curve.at(asked)
        slopes = (manifold.log(here, curve.at(asked + 1e-4)) - manifold.log(here, curve.at(asked - 1e-4))) / 2e-4
        np.testing.assert_allclose(curve.velocity(asked), slopes, atol=1e-5)
        assert manifold.distance(curve.at(times), points).max() < 0.01


def test_a_curve_is_the_weighted_polynomial_and_with_a_prior_the_ridge_solution():
    random = np.random.default_rng(1)
    times, values, weights = np.linspace(10, 20, 9), random.normal(size=9), random.uniform(0.5, 2, 9)
    curve = Curve.fit(LINE, times, values[:, None], 3, weights=weights)
    polynomial = np.polynomial.Polynomial.fit(times, values, 2, w=np.sqrt(weights))
    np.testing.assert_allclose([curve.at(25)[0], curve.velocity(25)[0]], [polynomial(25), polynomial.deriv()(25)], 1e-7)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(curve)).at(times), curve.at(times))

    mean, precision = np.array([1.0, -1.0]), np.array([[2.0, 0.5], [0.5, 1.0]])
    prior = CurvePrior(Curve(LINE, mean[:, None], span=(0, 40)), precision)
    basis = np.column_stack([1 - times / 40, times / 40])
    expected = np.linalg.solve(basis.T @ basis + 3 * precision, basis.T @ values + 3 * precision @ mean)
    ridge = Curve.fit(LINE, times, values[:, None], prior=prior, lambda_=3)
    np.testing.assert_allclose(ridge.control_points[:, 0], expected, atol=1e-7)

    controls = random.normal(size=(50, 2))
    learnt = CurvePrior.estimate([Curve(LINE, row[:, None]) for row in controls])
    np.testing.assert_allclose(learnt.mean.control_points[:, 0], controls.mean(axis=0), atol=1e-9)


@pytest.mark.parametrize("kind", ["earth", "so3", "spd:2"])
def test_gradients_through_a_fit_are_its_central_differences(kind):
    manifold, times, asked = georidge.manifold(kind), np.linspace(0, 3, 7), np.array([1.2, 3.5])
    random = np.random.default_rng(2)
    path = winding(manifold, times)
    points = manifold.exp(path, manifold.tangent(path, random.normal(0, 0.05, (7, manifold.dimension))))
    mean, weights = path[[0, 3, 6]], random.uniform(0.5, 2, 7)
    moves = manifold.tangent(points, random.normal(size=(7, manifold.dimension)))
    shifts = manifold.tangent(mean, random.normal(size=(3, manifold.dimension)))

    def fit(on_points=0.0, on_weights=0.0, on_lambda=0.0, on_mean=0.0):
        prior = CurvePrior(
            Curve(manifold, manifold.exp(mean, on_mean * shifts), (0, 3)), np.eye(3 * manifold.dimension)
        )
        moved = manifold.exp(points, on_points * moves)
        return Curve.fit(
            manifold, times, moved, weights=weights + on_weights * times, prior=prior, lambda_=0.5 + on_lambda
        )

    def slope(name):
        ahead, behind = (
            np.sum(manifold.distance(fit(**{name: step}).at(asked), path[0]) ** 2) for step in (1e-3, -1e-3)
        )
        return (ahead - behind) / 2e-3

    found = fit().gradients(asked, -2 * manifold.log(fit().at(asked), path[0]))
    claimed = [
        manifold.inner(points, found.points, moves).sum(),
        found.weights @ times,
        found.lambda_,
        manifold.inner(mean, found.prior_mean, shifts).sum(),
    ]
    expected = [slope(name) for name in ["on_points", "on_weights", "on_lambda", "on_mean"]]
    np.testing.assert_allclose(claimed, expected, rtol=2e-3, atol=2e-5)


@pytest.mark.parametrize("kind", KINDS)
def test_components_have_the_length_of_the_distance(kind):
    manifold = georidge.manifold(kind)
    points, others = manifold.random(5, seed=0), manifold.random(5, seed=1)
    logs = manifold.log(points, others)
    components = manifold.components(points, logs)
    np.testing.assert_allclose(np.linalg.norm(components, axis=1), manifold.distance(points, others), 1e-7)
    np.testing.assert_allclose(manifold.norm(points, logs), manifold.distance(points, others), 1e-7)
    np.testing.assert_allclose(manifold.tangent(points, components), logs, atol=1e-7)
    np.testing.assert_allclose(manifold.project(points, logs), logs, atol=1e-7)


def test_random_points_are_uniform_on_the_sphere_and_projection_is_orthogonal():
    sphere = georidge.manifold("sphere:2")
    points = sphere.random(20_000)
    # By Archimedes, each coordinate is uniform.
    for column in points.T:
        np.testing.assert_allclose(np.quantile(column, [0.1, 0.5, 0.8]), [-0.8, 0, 0.6], atol=0.03)
    np.testing.assert_allclose(sphere.project([1, 0, 0], [5, 2, 3]), [0, 2, 3])


def test_weighted_means_and_medians_of_groups_are_the_flat_ones_along_a_geodesic():
    random, earth = np.random.default_rng(0), georidge.manifold("earth")
    offsets, weights = random.normal(0, 10, (4, 3, 7)), random.uniform(0.5, 2, (4, 3, 7))
    points = np.stack([np.zeros_like(offsets), offsets], axis=-1)
    np.testing.assert_allclose(earth.mean(points, weights)[..., 1], np.average(offsets, -1, weights), atol=1e-8)
    np.testing.assert_allclose(earth.median(points)[..., 1], np.median(offsets, axis=-1), atol=1e-6)
    np.testing.assert_allclose(earth.median(points[0, 0], [1, 1, 1, 9, 1, 1, 0]), points[0, 0, 3], atol=1e-6)

    # Fermat's point sees each side of a triangle under 120°.
    corners = np.array([[0, 0], [4, 0], [1, 3.0]])
    directions = corners - georidge.manifold("euclidean:2").median(corners)
    np.testing.assert_allclose(
        (directions / np.linalg.norm(directions, axis=1, keepdims=True)).sum(axis=0), 0, atol=1e-7
    )
    with pytest.raises(GeoridgeError, match="weight 1 is -1"):
        earth.mean(points[0, 0, :2], [1, -1])
    with pytest.warns(GeoridgeWarning, match="not unique in 1 of the groups, such as group 1"):
        earth.mean([[[0, 0], [0, 10]], [[0, 0], [0, 180]]])


def test_tangent_pca_of_covariances_is_that_of_their_logarithms():
    halves = np.random.default_rng(0).normal(0, 0.3, (40, 3, 3))
    matrices = np.array([expm(half + half.T) for half in halves])
    space = georidge.manifold("spd-log:3", matrices=True)
    mean = space.mean(matrices)
    variances = np.linalg.svd(space.components(mean, space.log(mean, matrices)), compute_uv=False)

    logarithms = np.array([logm(matrix) for matrix in matrices])
    np.testing.assert_allclose(mean, expm(logarithms.mean(axis=0)), atol=1e-9)
    centred = (logarithms - logarithms.mean(axis=0)).reshape(40, 9)
    np.testing.assert_allclose(variances, np.linalg.svd(centred, compute_uv=False)[:6], 1e-8)


def test_matrices_are_taken_only_when_asked_for():
    rotations, turns = georidge.manifold("so3", matrices=True), Rotation.random(2, rng=0)
    halfway = turns[0] * (turns[0].inv() * turns[1]) ** 0.5
    np.testing.assert_allclose(rotations.geodesic(*turns.as_matrix(), 0.5), halfway.as_matrix(), atol=1e-9)
    assert pickle.loads(pickle.dumps(rotations)).random(4).shape == (4, 3, 3)
    assert Spline.fit(rotations, [0, 1], turns.as_matrix()).at([0.5]).shape == (1, 3, 3)
    # Three covariances of 2 by 2, as triangles.
    assert georidge.manifold("spd:2").mean([[1, 0, 1], [2, 0, 2], [4, 0, 4]]) == pytest.approx([2, 0, 2])
    with pytest.raises(GeoridgeError, match="matrix 1 is not symmetric"):
        georidge.manifold("spd:2", matrices=True).mean([np.eye(2), [[1, 0.5], [0, 1]]])
    with pytest.raises(GeoridgeError, match="spd, spd-log or so3"):
        georidge.manifold("earth", matrices=True)


def test_percentages_come_back_as_percentages():
    shares = georidge.manifold("euclidean:1+simplex:2")
    np.testing.assert_allclose(shares.mean([[1, 20, 80], [3, 80, 20]]), [2, 50, 50])
    np.testing.assert_allclose(shares.distance([0, 20, 80], [0, 0.2, 0.8]), 0, atol=1e-7)


def test_smooth_takes_its_times_from_a_frame(storms):
    wanted = storms[storms["time"].dt.year == 2021].iloc[[5, 40]][["id", "time"]]
    for at in [wanted, pl.from_pandas(wanted)]:
        found = georidge.smooth(storms, smoothing=0, at=at, velocity=True, level=80)
        np.testing.assert_allclose(found["lat"], storms.loc[wanted.index, "lat"])
        assert list(found.columns[6:]) == ["earth_speed", "course", "wind_rate", "earth_radius", "wind_radius"]
