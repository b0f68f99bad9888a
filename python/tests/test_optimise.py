"""Least squares, Stiefel manifolds, powers, manifolds of one's own, and the gradient checker."""

import numpy as np
import pytest

import georidge
from georidge import Embedded, GeoridgeError, GeoridgeWarning

PLANE = georidge.manifold("euclidean:2")


def project(points, vectors):
    return vectors - points * np.sum(points * vectors, axis=1, keepdims=True)


def retract(points, tangents):
    return (points + tangents) / np.linalg.norm(points + tangents, axis=1, keepdims=True)


def height(points, rows):
    return points @ [0.0, 3.0, 4.0], np.tile([0.0, 3.0, 4.0], (len(points), 1))


def test_a_line_through_a_day_of_seconds_is_numpys():
    times = np.linspace(0, 86_400, 100)
    values = 5 + 1e-4 * times + 0.1 * np.random.default_rng(0).normal(size=(20, 100))
    design = np.stack([np.ones(100), times], axis=1)

    def residuals(lines, rows):
        return lines @ design.T - values[rows], np.broadcast_to(design, (len(rows), 100, 2))

    def objective(lines, rows):
        misses = residuals(lines, rows)[0]
        return np.sum(misses**2, axis=1), 2 * misses @ design

    expected = np.linalg.lstsq(design, values.T)[0].T
    np.testing.assert_allclose(georidge.least_squares(PLANE, residuals, np.zeros((20, 2))).points, expected, rtol=1e-7)
    np.testing.assert_allclose(georidge.minimise(PLANE, objective, np.zeros((20, 2))).points, expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "start", "target"),
    [("earth", [0, 0], [40, 100]), ("spd:2", [1, 0, 1], [4, -1, 2]), ("rotvec", [0.1, -0.2, 0.5], [0.3, 0.4, -0.1])],
)
def test_jacobians_are_by_the_columns(name, start, target):
    def residuals(points, rows):
        return points - target, np.tile(np.eye(len(target)), (len(points), 1, 1))

    found = georidge.least_squares(georidge.manifold(name), residuals, [start], huber=100.0)
    np.testing.assert_allclose(found.points, [target], atol=1e-6)


def test_the_nearest_orthonormal_vectors_are_the_polar_factor():
    target = np.random.default_rng(0).normal(size=(3, 7))
    left, _, right = np.linalg.svd(target, full_matrices=False)

    def objective(points, rows):
        return np.sum((points - target.ravel()) ** 2, axis=1), 2 * (points - target.ravel())

    stiefel = georidge.manifold("stiefel:3:7")
    assert (stiefel.dimension, stiefel.columns) == (15, 21)
    assert georidge.gradcheck(stiefel, objective)["passed"].all()
    found = georidge.minimise(stiefel, objective, [np.eye(3, 7).ravel()])
    np.testing.assert_allclose(found.points[0], (left @ right).ravel(), atol=1e-7)
    with pytest.raises(GeoridgeError, match="no geodesics"):
        stiefel.distance(found.points, found.points)


def test_a_power_binds_more_tightly_than_a_product():
    space = georidge.manifold("sphere:2^2000+euclidean:1")
    assert (space.dimension, space.columns) == (4001, 6001)
    a, b = np.append(np.tile([1.0, 0, 0], 2000), 0), np.append(np.tile([0, 1.0, 0], 2000), 3)
    np.testing.assert_allclose(space.distance(a, b) ** 2, 2000 * (np.pi / 2) ** 2 + 9)
    np.testing.assert_allclose(space.exp(a, space.log(a, b)), b, atol=1e-12)


def test_a_manifold_of_ones_own():
    sphere = Embedded(3, project, retract)
    checks = georidge.gradcheck(sphere, height)
    assert checks["passed"].all()
    assert "the projection is idempotent" in list(checks["check"])
    np.testing.assert_allclose(georidge.minimise(sphere, height, [[1, 0, 0]]).points, [[0, -0.6, -0.8]], atol=1e-8)


def lost(*arguments):
    raise KeyError("lost")


@pytest.mark.parametrize(
    ("sphere", "error", "message"),
    [
        (Embedded(3, lambda points, vectors: 2 * project(points, vectors), retract), GeoridgeError, "idempotent"),
        (Embedded(3, lambda points, vectors: vectors[:, :2], retract), GeoridgeError, r"project gives.*\[1, 2\]"),
        (Embedded(3, project, lambda points, tangents: points * np.nan), GeoridgeError, "breaks the law"),
        (Embedded(3, project, lost), KeyError, "lost"),
    ],
)
def test_a_broken_manifold_is_refused(sphere, error, message):
    with pytest.raises(error, match=message):
        georidge.minimise(sphere, height, [[1, 0, 0]])


