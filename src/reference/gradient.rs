//! grad H through the de Casteljau recursion, and the second form of Proposition 1.

use super::jacobi::{exp_adjoint, geodesic, start_adjoint};
use super::{Symmetric, Vector};

pub(crate) struct Observation {
    pub time: f64,
    pub point: Vector,
    pub weight: f64,
}

/// `H(b) = Σ w_j dist²(y_j, p(t_j; b))` and its gradient at each control point.
pub(crate) fn data_term(
    space: &dyn Symmetric,
    controls: &[Vector],
    observations: &[Observation],
) -> (f64, Vec<Vector>) {
    let mut value = 0.0;
    let mut gradient: Vec<Vector> = controls.iter().map(|point| Vector::zeros(point.len())).collect();
    for Observation { time: t, point: y, weight } in observations {
        // levels[r][i] is the paper's p_i^r(t).
        let mut levels = vec![controls.to_vec()];
        for r in 1..controls.len() {
            levels.push(levels[r - 1].windows(2).map(|pair| geodesic(space, *t, &pair[0], &pair[1])).collect());
        }
        let point = &levels[controls.len() - 1][0];
        let residual = space.log(point, y);
        value += weight * space.inner(point, &residual, &residual);

        // grad_p dist²(y, p) = −2 Log_p y, pulled back through each geodesic to both its ends.
        let mut adjoints = vec![residual * (-2.0 * weight)];
        for r in (1..controls.len()).rev() {
            let mut below = vec![Vector::zeros(y.len()); adjoints.len() + 1];
            for (i, adjoint) in adjoints.iter().enumerate() {
                let (start, end, point) = (&levels[r - 1][i], &levels[r - 1][i + 1], &levels[r][i]);
                below[i] += start_adjoint(space, *t, (start, end), point, adjoint);
                below[i + 1] += start_adjoint(space, 1.0 - t, (end, start), point, adjoint);
            }
            adjoints = below;
        }
        gradient.iter_mut().zip(adjoints).for_each(|(sum, adjoint)| *sum += adjoint);
    }
    (value, gradient)
}

/// The outer step of `grad f = −2 (d_x k)† Log_k μ` for `k = Exp_μ(W Log_μ x)`.
///
/// Given `image = W Log_μ x`, it returns `−2 (d Exp_μ)† Log_k μ`; `W` and `(d_x Log_μ)†` follow.
/// The image must lie within the injectivity radius, so callers scale `W` by a small `c` and
/// divide the gradient by `c²`.
pub(crate) fn mahalanobis_second_form(space: &dyn Symmetric, mu: &Vector, image: &Vector) -> Vector {
    let k = space.exp(mu, image);
    exp_adjoint(space, mu, image, &(space.log(&k, mu) * -2.0))
}
