//! The options of training: the [`Trainer`] builder, and the checks that its options agree with each other and the
//! data.

use super::{legacy, sample};
use crate::data::{Clock, Dataset, Series, Span};
use crate::forecast::Bound;
use crate::prior::LARGEST_LAMBDA;
use crate::solve::{SolverOptions, solver_setters};
use crate::util::limits;
use crate::util::macros::{named_enum, optional_setters, setters};
use crate::util::random::fingerprint;
use crate::{Anchoring, Covariance, Error, Result, prior};

named_enum! {
    /// What a model learns from.
    #[derive(Default)]
    Prior, "prior" {
        /// Sliding windows, from which each lead (number of steps ahead) is predicted directly.
        #[default]
        Window = "window",
        /// Whole trajectories, as in Nava-Yazdani (arXiv:2411.18339). Forecasts iterate one step at a time.
        Trajectory = "trajectory",
    }
}

named_enum! {
    /// Whether a model with the window prior has neural networks.
    Richness, "richness" {
        /// Linear predictors alone.
        Gaussian = "gaussian",
        /// Small networks correct the linear predictors, and predict the size of their errors.
        Situational = "situational",
    }
}

named_enum! {
    /// What a forecast aims at.
    #[derive(Default)]
    Target, "target" {
        /// The point with the least expected geodesic distance from the truth.
        #[default]
        Median = "median",
        /// The expected value of the columns, for Euclidean values, covariance matrices and shares.
        Mean = "mean",
    }
}

/// Trains a [`Model`](crate::Model). Its predictors are chosen by validation on the last part of the training data.
///
/// By default a curve is fitted only where a series is noisy. With any of [`lag`](Self::lag),
/// [`control_points`](Self::control_points), [`lambda`](Self::lambda), [`alpha`](Self::alpha),
/// [`covariance`](Self::covariance) and [`anchoring`](Self::anchoring), every forecast is read from a
/// fitted Bézier curve. Whichever of these six options are not set then take fixed defaults under the window prior. The
/// trajectory prior tunes `lag`, `lambda`, `alpha` and `covariance` by validation instead.
///
/// ```
/// use georidge::{Runtime, Trainer, storms};
///
/// let model = Trainer::new().horizon("48h".parse()?).train(&storms::atlantic(2020..=2020)?, &Runtime::new())?;
/// assert_eq!(model.step(), "6h");
/// # Ok::<(), georidge::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Trainer {
    pub(super) horizon: Option<Span>,
    pub(super) step: Option<Span>,
    pub(super) prior: Prior,
    pub(crate) target: Target,
    pub(crate) lag: Option<usize>,
    pub(crate) control_points: Option<usize>,
    pub(crate) lambda: Option<f64>,
    pub(crate) alpha: Option<f64>,
    pub(crate) covariance: Option<Covariance>,
    pub(crate) anchoring: Option<Anchoring>,
    pub(crate) richness: Option<Richness>,
    pub(super) validation_share: Option<f64>,
    pub(super) shared_clock: bool,
    pub(super) keep_strays: bool,
    pub(super) screen_covariances: bool,
    pub(super) bounds: Vec<Bound>,
    pub(crate) seed: u64,
    pub(super) solver_options: SolverOptions,
}

impl Trainer {
    /// Training looks at a seeded [`sample`](Self::sample) of this many observations, or up to twice as many.
    pub const SAMPLE: usize = 300_000;

    /// A trainer that leaves every choice to validation.
    pub fn new() -> Self {
        Self::default()
    }

    optional_setters! {
        /// The longest lead. By default 20 steps, or as many as the series support.
        horizon: Span,
        /// The forecast step. By default the most common spacing.
        step: Span,
        /// The steps of history that a forecast's curve is fitted to.
        lag: usize,
        /// The number of control points of a curve; for the window prior from 2 to `lag + 2`.
        control_points: usize,
        /// The ridge parameter, for squared distances in units of a typical step. 0 ignores the prior.
        lambda: f64,
        /// The share of the predicted motion that is applied, from 0 to 1.
        alpha: f64,
        /// The covariance estimator.
        covariance: Covariance,
        /// Whether the window prior describes motion relative to the last observation, or absolute positions.
        anchoring: Anchoring,
        /// Whether a window model has networks. By default validation decides.
        richness: Richness,
        /// The share of the data, from its end, that is held out for model selection.
        validation_share: f64,
    }