def test_bad_residuals_give_an_error_or_a_failed_row():
    identity = np.tile(np.eye(2), (2, 1, 1))
    for residuals, message in [
        (lambda points, rows: (points[:, 0], points), r"residuals of shape \[2\]"),
        (lambda points, rows: (points, points), r"Jacobians of shape \[2, 2\], not \[2, 2, 2\]"),
    ]:
        with pytest.raises(GeoridgeError, match=message):
            georidge.least_squares(PLANE, residuals, np.ones((2, 2)))
    with pytest.raises(KeyError, match="lost"):
        georidge.least_squares(PLANE, lost, np.ones((2, 2)))
    targets = np.array([[3, 4], [np.nan, 0]])
    with pytest.warns(GeoridgeWarning, match="row 1.*failed"):
        found = georidge.least_squares(PLANE, lambda x, rows: (x - targets[rows], identity[rows]), np.ones((2, 2)))
    np.testing.assert_allclose(found.points, [[3, 4], [np.nan, np.nan]])


def in_32_bits(factor):
    diagonal = np.array([1000, 2500, 9000, 4000], dtype=np.float32)

    def objective(points, rows):
        points = points.astype(np.float32)
        return np.sum(points**2 * diagonal, axis=1), np.float32(2 * factor) * points * diagonal

    return objective


@pytest.mark.parametrize("name", ["sphere:3", "euclidean:4"])
def test_a_gradient_in_32_bits_is_checked_and_followed(name):
    space = georidge.manifold(name)
    for seed in range(5):
        assert georidge.gradcheck(space, in_32_bits(1), problems=50, seed=seed)["passed"].all()
    with pytest.warns(GeoridgeWarning, match="gradient vs central differences"):
        georidge.gradcheck(space, in_32_bits(1.01))
    found = georidge.minimise(space, in_32_bits(1), [[0.5] * 4], tolerance=1e-5)
    assert found.status[0] == "converged"
    np.testing.assert_allclose(found.values, 1000 * (name == "sphere:3"), atol=1e-2)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_entropy_passes_though_it_is_undefined_at_the_corners():
    def entropy(shares, rows):
        return np.sum(shares * np.log(shares), axis=1), np.log(shares) + 1

    simplex = georidge.manifold("simplex:4")
    checks = georidge.gradcheck(simplex, entropy, points=50)
    assert checks["passed"].all()
    assert checks["check"].str.contains("undefined").any()
    assert georidge.gradcheck(simplex, entropy, at=[0.001, 0.2, 0.3, 0.499], tolerance=1e-8)["passed"].all()
    with pytest.warns(GeoridgeWarning, match="is defined.*given point 0"):
        georidge.gradcheck(simplex, entropy, at=[1, 0, 0, 0])


def test_noise_in_a_jacobian_does_not_lead_along_a_level_valley():
    random = np.random.default_rng(0)

    def residuals(points, rows):
        return (points[:, :1] - points[:, 1:]) - [1, 3], np.array([[[1, -1]] * 2]) + 1e-10 * random.normal(
            size=(1, 2, 2)
        )

    found = georidge.least_squares(PLANE, residuals, [[0, 0]])
    assert found.iterations[0] < 15
    np.testing.assert_allclose(found.values, 2)


def test_round_residuals_are_not_taken_for_rounding():
    weights = np.array([1e6, 1])

    def residuals(points, rows):
        return (points - [1.7e9 + 5000, 1]) * weights, np.tile(np.diag(weights), (len(rows), 1, 1))

    found = georidge.least_squares(PLANE, residuals, [[1.7e9, 1], [1.7e9 + 5000, 0]])
    assert list(found.status) == ["converged"] * 2
    np.testing.assert_allclose(found.points[:, 0], 1.7e9 + 5000, rtol=1e-13)


def test_residuals_in_32_bits_converge_with_and_without_a_remainder():
    design = np.random.default_rng(0).normal(size=(20, 2)).astype(np.float32)
    targets = design @ np.float32([0.3, -1.7]) + np.outer([0, 1], np.sin(np.arange(20))).astype(np.float32)

    def residuals(points, rows):
        return points.astype(np.float32) @ design.T - targets[rows], np.tile(design, (len(rows), 1, 1))

    found = georidge.least_squares(PLANE, residuals, np.zeros((2, 2)))
    assert list(found.status) == ["converged"] * 2
    np.testing.assert_allclose(found.points, np.linalg.lstsq(design, targets.T)[0].T, atol=1e-5)


def test_a_weak_variable_is_solved_beside_a_stiff_one_in_32_bits():
    weights, least = np.array([1e3, 1e-3]), np.array([0.3, 1.7])

    def objective(points, rows):
        return np.sum(weights * np.cosh(points - least), axis=1), np.float32(weights * np.sinh(points - least))

    found = georidge.minimise(PLANE, objective, [[0, 0]], tolerance=1e-5)
    assert found.status[0] == "converged"
    np.testing.assert_allclose(found.points[0], least, atol=1e-3)


@pytest.mark.parametrize("name", ["sphere:2", "euclidean:3"])
@pytest.mark.filterwarnings("ignore:.*Taylor slope")
def test_a_gradient_can_be_checked_at_a_minimum(name):
    space, least = georidge.manifold(name), np.array([0.6, 0, 0.8])

    def distance(error):
        return lambda points, rows: (np.sum((points - least) ** 2, axis=1), 2 * (points - least) + error)

    assert georidge.gradcheck(space, distance(0), at=[least])["passed"].all()
    with pytest.warns(GeoridgeWarning, match="gradient vs central differences"):
        georidge.gradcheck(space, distance(1e-6), at=[least])
