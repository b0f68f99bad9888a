//! Turns a backtest's sums into typed scores: mean errors, skill scores with bootstrap intervals, and coverage.

use super::cells::Method;
use super::medians::Histogram;
use super::scores::Scores;
use crate::data::Span;

/// The scores of one method for one factor at one horizon, from [`Scores::rows`].
///
/// A *factor* is something that is forecast with an error of its own, such as a position. A statistic is `None` if it
/// is undefined, as when there was no forecast to score. [`Scores::table`] has an empty cell there.
///
/// ```
/// use georidge::{Backtest, Method, Runtime, Trainer, storms};
///
/// let runtime = Runtime::new();
/// let model = Trainer::new().horizon("24h".parse()?).train(&storms::atlantic(2020..=2020)?, &runtime)?;
/// let scores = Backtest::new(["24h"])?.levels([80.0]).run(&model, &storms::atlantic(2021..=2021)?, &runtime)?;
///
/// let rows = scores.rows();
/// let track = rows.iter().find(|row| row.method() == Method::Ridge && row.factor() == "earth").unwrap();
/// assert_eq!(track.unit(), "km");
/// assert!(track.skill() > Some(0.1));
/// assert!(track.coverage(80.0) > Some(0.5));
/// # Ok::<(), georidge::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct ScoreRow {
    method: Method,
    factor: String,
    horizon: Span,
    unit: String,
    cases: u64,
    failed: u64,
    skipped: Option<u64>,
    /// This and the statistics below are not finite where they are undefined.
    mean_error: f64,
    median_error: f64,
    skill: f64,
    pub(super) skill_interval: [f64; 2],
    /// The levels of the prediction regions, in percent. The next two fields have an entry for each.
    levels: Vec<f64>,
    pub(super) coverages: Vec<f64>,
    pub(super) mean_radii: Vec<f64>,
    stein_loss: f64,
    frobenius_error: f64,
}

fn finite(number: f64) -> Option<f64> {
    number.is_finite().then_some(number)
}

impl ScoreRow {
    /// The model, or one of the baselines.
    pub fn method(&self) -> Method {
        self.method
    }

    /// The name of what was forecast, such as `earth` for a position on Earth.
    pub fn factor(&self) -> &str {
        &self.factor
    }

    /// How far ahead the forecasts looked, as it was asked for.
    pub fn horizon(&self) -> &Span {
        &self.horizon
    }

    /// The unit of the errors and radii, such as `km`.
    pub fn unit(&self) -> &str {
        &self.unit
    }

    /// The number of forecasts that were scored. It is the same for all methods.
    pub fn cases(&self) -> u64 {
        self.cases
    }

    /// The number of this method's forecasts that failed. The other methods are not scored on those forecasts either.
    pub fn failed(&self) -> u64 {
        self.failed
    }

    /// The number of forecasts that were not scored because the observations around the forecast time are too far apart
    /// to interpolate a true value. It is `None` for saved scores that lack this count.
    pub fn skipped(&self) -> Option<u64> {
        self.skipped
    }

    /// The mean geodesic distance between forecast and truth.
    pub fn mean_error(&self) -> Option<f64> {
        finite(self.mean_error)
    }

    /// The median of that distance, to within 1%.
    pub fn median_error(&self) -> Option<f64> {
        finite(self.median_error)
    }

    /// `1 − mean error / baseline`, where the baseline is the smaller of two mean errors: that of persistence
    /// (repeating the last observation) and that of drift (continuing at constant velocity).
    pub fn skill(&self) -> Option<f64> {
        finite(self.skill)
    }

    /// The lower and upper end of a 95% bootstrap interval for the skill; `None` if there are too few data.
    pub fn skill_interval(&self) -> Option<(f64, f64)> {
        let [low, high] = self.skill_interval;
        finite(low).zip(finite(high))
    }

    /// The share, from 0 to 1, of true values inside the prediction region of `level` percent.
    /// It is `None` for a baseline, and for a level that was not asked for.
    pub fn coverage(&self, level: f64) -> Option<f64> {
        self.at_level(&self.coverages, level)
    }

    /// The mean radius of the prediction region of `level` percent; `None` as for [`coverage`](Self::coverage).
    pub fn mean_radius(&self, level: f64) -> Option<f64> {
        self.at_level(&self.mean_radii, level)
    }

    /// The mean of Stein's loss, if the factor is a covariance matrix.
    pub fn stein_loss(&self) -> Option<f64> {
        finite(self.stein_loss)
    }

    /// The mean Frobenius norm of the error, if the factor is a covariance matrix.
    pub fn frobenius_error(&self) -> Option<f64> {
        finite(self.frobenius_error)
    }

    fn at_level(&self, by_level: &[f64], level: f64) -> Option<f64> {
        let index = self.levels.iter().position(|&asked| asked == level)?;
        finite(*by_level.get(index)?)
    }
}

impl Scores {
    /// The rows of [`table`](Self::table) as typed values: by factor, then by horizon, then by method.
    pub fn rows(&self) -> Vec<ScoreRow> {
        // `total` is one flat vector of sums over all series, and so is each resample of the bootstrap. The layout cuts
        // such a vector into cells, each with the sums of one factor at one horizon.
        let layout = self.layout();
        let total = self.total();
        let bootstrap = self.bootstrap();

        let mut rows = Vec::new();
        // The backtest's internal name for a factor is "quantity". Here `quantity` is its index and `factor` its name.
        for (quantity, (factor, unit)) in self.labels.quantities.iter().enumerate() {
            let is_matrix = self.labels.matrices.contains(&quantity);
            for (horizon_index, horizon) in self.labels.horizons.iter().enumerate() {
                let cell_index = self.cell_index(horizon_index, quantity);
                let cell = layout.cell(&total, cell_index);
                for &method in layout.methods() {
                    let [stein_loss, frobenius_error] =
                        if is_matrix { cell.mean_matrix_losses(method) } else { [f64::NAN; 2] };
                    let mut row = ScoreRow {
                        method,
                        factor: factor.clone(),
                        horizon: horizon.clone(),
                        unit: unit.clone(),
                        cases: cell.cases() as u64,
                        failed: 0,
                        skipped: self.skipped.get(cell_index).copied(),
                        mean_error: cell.mean_error(method),
                        median_error: self.histogram(cell_index, method).map_or(f64::NAN, Histogram::median),
                        skill: cell.skill(method),
                        skill_interval: bootstrap.interval(|resample| layout.cell(resample, cell_index).skill(method)),
                        levels: self.levels.clone(),
                        coverages: vec![f64::NAN; layout.levels],
                        mean_radii: vec![f64::NAN; layout.levels],
                        stein_loss,
                        frobenius_error,
                    };
                    // `Ridge` is the trained model. Only the model can fail, and only the model has prediction regions.
                    if method == Method::Ridge {
                        row.failed = cell.failed() as u64;
                        for level in 0..layout.levels {
                            row.coverages[level] = cell.coverage(level);
                            row.mean_radii[level] = cell.mean_radius(level);
                        }
                    }
                    rows.push(row);
                }
            }
        }
        rows
    }
}
