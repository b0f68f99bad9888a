//! Observations' weights, from a covariate.

use crate::data::{Schema, Series, short};
use crate::error::quoted;
use crate::{Error, Result};

/// The observations of a series that count.
pub(super) struct Weighted {
    /// Positions in the series of those with a positive weight.
    pub rows: Vec<usize>,
    /// Their weights, with a mean of 1.
    pub weights: Vec<f64>,
}

impl Weighted {
    /// Fails unless every weight in the covariate `column` is a number from 0 up.
    pub fn new(schema: &Schema, series: &Series, column: &str) -> Result<Self> {
        let count = schema.covariates.len();
        let named = |name: &String| name.eq_ignore_ascii_case(column);
        let index =
            schema.covariates.iter().position(|name| name == column).or(schema.covariates.iter().position(named));
        let Some(index) = index else {
            return Err(Error::usage(format!("the weights {} must be read as one covariate", quoted(column))));
        };
        let mut rows = Vec::new();
        let mut weights = Vec::new();
        for (row, &weight) in series.covariates.iter().skip(index).step_by(count).enumerate() {
            if !(weight >= 0.0 && weight.is_finite()) {
                let found = if weight.is_nan() { "missing".into() } else { short(weight) };
                let cause = format!("the weight in {} is {found}, and must be 0 or more", quoted(column));
                return Err(Error::data(cause).at(series.place(row)));
            }
            if weight > 0.0 {
                rows.push(row);
                weights.push(weight);
            }
        }
        let mean: f64 = weights.iter().map(|weight| weight / rows.len() as f64).sum();
        weights.iter_mut().for_each(|weight| *weight /= mean);
        Ok(Self { rows, weights })
    }
}
