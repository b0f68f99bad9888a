//! A robust isotropic autoregression of the motion (displacement per step) on past velocities:
//!
//! ```text
//! motion = Σ_a slope_a · v_a,    v_a = the mean velocity over the last a steps; a is called its age
//! ```
//!
//! Each component (*part*) of the manifold has its own slopes for each lead. They minimise the sum of distances,
//! under a ridge penalty towards drift (repeat the last step) or persistence (stay put). All directions share the
//! slopes, so the model needs little data and does not depend on location or unit. Some parts have a second slope
//! per age, on an [`EquivariantMap`] of the velocity.
//!
//! A *lead* is a number of steps ahead.

use super::least_distance::{LeastDistance, Reweighting, case_lengths};
use super::{Targets, TrainingSet};
use crate::Result;
use crate::data::stored::{require, require_numbers};
use crate::features::{Features, Memory};
use crate::manifold::kinds::spd;
use crate::manifold::{Kind, Part, Space};
use crate::util::linalg::{Matrix, Panel, Selection, add_scaled};
use crate::util::statistics::leverage_weights;
use crate::util::thinning::scattered;
use ndarray::Array2;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

/// The ridge penalty stands for a Gaussian prior on each slope. This is its standard deviation; its mean is the slope
/// of drift or of persistence.
const SLOPE_DEVIATION: f64 = 1.5;
/// The fit at lead `h` takes `FIRST_ROUNDS / h` rounds of reweighted least squares, but at least `FEWEST_ROUNDS`.
/// Later leads need fewer rounds because they start from the previous lead's slopes.
const FIRST_ROUNDS: usize = 12;
const FEWEST_ROUNDS: usize = 2;

/// The slopes, indexed by `lead − 1`, then by part, then by age. If a part has an [`EquivariantMap`], its list goes
/// on with a second slope per age, which multiplies the map's image of the velocity.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Autoregression(Vec<Vec<Vec<f64>>>);

/// A linear map of a part's tangent vectors that commutes with rotations of the data.
#[derive(Clone, Copy)]
enum EquivariantMap {
    /// Rotation by 90° in the plane. The two slopes then act as one complex number, which can follow a circle.
    /// Curved surfaces do not get it, since the sense of turning may depend on location, as between hemispheres.
    QuarterTurn,
    /// For covariance matrices of this size: the projection `V ↦ (tr V / size) I`, which separates size from shape.
    Trace(usize),
}

impl EquivariantMap {
    fn of(part: &Part) -> Option<Self> {
        match part.kind {
            Some(Kind::Spd(size @ 2..) | Kind::LogSpd(size @ 2..)) => Some(Self::Trace(size)),
            _ if part.is_flat() && part.tangent.len() == 2 => Some(Self::QuarterTurn),
            _ => None,
        }
    }

    /// Maps each row of `vectors`, which holds only this part's coordinates.
    fn apply(self, vectors: &Panel) -> Panel {
        let mut images = Panel::zeros(vectors.width(), vectors.rows());
        match self {
            Self::QuarterTurn => {
                add_scaled(images.column_mut(0), -1.0, vectors.column(1));
                add_scaled(images.column_mut(1), 1.0, vectors.column(0));
            }
            Self::Trace(size) => {
                // The tangent coordinates are ordered as the cells of the matrix's upper triangle.
                let diagonal: Vec<usize> =
                    spd::triangle(size).enumerate().filter(|(_, (i, j))| i == j).map(|(k, _)| k).collect();
                let mut means = vec![0.0; vectors.rows()];
                for &k in &diagonal {
                    add_scaled(&mut means, (size as f64).recip(), vectors.column(k));
                }
                for &k in &diagonal {
                    images.column_mut(k).copy_from_slice(&means);
                }
            }
        }
        images
    }
}

