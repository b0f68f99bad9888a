//! Upper limits on the size of inputs, and checks of options against their valid range.
//! `docs/formats.md` lists the limits for users.

use crate::{Error, Result};

/// The most bytes in a line of text, or in one item of an XML file, such as a tag.
pub(crate) const LINE_BYTES: usize = 1 << 20;
/// The most columns in an input table.
pub(crate) const COLUMNS: usize = 10_000;
/// The most control points of a Bézier curve.
pub(crate) const CONTROL_POINTS: usize = 32;
/// The largest dimension of a data set's manifold. It is enough for covariance matrices of 63 by 63.
pub(crate) const DIMENSION: usize = 2048;
/// The largest dimension of a manifold for solvers that store a basis of the tangent space, such as smoothing splines
/// and some minimisers. It is lower than [`DIMENSION`], because the memory for a basis grows as the square of the
/// dimension.
pub(crate) const SOLVED_DIMENSION: usize = 512;
/// The most coordinates of one point, for algorithms that store no basis of the tangent space.
pub(crate) const COORDINATES: usize = 1 << 20;
/// The most unknowns in a curve fit, counted as control points × dimension.
pub(crate) const UNKNOWNS: usize = 2048;
/// The most input features of a predictor.
pub(crate) const FEATURES: usize = 4096;
/// The most covariate columns in a data set.
pub(crate) const COVARIATES: usize = 256;
/// The largest *lead*, which is the number of time steps that a forecast reaches ahead. It also limits how many
/// different horizons one request may ask for.
pub(crate) const LEADS: usize = 2000;
/// The most bytes in a model file.
pub(crate) const MODEL_BYTES: u64 = 256 << 20;
/// The most bytes in a zip archive, after unpacking.
pub(crate) const ZIP_BYTES: u64 = 8 << 30;
/// The most files in a zip archive.
pub(crate) const ZIP_MEMBERS: usize = 50_000;
/// The most bytes in a GPX track file or in an unpacked spreadsheet workbook. Both are held in memory.
pub(crate) const XML_BYTES: u64 = 512 << 20;
/// The deepest nesting of XML elements.
pub(crate) const XML_DEPTH: usize = 64;
/// The largest absolute value of a number. Below it, squares and sums of squares cannot overflow.
pub(crate) const MAGNITUDE: f64 = 1e100;

/// Checks a size against its limit. `what` names it in the message.
pub(crate) fn at_most(what: &str, size: usize, limit: usize) -> Result<()> {
    if size > limit {
        return Err(Error::usage(format!("{what} is {size}, above the limit of {limit}")));
    }
    Ok(())
}

/// Checks that an option is positive and finite, if it is given.
pub(crate) fn positive(what: &str, number: Option<f64>) -> Result<()> {
    if number.is_some_and(|number| !(number > 0.0 && number.is_finite())) {
        return Err(Error::usage(format!("{what} must be a positive number")));
    }
    Ok(())
}

/// Checks the size of a product of `count` copies of a manifold that has this many `coordinates`.
pub(crate) fn power(coordinates: usize, count: usize) -> Result<()> {
    if count == 0 {
        return Err(Error::usage("a power needs at least one factor"));
    }
    point_size(coordinates.saturating_mul(count))
}

/// Checks the number of `coordinates` of one point against the limit [`COORDINATES`].
pub(crate) fn point_size(coordinates: usize) -> Result<()> {
    at_most("the size of a point", coordinates, COORDINATES)
}

/// Checks the size of a Bézier curve on a manifold of this `dimension`.
pub(crate) fn curve(control_points: usize, dimension: usize) -> Result<()> {
    if control_points == 0 {
        return Err(Error::usage("a curve needs at least one control point"));
    }
    at_most("the number of control points", control_points, CONTROL_POINTS)?;
    at_most("control points times dimension", control_points * dimension, UNKNOWNS)
}

/// Checks the coverage of a prediction region or a confidence band, in percent.
pub(crate) fn level(percent: f64) -> Result<()> {
    if (1.0..100.0).contains(&percent) {
        return Ok(());
    }
    Err(Error::usage(format!("a level is a percentage from 1 to below 100, such as 80, not {percent}")))
}
