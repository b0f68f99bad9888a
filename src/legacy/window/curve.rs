//! A window's clock, and the control points that its nodes give.

use crate::solve::bezier::bernstein;
use crate::util::linalg;
use crate::util::linalg::Matrix;

/// The nodes are the `lag` steps before the cutoff, the cutoff, and the window's end.
pub(super) struct WindowCurve {
    pub lag: usize,
    /// `control points × nodes`: the flat least-squares fit that passes through the end.
    pub fit: Matrix,
}

/// The curve's parameter at an age. The oldest node is at 0 and the end at 1.
fn time(lag: usize, age: f64) -> f64 {
    (lag as f64 - age) / (lag + 1) as f64
}

impl WindowCurve {
    /// For 2 to `lag + 2` control points.
    pub fn new(lag: usize, control_points: usize) -> Self {
        let (last, observed) = (control_points - 1, lag + 1);
        let weight = |node: usize, i: usize| bernstein(control_points, time(lag, (lag - node) as f64))[i];
        let basis = Matrix::from_fn(observed, control_points, weight);
        let solver = basis.columns(0, last).into_owned().pseudo_inverse(0.0).expect("the tolerance is not negative");
        let mut fit = Matrix::zeros(control_points, observed + 1);
        fit.view_mut((0, 0), (last, observed)).copy_from(&solver);
        fit.view_mut((0, observed), (last, 1)).copy_from(&-(solver * basis.column(last)));
        fit[(last, observed)] = 1.0;
        Self { lag, fit }
    }

    pub fn time(&self, age: f64) -> f64 {
        time(self.lag, age)
    }

    /// From the covariance of all nodes' coordinates, one node after another.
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
            let squares = Matrix::from_fn(lag + 2, 1, |node, _| (node as f64 / (lag + 1) as f64).powi(2));
            assert_close((WindowCurve::new(lag, 3).fit * squares).as_slice(), &[0.0, 0.0, 1.0], 1e-12);
        }
    }
}
