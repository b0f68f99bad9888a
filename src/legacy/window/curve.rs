//! The linear map from the nodes of a window to the control points of its Bézier curve, by least squares in the
//! Bernstein basis.
//!
//! A *window* has `lag + 2` evenly spaced *nodes*: the `lag` steps before the last observation, that observation,
//! and the *end*, one step ahead. The curve is constrained to pass through the end.

use crate::solve::bezier::bernstein;
use crate::util::linalg;
use crate::util::linalg::Matrix;

pub(super) struct WindowCurve {
    pub lag: usize,
    /// `control points × nodes`: multiplies the nodes' coordinates to give the control points.
    pub fit: Matrix,
}

/// The curve's parameter `age` steps before the last observation. The oldest node is at 0, and the end at 1.
fn time(lag: usize, age: f64) -> f64 {
    (lag as f64 - age) / (lag + 1) as f64
}

impl WindowCurve {
    /// Builds the map. `control_points` must be from 2 to `lag + 2`.
    pub fn new(lag: usize, control_points: usize) -> Self {
        let free = control_points - 1;
        let observed = lag + 1;
        let weight = |node: usize, i: usize| bernstein(control_points, time(lag, (lag - node) as f64))[i];
        let basis = Matrix::from_fn(observed, control_points, weight);
        let pseudo_inverse =
            basis.columns(0, free).into_owned().pseudo_inverse(0.0).expect("the tolerance is not negative");

        // A Bézier curve ends at its last control point, so that point equals the end node. Its contribution to the
        // curve is subtracted from the observed nodes, and the other (free) control points are fitted to what
        // remains.
        let mut fit = Matrix::zeros(control_points, observed + 1);
        fit.view_mut((0, 0), (free, observed)).copy_from(&pseudo_inverse);
        fit.view_mut((0, observed), (free, 1)).copy_from(&-(pseudo_inverse * basis.column(free)));
        fit[(free, observed)] = 1.0;
        Self { lag, fit }
    }

    pub fn time(&self, age: f64) -> f64 {
        time(self.lag, age)
    }

    /// The covariance of the control points, from the covariance of the nodes. Both are ordered by point, then by
    /// coordinate.
    pub fn control_covariance(&self, nodes: &Matrix) -> Matrix {
        let dimension = nodes.nrows() / self.fit.ncols();
        let fit = self.fit.kronecker(&Matrix::identity(dimension, dimension));
        linalg::symmetrised(&fit * nodes * fit.transpose())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::assert_close;

    #[test]
    fn the_nodes_of_a_parabola_give_its_control_points() {
        for lag in [1, 4] {
            // The nodes lie on `t²`, whose coefficients in the quadratic Bernstein basis are 0, 0 and 1.
            let squares = Matrix::from_fn(lag + 2, 1, |node, _| (node as f64 / (lag + 1) as f64).powi(2));
            assert_close((WindowCurve::new(lag, 3).fit * squares).as_slice(), &[0.0, 0.0, 1.0], 1e-12);
        }
    }
}
