//! Minimises a batch of problems on any manifold, by Riemannian L-BFGS ([`Minimiser`]) or Levenberg-Marquardt
//! ([`LeastSquares`]). Gradients come from burn's automatic differentiation.
//!
//! ```
//! use georidge::manifold::{builtin, ops};
//! use georidge::optimise::{Minimiser, PerProblem};
//!
//! // Each problem has a direction, and seeks the point of the sphere that is lowest along it.
//! let heights = PerProblem::new(&[vec![0.0, 0.0, 2.0], vec![3.0, 4.0, 0.0]], ops::dot)?;
//! let starts = vec![vec![1.0, 0.0, 0.0]; 2];
//! let found = Minimiser::new().minimise(builtin("sphere:2")?, &heights, &starts, &Default::default())?;
//! assert!((found[0].value + 2.0).abs() < 1e-9 && (found[1].value + 5.0).abs() < 1e-9);
//! # Ok::<(), georidge::Error>(())
//! ```

mod batch;
mod function;
mod least_squares;
mod minimiser;
mod objective;
pub(crate) mod retraction_laws;
mod search;
mod stationarity;

pub use batch::Minimum;
pub use least_squares::LeastSquares;
pub use minimiser::Minimiser;
pub use objective::{Objective, PerProblem, Residuals};

pub(crate) use batch::read_starts;
pub(crate) use function::{Evaluation, Expression, Function, epsilon_of, require_row};