    setters! {
        /// The kind of prior.
        prior: Prior,
        /// What forecasts aim at.
        target: Target,
        /// Says that numeric times are one calendar for all series, as dates always are. Series that
        /// run side by side are then validated on later times, since they share their shocks.
        shared_clock: bool,
        /// Uses every observation, in training and in the model's forecasts, even one that the
        /// motion before and after it rules out.
        keep_strays: bool,
        /// Removes outliers (strays) from series of covariance matrices too, though a brief spike there is usually
        /// real.
        screen_covariances: bool,
        /// The seed of all randomness. The same seed gives the same model on any number of threads.
        seed: u64,
    }

    // This adds the setters for `solver_options`.
    solver_setters!();

    /// Keeps the forecasts of a Euclidean column within limits. The wind speed of a storm needs no lower limit, since
    /// its forecasts are never negative.
    #[must_use]
    pub fn bounds(mut self, column: impl Into<String>, low: Option<f64>, high: Option<f64>) -> Self {
        self.bounds.push(Bound { column: column.into(), low, high });
        self
    }

    /// Keeps of `data` only what training will look at, for reading an archive in bounded memory.
    ///
    /// The window prior takes stretches of long series. The trajectory prior needs whole series.
    pub fn sample(&self, data: Dataset) -> Dataset {
        match self.prior {
            Prior::Window => sample::stretches(self, data, Self::SAMPLE),
            Prior::Trajectory => data.sample(Self::SAMPLE, self.seed),
        }
    }

    /// A series' *lot* (a pseudo-random sort key), and the fewest rows that the series contributes if it is drawn. When
    /// whole series must be left out of the sample, series are drawn in order of lot.
    pub(crate) fn lot(&self, clock: Clock, series: &Series) -> (u64, usize) {
        let fewest_rows = match self.prior {
            Prior::Window => series.len().min(sample::stretch_rows(self, clock, series)),
            Prior::Trajectory => series.len(),
        };
        (fingerprint(&series.id, self.seed), fewest_rows)
    }

    /// Fails if the options contradict each other, whatever the data.
    pub(crate) fn check_options(&self) -> Result<()> {
        self.solver_options.check()?;
        if let Some(contradiction) = self.contradiction() {
            return Err(Error::usage(contradiction));
        }
        let longest_lag = match self.prior {
            Prior::Window => crate::legacy::MAX_LAG,
            Prior::Trajectory => prior::trajectory::MAX_LAG,
        };
        limits::at_most("the lag", self.lag.unwrap_or(0), longest_lag)
    }

    /// The message for the first option that is out of range, or at odds with another.
    fn contradiction(&self) -> Option<&'static str> {
        let is_window_prior = self.prior == Prior::Window;
        let message = match *self {
            Self { lambda: Some(lambda), .. } if !(0.0..=LARGEST_LAMBDA).contains(&lambda) => {
                "lambda must be from 0 to 1e12"
            }
            Self { alpha: Some(alpha), .. } if !(0.0..=1.0).contains(&alpha) => "alpha must be from 0 to 1",
            Self { validation_share: Some(share), .. } if !(share > 0.0 && share < 1.0) => {
                "the validation share must be between 0 and 1"
            }
            Self { control_points: Some(..2), .. } if is_window_prior => {
                "the window prior needs at least 2 control points"
            }
            // A curve passes through `lag` past points, the present and the forecast, which determine no more than
            // `lag + 2` control points.
            Self { control_points: Some(count), lag: Some(lag), .. }
                if is_window_prior && count > lag.saturating_add(2) =>
            {
                "a window has at most lag + 2 control points"
            }
            // The networks act through the prior, and a lambda of 0 ignores the prior.
            Self { lambda: Some(0.0), richness: Some(Richness::Situational), .. } => {
                "with lambda 0 there is no prior to be situational"
            }
            _ if !is_window_prior && self.target == Target::Mean => "a mean as the target is for the window prior",
            _ if !is_window_prior && (self.anchoring.is_some() || self.richness == Some(Richness::Situational)) => {
                "anchoring and richness are for the window prior"
            }
            _ => return None,
        };
        Some(message)
    }

    /// Fails if the options contradict each other, or do not suit `data`.
    pub(super) fn check(&self, data: &Dataset) -> Result<()> {
        self.check_options()?;
        // Data that were revised with hindsight would bias the model, and are refused.
        data.schema.require_unrevised("training")?;
        if self.prior != Prior::Window && !data.schema.covariates.is_empty() {
            return Err(Error::usage("covariates are for the window prior"));
        }
        if self.prior == Prior::Trajectory || legacy::needs_joint_gaussian(self) {
            // In both cases one Gaussian covers all of a curve's unknowns, so their number is limited. If the number of
            // control points is not given, the check assumes the fewest, which is 2.
            limits::curve(self.control_points.unwrap_or(2), data.schema.space.dimension)?;
        }
        Ok(())
    }
}