/// One part's regression, which is fitted to one lead after another.
struct PartFit<'a> {
    part: &'a Part,
    /// The size of the part's typical step, which is the unit of regressors and targets.
    spread: f64,
    /// The sampled rows of the features. Each stands for one forecast in the training data, called a *case*.
    rows: Vec<usize>,
    /// The design matrix, with an equation for each coordinate of each case, and a column per slope.
    regressors: Array2<f64>,
    /// A weight per case, which is less than 1 at high leverage.
    case_weights: Vec<f64>,
    /// The slopes that repeat the last step.
    drift: Matrix,
    /// The slopes of the lead that was fitted last. The fit of the next lead starts from them.
    slopes: Matrix,
}

impl<'a> PartFit<'a> {
    fn new(set: &TrainingSet<'a>, index: usize) -> Self {
        let features = set.features;
        let part = &features.setting.space().parts[index];
        let spread = features.encoder.spreads[index];
        let size = part.tangent.len();
        // Among the rows with an observed past velocity, `scattered` draws a stratified sample within the budget.
        let with_history = (0..features.rows()).filter(|&row| features.motion.has_history(row, index));
        let rows = scattered(with_history.collect(), set.budget.autoregression_rows(part));

        let selection = Selection::new(&rows);
        let of_part = |velocity: &Panel| velocity.select_from(part.tangent.clone(), &selection);
        let mut columns: Vec<Panel> = features.motion.velocities.iter().map(of_part).collect();
        if let Some(map) = EquivariantMap::of(part) {
            let images: Vec<Panel> = columns.iter().map(|velocity| map.apply(velocity)).collect();
            columns.extend(images);
        }
        let shape = (rows.len() * size, columns.len());
        let regressors = Array2::from_shape_fn(shape, |(row, k)| columns[k].column(row % size)[row / size] / spread);
        let case_weights = leverage_weights(&case_lengths(&regressors, size));
        let mut drift = Matrix::zeros(columns.len(), 1);
        // `last_step` is the index of the age 1. Drift has the slope 1 there, and 0 at every other age.
        drift[features.encoder.memory.last_step()] = 1.0;
        Self { part, spread, rows, regressors, case_weights, slopes: Matrix::zeros(0, 0), drift }
    }

    /// Fits the slopes at the lead of `targets`. Leads must be fitted in increasing order, from 1.
    fn fit(&mut self, targets: &Targets) -> Vec<f64> {
        let size = self.part.tangent.len();
        // `cases` holds the index of each case's target, if it has one. A target of NaN gets no weight in the fit.
        let cases = targets.cases_at(&self.rows);
        let motions = Array2::from_shape_fn((self.rows.len() * size, 1), |(row, _)| match cases[row / size] {
            Some(case) => targets.motions.column(self.part.tangent.start + row % size)[case] / self.spread,
            None => f64::NAN,
        });
        let problem = LeastDistance::new(&self.regressors, motions, &self.case_weights);
        let loss = |slopes: &Matrix| problem.loss(slopes, 0..problem.cases());

        // The penalty shrinks the slopes towards whichever naive forecast has the smaller loss at this lead.
        let persistence = &self.drift * 0.0;
        let baseline = if loss(&self.drift) <= loss(&persistence) { &self.drift } else { &persistence };
        if targets.lead == 1 {
            self.slopes = baseline.clone();
        }

        // The penalty is the noise variance per coordinate over the prior variance of a slope. It is multiplied by
        // the lead because cases a step apart overlap, so that the effective sample size is n / lead.
        let penalty =
            |round: &Reweighting| targets.lead as f64 * (round.mean_distance / SLOPE_DEVIATION).powi(2) / size as f64;
        let rounds = (FIRST_ROUNDS / targets.lead).max(FEWEST_ROUNDS);
        self.slopes = problem.refine(self.slopes.clone(), rounds, baseline, penalty);
        self.slopes.as_slice().to_vec()
    }
}

