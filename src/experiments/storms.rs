//! The North Atlantic storms of 1980 to 2024, built in for the demo and for first steps.
//!
//! They are six-hourly best tracks, the positions and winds as reanalysed after each season, from IBTrACS (NOAA NCEI;
//! Knapp et al. 2010).

use crate::io::Input;
use crate::{Dataset, Factor, Reader, Result, Runtime};
use std::ops::RangeInclusive;

const ATLANTIC: &[u8] = include_bytes!("../../data/atlantic-1980-2024.csv");

/// The storms that began in these years. Each observation has two factors: `earth` is the position, and `wind` is the
/// wind speed in knots.
pub fn atlantic(years: RangeInclusive<i32>) -> Result<Dataset> {
    read(Factor::builtin("earth", ["lat", "lon"])?, years)
}

/// Like [`atlantic`], but `position` says which manifold the latitude and longitude are read into.
pub(crate) fn read(position: Factor, years: RangeInclusive<i32>) -> Result<Dataset> {
    let reader = Reader::new().factor(position).factor(Factor::builtin("euclidean", ["wind"])?.unit("kt")).years(years);
    reader.read_inputs(&[input()], &Runtime::new())
}

pub(crate) fn input() -> Input {
    Input::embedded("the built-in storms", ATLANTIC)
}
