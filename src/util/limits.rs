//! Sizes past which input is refused. `docs/formats.md` lists them for users.

use crate::{Error, Result};

pub(crate) const LINE_BYTES: usize = 1 << 20;
pub(crate) const COLUMNS: usize = 10_000;
pub(crate) const CONTROL_POINTS: usize = 32;
/// Enough for covariances of 63 by 63.
pub(crate) const DIMENSION: usize = 2048;
/// For work that needs whole frames, whose size grows with its square.
pub(crate) const SOLVED_DIMENSION: usize = 512;
/// The numbers in a point, for work that needs no frame.
pub(crate) const COORDINATES: usize = 1 << 20;
/// Control points times dimension.
pub(crate) const UNKNOWNS: usize = 2048;
pub(crate) const FEATURES: usize = 4096;
pub(crate) const COVARIATES: usize = 256;
pub(crate) const LEADS: usize = 2000;
pub(crate) const MODEL_BYTES: u64 = 256 << 20;
/// A zip archive unpacked, and its files.
pub(crate) const ZIP_BYTES: u64 = 8 << 30;
pub(crate) const ZIP_MEMBERS: usize = 50_000;
/// A GPX file, or a workbook unpacked. Both are held in memory.
pub(crate) const XML_BYTES: u64 = 512 << 20;
pub(crate) const XML_DEPTH: usize = 64;
/// Beyond this, squares overflow.
pub(crate) const MAGNITUDE: f64 = 1e100;

pub(crate) fn at_most(what: &str, size: usize, limit: usize) -> Result<()> {
    if size > limit {
        return Err(Error::usage(format!("{what} is {size}, above the limit of {limit}")));
    }
    Ok(())
}

/// For an option that may be left out.
pub(crate) fn positive(what: &str, number: Option<f64>) -> Result<()> {
    if number.is_some_and(|number| !(number > 0.0 && number.is_finite())) {
        return Err(Error::usage(format!("{what} must be a positive number")));
    }
    Ok(())
}

/// For `count` copies of a manifold with this many coordinates.
pub(crate) fn power(coordinates: usize, count: usize) -> Result<()> {
    if count == 0 {
        return Err(Error::usage("a power needs at least one factor"));
    }
    at_most("the size of a point", coordinates.saturating_mul(count), COORDINATES)
}

pub(crate) fn curve(control_points: usize, dimension: usize) -> Result<()> {
    if control_points == 0 {
        return Err(Error::usage("a curve needs at least one control point"));
    }
    at_most("the number of control points", control_points, CONTROL_POINTS)?;
    at_most("control points times dimension", control_points * dimension, UNKNOWNS)
}

/// How often a region or a band holds the truth.
pub(crate) fn level(percent: f64) -> Result<()> {
    if (1.0..100.0).contains(&percent) {
        return Ok(());
    }
    Err(Error::usage(format!("a level is a percentage from 1 to below 100, such as 80, not {percent}")))
}
