//! The test by which a line search accepts a step.
//!
//! With φ(α) the objective along the search direction, Armijo's condition is `φ(α) ≤ φ(0) + c α φ'(0)`. Near a minimum
//! the decrease is lost in rounding. There the slope decides instead, as in the approximate Wolfe conditions of Hager
//! and Zhang (2005): a step is also accepted if `φ(α) ≤ φ(0) + rounding` and `φ'(α) ≤ −σ φ'(0)`.

/// The constant `c` of Armijo's condition.
pub(crate) const SUFFICIENT_DECREASE: f64 = 1e-4;
/// The constant σ of the approximate Wolfe condition.
pub(crate) const WOLFE_SLOPE_RATIO: f64 = 0.9;
/// The relative rounding error of the objective in f64.
pub(crate) const ROUNDING: f64 = 1e-10;
/// The relative rounding error of the objective in a GPU's f32.
pub(crate) const GPU_ROUNDING: f64 = 1e-4;

/// The objective at one point of the search line.
#[derive(Clone, Copy)]
pub(crate) struct LinePoint {
    pub value: f64,
    /// The derivative along the search direction.
    pub slope: f64,
}

/// The absolute rounding error of a value of the objective in f64.
pub(crate) fn rounding_of(value: f64) -> f64 {
    ROUNDING * (1.0 + value)
}

/// Whether to accept the step of `length` from `start` to `trial`. `rounding` is the absolute error of their values.
pub(crate) fn is_acceptable(start: LinePoint, length: f64, trial: LinePoint, rounding: f64) -> bool {
    let meets_armijo = trial.value <= start.value + SUFFICIENT_DECREASE * length * start.slope;
    let meets_approximate_wolfe =
        trial.value <= start.value + rounding && trial.slope <= -WOLFE_SLOPE_RATIO * start.slope;
    trial.slope.is_finite() && (meets_armijo || meets_approximate_wolfe)
}
