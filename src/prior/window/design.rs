//! The choices that shape a window prior, and the layout of a situation that follows from them.

use crate::linalg::{self, Matrix};
use crate::manifold::{Kind, Part, Space};
use crate::names::named_enum;
use crate::prior::covariance::Covariance;
use crate::prior::{Setting, require};
use crate::solve::bezier::bernstein;
use crate::{Result, limits};
use serde::{Deserialize, Serialize};
use std::ops::Range;

pub(crate) const MAX_LAG: usize = limits::CONTROL_POINTS - 2;
/// The oldest age, in steps, of each stretch of the past that memory can summarise.
const MEMORY_ENDS: [usize; 5] = [2, 4, 8, 16, 32];
pub(crate) const MAX_MEMORY: usize = MEMORY_ENDS.len();
const MAX_SITUATION: usize = 4096;
/// Ages within the last step, for data that are denser than the step.
const FINE_AGES: [f64; 3] = [0.5, 0.25, 0.125];

named_enum! {
    /// Where a window's coordinates are taken.
    Anchoring, "anchoring" {
        /// At the last observation, so that the prior describes motion.
        Anchored = "anchored",
        /// At the middle of the training data, which suits growth towards a common form.
        Absolute = "absolute",
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Design {
    pub lag: usize,
    pub control_points: usize,
    pub anchoring: Anchoring,
    /// Stretches before the window whose mean position is context.
    pub memory: usize,
    pub fine: bool,
    pub place: bool,
    pub age: bool,
    pub season: bool,
    pub covariance: Covariance,
    pub lambda: f64,
    pub alphas: Vec<f64>,
}

/// Where each kind of number sits in a situation. The window's own nodes come last, oldest
/// first; everything before them is context.
pub(super) struct Layout {
    /// Per part; empty if its place is not context.
    pub places: Vec<Range<usize>>,
    pub age: Range<usize>,
    pub season: Range<usize>,
    pub covariates: Range<usize>,
    /// Blocks of `dimension` numbers: each is the mean displacement at some ages.
    pub motions: Vec<(usize, Vec<f64>)>,
    pub first_node: usize,
    pub size: usize,
    /// The blocks from which speed and bend are read, with their ages.
    latest: Vec<(usize, f64)>,
}

/// Whether a part's own coordinates describe its place. Others use coordinates around the centre.
pub(super) fn has_plain_place(part: &Part) -> bool {
    part.is_flat() || matches!(part.kind, Some(Kind::Earth | Kind::Sphere(_)))
}

impl Design {
    fn motion_ages(&self) -> Vec<Vec<f64>> {
        let mut start = self.lag;
        let mut stretch = |&end: &usize| {
            let ages =
                (start + 1..=end).filter(|&age| age.is_multiple_of((end / 8).max(1))).map(|age| age as f64).collect();
            start = end;
            ages
        };
        let mut blocks: Vec<Vec<f64>> =
            MEMORY_ENDS.iter().filter(|&&end| end > self.lag).take(self.memory).map(&mut stretch).collect();
        blocks.extend(FINE_AGES.iter().filter(|_| self.fine).map(|&age| vec![age]));
        blocks.extend((1..=self.lag).rev().map(|age| vec![age as f64]));
        blocks
    }

    /// Every age, in steps before the cutoff, at which the series is looked up.
    pub fn ages(&self) -> Vec<f64> {
        self.motion_ages().concat()
    }

    pub fn situation_size(&self, setting: &Setting) -> usize {
        self.layout(setting).size
    }

    pub(super) fn layout(&self, setting: &Setting) -> Layout {
        let space = setting.space();
        let mut size = 0;
        let mut next = |count: usize| {
            size += count;
            size - count..size
        };
        let place_size = |part: &Part| match self.place && space.factors[part.factor].manifold.place_matters() {
            true if has_plain_place(part) => part.point.len(),
            true => part.tangent.len(),
            false => 0,
        };
        let places = space.parts.iter().map(|part| next(place_size(part))).collect();
        let (age, season) = (next(2 * usize::from(self.age)), next(2 * usize::from(self.season)));
        let covariates = next(setting.schema.covariates.len());
        let motions: Vec<(usize, Vec<f64>)> =
            self.motion_ages().into_iter().map(|ages| (next(space.dimension).start, ages)).collect();
        let mut latest: Vec<(usize, f64)> =
            motions.iter().filter_map(|(first, ages)| Some((*first, linalg::mean(ages.iter().copied())?))).collect();
        latest.retain(|(_, age)| *age >= 1.0);
        latest.sort_by(|a, b| a.1.total_cmp(&b.1));
        latest.truncate(2);
        Layout { places, age, season, covariates, motions, first_node: size - self.lag * space.dimension, size, latest }
    }

    /// The curve's parameter at an age. The oldest node is at 0 and the forecast at 1.
    pub(super) fn time(&self, age: f64) -> f64 {
        (self.lag as f64 - age) / (self.lag + 1) as f64
    }

    /// The flat least-squares fit that ends exactly at the last point: control points from the
    /// values at the nodes, the anchor and that point.
    pub(super) fn fit_matrix(&self) -> Matrix {
        let (count, nodes) = (self.control_points, self.lag + 1);
        let basis = Matrix::from_fn(nodes, count, |node, i| bernstein(count, self.time((self.lag - node) as f64))[i]);
        let free = basis.columns(0, count - 1).into_owned();
        let solver = free.clone().pseudo_inverse(0.0).unwrap_or_else(|_| free.transpose() * f64::NAN);
        let mut fit = Matrix::zeros(count, nodes + 1);
        fit.view_mut((0, 0), (count - 1, nodes)).copy_from(&solver);
        fit.view_mut((0, nodes), (count - 1, 1)).copy_from(&-(solver * basis.column(count - 1)));
        fit[(count - 1, nodes)] = 1.0;
        fit
    }

    pub(super) fn check(&self, setting: &Setting) -> Result<()> {
        require(
            self.lag <= MAX_LAG && self.memory <= MAX_MEMORY && (2..=self.lag + 2).contains(&self.control_points),
            "window",
        )?;
        limits::curve(self.control_points, setting.working.dimension)?;
        limits::at_most("the size of a window with its context", self.situation_size(setting), MAX_SITUATION)
    }
}

impl Layout {
    /// The numbers that share a scale: a part of a block, or a single one.
    pub fn groups(&self, space: &Space) -> Vec<Range<usize>> {
        let singles = (self.age.start..self.covariates.end).map(|k| k..k + 1);
        let motions = self.motions.iter().flat_map(|(first, _)| {
            space.parts.iter().map(move |part| first + part.tangent.start..first + part.tangent.end)
        });
        self.places.iter().cloned().chain(singles).chain(motions).filter(|group| !group.is_empty()).collect()
    }

    pub fn agitation_size(&self, space: &Space) -> usize {
        self.latest.len() * space.parts.len()
    }

    /// Per part, the logarithms of recent speed and bend in spreads, given a situation's `raw` values.
    pub fn agitation(&self, space: &Space, spreads: &[f64], raw: impl Fn(usize) -> f64, out: &mut Vec<f64>) {
        for (part, spread) in space.parts.iter().zip(spreads) {
            for (order, &(first, age)) in self.latest.iter().enumerate() {
                let (newest, newest_age) = self.latest[0];
                let rate = |k: usize| raw(first + k) / age - if order > 0 { raw(newest + k) / newest_age } else { 0.0 };
                let square: f64 = part.tangent.clone().map(|k| (rate(k) / spread).powi(2)).sum();
                out.push(0.5 * f64::from(((square / part.tangent.len() as f64 + 0.01) as f32).ln()));
            }
        }
    }
}
