//! The traits by which a user supplies an objective or residuals, to be minimised or to have their gradient checked.
//!
//! A `Batch` is a tensor with one point in each column. In the arguments named `rows`, a row is the index of a problem,
//! and not a row of a tensor.

use crate::manifold::Batch;
use crate::manifold::tensors::backend::Backend;
use crate::{Error, Result};

/// A function on a manifold, and perhaps its gradient as derived by hand.
///
/// ```
/// use georidge::check::{Gradcheck, Objective};
/// use georidge::manifold::{Batch, builtin};
///
/// /// The height of a point on the sphere.
/// struct Height;
///
/// impl Objective for Height {
///     fn value(&self, points: Batch) -> Batch {
///         points.narrow(0, 2, 1)
///     }
///
///     fn gradient(&self, p: &[f64]) -> Option<Vec<f64>> {
///         Some(vec![-p[2] * p[0], -p[2] * p[1], 1.0 - p[2] * p[2]])
///     }
/// }
///
/// let findings = Gradcheck::new().objective(builtin("sphere:2")?, &Height, &Default::default())?;
/// assert!(findings.passed(), "{findings}");
/// # Ok::<(), georidge::Error>(())
/// ```
pub trait Objective {
    /// The value at each point, with the shape `[1, batch]`. Each column of `points` is one point, and columns must not
    /// affect each other.
    fn value(&self, points: Batch) -> Batch;

    /// The Riemannian gradient at one point, in the manifold's ambient coordinates, or `None` if you supply none. It is
    /// only checked: the minimisers always use automatic differentiation.
    fn gradient(&self, _point: &[f64]) -> Option<Vec<f64>> {
        None
    }

    /// A batch may consist of several problems, each with a function of its own. This returns their number, or `None`
    /// if one function serves all. [`PerProblem`] implements this for you.
    fn problems(&self) -> Option<usize> {
        None
    }

    /// The value at each column, where column `k` belongs to problem `rows[k]`. By default all problems are the same.
    fn value_of(&self, points: Batch, _rows: &[usize]) -> Batch {
        self.value(points)
    }
}

/// An objective, or some residuals, with data of its own for each problem.
///
/// Its function takes two tensors: the points, with the shape `[coordinates, batch]`, and the data of each point's
/// problem, with the shape `[data length, batch]`.
pub struct PerProblem<F> {
    /// The data of all problems, one after another.
    data: Vec<f64>,
    /// The length of one problem's data.
    width: usize,
    function: F,
}

impl<F: Fn(Batch, Batch) -> Batch> PerProblem<F> {
    /// `data` has one vector for each problem, and all must have the same length.
    pub fn new(data: &[Vec<f64>], function: F) -> Result<Self> {
        let width = data.first().map_or(0, Vec::len);
        if width == 0 {
            return Err(Error::data("the objective needs at least one problem, with some data"));
        }
        if let Some(row) = data.iter().position(|numbers| numbers.len() != width) {
            return Err(Error::data(format!(
                "problem {row} has {} numbers, and the first has {width}",
                data[row].len()
            )));
        }
        Ok(Self { data: data.concat(), width, function })
    }
}

impl<F: Fn(Batch, Batch) -> Batch> Objective for PerProblem<F> {
    /// Assigns the columns to the problems cyclically.
    fn value(&self, points: Batch) -> Batch {
        let rows: Vec<usize> = (0..self.data.len() / self.width).cycle().take(points.dims()[1]).collect();
        self.value_of(points, &rows)
    }

    fn problems(&self) -> Option<usize> {
        Some(self.data.len() / self.width)
    }

    fn value_of(&self, points: Batch, rows: &[usize]) -> Batch {
        // Build the data on the same device as the points. `batch` takes the first `width` numbers of each slice as one
        // column.
        let data = Backend::of(&points).batch(self.width, rows.iter().map(|row| &self.data[row * self.width..]));
        (self.function)(points, data)
    }
}

/// The residuals of a [least-squares](super::LeastSquares) problem. [`PerProblem`] implements this for you.
pub trait Residuals {
    /// The residuals, `[residuals, batch]`, where column `k` belongs to problem `rows[k]`.
    /// The number of residuals must be the same in every call, and columns must not affect each other.
    fn residuals(&self, points: Batch, rows: &[usize]) -> Batch;

    /// The number of problems, if each has residuals of its own.
    fn problem_count(&self) -> Option<usize> {
        None
    }
}

impl<F: Fn(Batch, Batch) -> Batch> Residuals for PerProblem<F> {
    fn residuals(&self, points: Batch, rows: &[usize]) -> Batch {
        self.value_of(points, rows)
    }

    fn problem_count(&self) -> Option<usize> {
        self.problems()
    }
}
