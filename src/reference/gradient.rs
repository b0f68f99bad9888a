//! Analytic gradients of the two terms of the ridge objective in Nava-Yazdani (arXiv:2411.18339).
//!
//! The data term is the sum of squared distances from observations to a Bézier curve. The curve is evaluated by de
//! Casteljau's algorithm with geodesics for straight lines, and the gradient runs that recursion backwards. The
//! penalty is a squared Mahalanobis distance in the tangent space at a mean `μ`. `†` marks an adjoint.

use super::jacobi::{exp_adjoint, geodesic, start_adjoint};
use super::{Symmetric, Vector};

pub(crate) struct Observation {
    pub time: f64,
    pub point: Vector,
    pub weight: f64,
}

/// `H(b) = Σ w_j dist²(y_j, p(t_j; b))` for the curve `p` with the control points `b`, and its gradient with
/// respect to each control point. Observation `j` has the time `t_j`, the point `y_j` and the weight `w_j`.
pub(crate) fn data_term(
    space: &dyn Symmetric,
    controls: &[Vector],
    observations: &[Observation],
) -> (f64, Vec<Vector>) {
    let mut value = 0.0;
    let mut gradient: Vec<Vector> = controls.iter().map(|point| Vector::zeros(point.len())).collect();
    for Observation { time: t, point: y, weight } in observations {
        // De Casteljau: levels[r][i] is the point at time t on the geodesic between two neighbours of level r − 1.
        let mut levels = vec![controls.to_vec()];
        for r in 1..controls.len() {
            levels.push(levels[r - 1].windows(2).map(|pair| geodesic(space, *t, &pair[0], &pair[1])).collect());
        }
        let point = &levels[controls.len() - 1][0];
        let residual = space.log(point, y);
        value += weight * space.inner(point, &residual, &residual);

        // The gradient of dist²(y, p) with respect to p is −2 Log_p y. It is pulled back level by level, through each
        // geodesic to both its ends. `adjoints[i]` is the gradient with respect to point i of the current level.
        let mut adjoints = vec![residual * (-2.0 * weight)];
        for r in (1..controls.len()).rev() {
            let mut below = vec![Vector::zeros(y.len()); adjoints.len() + 1];
            for (i, adjoint) in adjoints.iter().enumerate() {
                let (start, end, point) = (&levels[r - 1][i], &levels[r - 1][i + 1], &levels[r][i]);
                below[i] += start_adjoint(space, *t, (start, end), point, adjoint);
                // The end of a geodesic is the start of the reversed geodesic, on which the time is 1 − t.
                below[i + 1] += start_adjoint(space, 1.0 - t, (end, start), point, adjoint);
            }
            adjoints = below;
        }
        for (sum, adjoint) in gradient.iter_mut().zip(adjoints) {
            *sum += adjoint;
        }
    }
    (value, gradient)
}

/// One factor of the gradient of the penalty `f(x) = |W Log_μ x|²`, where `W` is the whitening matrix.
///
/// Proposition 1 of the paper gives this gradient in two forms, and this is the second. With `k = Exp_μ(W Log_μ x)`,
/// the penalty is `dist²(k, μ)`, so `grad f = −2 (d_x k)† Log_k μ`. By the chain rule,
/// `(d_x k)† = (d_x Log_μ)† Wᵀ (d Exp_μ)†`. Given `image = W Log_μ x`, this function returns `−2 (d Exp_μ)† Log_k μ`,
/// and the caller applies the other two factors.
///
/// `image` must lie within the injectivity radius, so callers scale `W` by a small `c` and divide the gradient by `c²`.
pub(crate) fn mahalanobis_second_form(space: &dyn Symmetric, mu: &Vector, image: &Vector) -> Vector {
    let k = space.exp(mu, image);
    exp_adjoint(space, mu, image, &(space.log(&k, mu) * -2.0))
}
