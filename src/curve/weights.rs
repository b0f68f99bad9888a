//! Reads the observations' weights for weighted least squares from a covariate column, and normalises them.

use crate::data::{Schema, Series, short};
use crate::error::quoted;
use crate::{Error, Result};

/// The observations of a series that have a positive weight.
pub(super) struct Weighted {
    /// Their indices in the series.
    pub rows: Vec<usize>,
    /// Their weights, with a mean of 1.
    pub weights: Vec<f64>,
}

impl Weighted {
    /// Fails unless every weight in the covariate `column` is finite and not negative.
    pub fn new(schema: &Schema, series: &Series, column: &str) -> Result<Self> {
        let covariate_count = schema.covariates.len();
        let exact_match = schema.covariates.iter().position(|name| name == column);
        let caseless_match = schema.covariates.iter().position(|name| name.eq_ignore_ascii_case(column));
        let Some(index) = exact_match.or(caseless_match) else {
            return Err(Error::usage(format!("the weights {} must be read as one covariate", quoted(column))));
        };

        let mut rows = Vec::new();
        let mut weights = Vec::new();
        // The covariates are stored row by row, so this visits one column.
        for (row, &weight) in series.covariates.iter().skip(index).step_by(covariate_count).enumerate() {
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
        for weight in &mut weights {
            *weight /= mean;
        }
        Ok(Self { rows, weights })
    }
}