impl Autoregression {
    pub fn learn(set: &TrainingSet) -> Result<Self> {
        let parts = set.features.setting.space().parts.len();
        // `weighed_ages` are the ages that get a slope: either all ages, or none if the model uses no past velocity.
        if set.features.encoder.memory.weighed_ages().is_empty() {
            return Ok(Self(vec![vec![Vec::new(); parts]; set.leads]));
        }
        let mut fits: Vec<PartFit> = (0..parts).into_par_iter().map(|index| PartFit::new(set, index)).collect();
        let mut slopes = Vec::new();
        for lead in 1..=set.leads {
            // This fails if the user has cancelled the training.
            set.runtime.proceed()?;
            let targets = (set.targets)(lead);
            slopes.push(fits.par_iter_mut().map(|fit| fit.fit(&targets)).collect());
        }
        Ok(Self(slopes))
    }

    /// The motion of every row.
    pub fn predict(&self, features: &Features, lead: usize) -> Panel {
        let space = features.setting.space();
        let velocities = &features.motion.velocities;
        let mut motion = Panel::zeros(space.dimension, features.rows());
        for (part, slopes) in space.parts.iter().zip(&self.0[lead - 1]) {
            for (velocity, &slope) in velocities.iter().zip(slopes) {
                for k in part.tangent.clone() {
                    add_scaled(motion.column_mut(k), slope, velocity.column(k));
                }
            }

            // The map is linear, so it is applied once, to the weighted sum.
            let Some(map) = EquivariantMap::of(part) else { continue };
            let mut sum = Panel::zeros(part.tangent.len(), features.rows());
            for (velocity, &slope) in velocities.iter().zip(slopes.iter().skip(velocities.len())) {
                for (axis, k) in part.tangent.clone().enumerate() {
                    add_scaled(sum.column_mut(axis), slope, velocity.column(k));
                }
            }
            let image = map.apply(&sum);
            for (axis, k) in part.tangent.clone().enumerate() {
                add_scaled(motion.column_mut(k), 1.0, image.column(axis));
            }
        }
        motion
    }

    /// The coefficient of each past displacement `y(0) − y(age)` in a part's forecast displacement, where `y(age)` is
    /// the position of the series `age` steps ago. The slopes on mapped velocities are ignored.
    pub fn gains(&self, memory: &Memory, lead: usize, part: usize) -> Vec<f64> {
        memory.ages.iter().zip(&self.0[lead - 1][part]).map(|(age, slope)| lead as f64 * slope / age).collect()
    }

    /// Validates slopes that were read from a model file. Each string names the field in the error message.
    pub fn check(&self, space: &Space, memory: &Memory, leads: usize) -> Result<()> {
        require(self.0.len() == leads && self.0.iter().all(|parts| parts.len() == space.parts.len()), "horizon")?;
        for parts in &self.0 {
            for (part, slopes) in space.parts.iter().zip(parts) {
                let slopes_per_age = if EquivariantMap::of(part).is_some() { 2 } else { 1 };
                require_numbers(slopes, slopes_per_age * memory.weighed_ages().len(), "autoregression")?;
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{Fixture, assert_close};

    #[test]
    fn the_slope_at_each_lead_is_found_in_spite_of_outliers() {
        let mut fixture = Fixture::driven(10_000, 1.0, |step| 0.8 * step);
        for value in fixture.data.series[0].points.iter_mut().step_by(500) {
            *value += 1000.0;
        }
        fixture.with_training_set(&[1.0, 2.0], 2, |set| {
            let slopes = Autoregression::learn(set).unwrap().0;
            // Each step is 0.8 times the step before, plus noise. So the slope at age 1 is 0.8 for lead 1, and the
            // mean of 0.8 and 0.8² for lead 2. The slope at age 2 is 0 for both leads.
            assert_close(&slopes.concat().concat(), &[0.8, 0.0, (0.8 + 0.64) / 2.0, 0.0], 0.05);
        });
    }
}
