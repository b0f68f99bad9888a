//! The exogenous regressors of a forecast, called *contexts*: the place, the season and the covariates.
//!
//! Each context is standardised by its training mean and standard deviation. It is then shrunk towards 0 as it leaves
//! the support of the training data, so that predictors do not extrapolate. Panels have a row per cutoff, the
//! observation that a forecast starts from. A *part* is a component of the product manifold.

use super::{Headings, Motion, TrainingSupport};
use crate::Result;
use crate::data::stored::{require, require_numbers, require_points, require_positive};
use crate::data::{DAY, Series, Timeline};
use crate::manifold::{Kind, Part};
use crate::setting::Setting;
use crate::util::linalg::{Panel, Selection, add_scaled, norm};
use crate::util::statistics::mean;
use crate::util::thinning::scattered;
use georidge_kernels::earth::sin_cos_degrees;
use serde::{Deserialize, Serialize};

const DAYS_PER_YEAR: f64 = 365.2425;
/// A covariate *follows* a column of the series if their root mean square difference is less than this multiple of the
/// covariate's standard deviation. For independent variables of equal mean and variance, the multiple is √2.
const FOLLOWING_DEVIATIONS: f64 = 1.25;
/// Limits on the number of points from which a [`centre`] is estimated, and on their total number of coordinates. A
/// small sample is enough, since the centre is only the base point of a chart.
const POINTS_FOR_CENTRE: usize = 500;
const NUMBERS_FOR_CENTRE: usize = 60_000;

/// What a context measures.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum ContextSource {
    /// Where a part is and, in more than one dimension, its direction of travel.
    /// Unless [`has_plain_place`], the place is given in normal coordinates at the `centre` of the training data.
    Place {
        part: usize,
        centre: Vec<f64>,
    },
    DayOfYear,
    /// The covariate with the index `number`. If it closely follows a column of the series, as another model's forecast
    /// of that column does, then `minus_column` is that column. The regressor is then the covariate minus the column,
    /// which does not depend on the level of the series.
    Covariate {
        number: usize,
        minus_column: Option<usize>,
    },
}

/// A source, with the mean, standard deviation and support of its training values.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Context {
    pub source: ContextSource,
    means: Vec<f64>,
    /// One standard deviation for all columns, so that standardising keeps angles.
    deviation: f64,
    #[serde(rename = "territory")]
    support: TrainingSupport,
    /// The joint support of a place and the direction of travel, if the source has a direction.
    #[serde(rename = "courses")]
    support_with_direction: Option<TrainingSupport>,
}

/// A context's values at some cutoffs.
pub(crate) struct ContextValues {
    /// Standardised, and multiplied by `trust`.
    pub values: Panel,
    /// A weight that falls from 1 inside the support of the training data to 0 far outside. It is 1 for a missing
    /// value, which is no sign of a new situation.
    pub familiarity: Vec<f64>,
    /// The factor that shrinks `values`. It equals `familiarity`, except that it is 0 for a missing value.
    pub trust: Vec<f64>,
}

/// Whether the stored coordinates of a part's points can serve as regressors, without a chart.
pub(crate) fn has_plain_place(part: &Part) -> bool {
    part.is_flat() || matches!(part.kind, Some(Kind::Earth | Kind::Sphere(_) | Kind::Angle { .. }))
}

/// The Fréchet mean of a sample of the points in one factor. A *factor* is a group of columns that the user names
/// together. It has one or more parts: a pose, for example, has a position and a rotation.
pub(crate) fn centre(setting: &Setting, series: &[Series], factor: usize) -> Vec<f64> {
    let space = setting.space();
    let columns = &space.factors[factor].point;
    let points = series.iter().flat_map(|series| series.points.chunks_exact(space.size));
    let known = points.map(|point| &point[columns.clone()]).filter(|point| !point[0].is_nan());
    let sample_size = POINTS_FOR_CENTRE.min(NUMBERS_FOR_CENTRE / columns.len() + 1);
    let sample = scattered(known.collect(), sample_size);
    // `means` takes several groups of points, and its first result holds the coordinates of their means.
    space.only(factor).means(&[sample]).0
}

impl ContextSource {
    /// A source for each part whose motion may depend on where it is.
    pub fn places(setting: &Setting, series: &[Series]) -> Vec<Self> {
        let space = setting.space();
        let mut places = Vec::new();
        for (index, part) in space.parts.iter().enumerate() {
            if space.place_matters(part) {
                let centre = if has_plain_place(part) { Vec::new() } else { centre(setting, series, part.factor) };
                places.push(Self::Place { part: index, centre });
            }
        }
        places
    }

    /// The day of the year, if the series have dates, span at least two years, and have a step under half a year. Over
    /// a shorter span, season is confounded with trend.
    pub fn season(setting: &Setting, series: &[Series]) -> Option<Self> {
        let first = series.iter().map(|series| series.times[0]).min()?;
        let last = series.iter().map(|series| series.times[series.len() - 1]).max()?;
        // Times and the step are counted in ticks, which are nanoseconds for dates.
        let years = |ticks: i128| ticks as f64 / DAY as f64 / DAYS_PER_YEAR;
        let has_seasons = setting.schema.clock.is_dated() && years(last - first) >= 2.0 && years(setting.step) < 0.5;
        has_seasons.then_some(Self::DayOfYear)
    }

    /// A source for each covariate, paired with the column of the series that it follows most closely, if there is one.
    pub fn covariates(setting: &Setting, timeline: &Timeline) -> Vec<Self> {
        let count = setting.schema.covariates.len();
        if count == 0 {
            return Vec::new();
        }
        let columns = value_columns(setting, timeline);
        let mut covariates = Vec::new();
        for number in 0..count {
            let values = covariate(setting, timeline, number);
            let mut least_distance = FOLLOWING_DEVIATIONS * deviation(values.iter().copied());
            let mut minus_column = None;
            for column in 0..columns.width() {
                let squares = values.iter().zip(columns.column(column)).map(|(a, b)| (a - b).powi(2));
                let distance = mean(squares).map_or(f64::NAN, f64::sqrt);
                if distance < least_distance {
                    least_distance = distance;
                    minus_column = Some(column);
                }
            }
            covariates.push(Self::Covariate { number, minus_column });
        }
        covariates
    }

    pub fn is_covariate(&self) -> bool {
        matches!(self, Self::Covariate { .. })
    }

    /// Its name for the user.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Place { .. } => "place",
            Self::DayOfYear => "day of year",
            Self::Covariate { .. } => "covariates",
        }
    }

    /// The number of columns that are standardised.
    fn value_width(&self, setting: &Setting) -> usize {
        match self {
            Self::Place { part, .. } => {
                let part = &setting.space().parts[*part];
                if has_plain_place(part) { part.point.len() } else { part.tangent.len() }
            }
            Self::DayOfYear => 2,
            Self::Covariate { .. } => 1,
        }
    }

    /// The number of further columns that hold the direction of travel.
    fn direction_width(&self, setting: &Setting) -> usize {
        let Self::Place { part, .. } = self else { return 0 };
        let dimension = setting.space().parts[*part].tangent.len();
        if dimension > 1 { dimension } else { 0 }
    }

    /// The values before they are standardised, without the direction of travel; NaN where they are missing. `origins`
    /// holds the point that each forecast starts from.
    fn read(&self, setting: &Setting, timeline: &Timeline, origins: &Panel) -> Panel {
        let space = setting.space();
        match self {
            Self::Place { part, centre } => {
                let columns = space.parts[*part].point.clone();
                let points = origins.columns(columns.clone());
                if has_plain_place(&space.parts[*part]) {
                    return points;
                }
                let centres = Panel::from_fn(columns.len(), timeline.len(), |_, k| centre[k]);
                // The logarithm of each point at the centre.
                space.part(*part).panel_coordinates(&centres, &points)
            }
            Self::DayOfYear => phases(timeline),
            Self::Covariate { number, minus_column } => {
                let mut values = Panel::of_numbers(1, &covariate(setting, timeline, *number));
                if let Some(column) = minus_column {
                    add_scaled(values.column_mut(0), -1.0, value_columns(setting, timeline).column(*column));
                }
                values
            }
        }
    }
}

/// The standard deviation of the values that are not NaN.
fn deviation(values: impl Iterator<Item = f64> + Clone) -> f64 {
    let centre = mean(values.clone()).unwrap_or(0.0);
    mean(values.map(|value| (value - centre).powi(2))).map_or(f64::NAN, f64::sqrt)
}

fn covariate(setting: &Setting, timeline: &Timeline, number: usize) -> Vec<f64> {
    let count = setting.schema.covariates.len();
    timeline.cutoffs.iter().map(|cutoff| cutoff.series.covariates[cutoff.index * count + number]).collect()
}

/// The point at each cutoff in the user's own columns, such as latitude and longitude.
fn value_columns(setting: &Setting, timeline: &Timeline) -> Panel {
    let space = setting.space();
    let numbers: Vec<f64> = timeline.cutoffs.iter().flat_map(|cutoff| space.shown(cutoff.point(space))).collect();
    Panel::of_numbers(space.width(), &numbers)
}

/// The sine and cosine of each cutoff's phase in the year.
fn phases(timeline: &Timeline) -> Panel {
    /// Times are in nanoseconds. Dropping this many low bits rounds them to about a millisecond, so that they fit an
    /// i64, which converts to f64 much faster than an i128.
    const DROPPED_BITS: u32 = 20;
    let degrees_per_unit = 360.0 / DAYS_PER_YEAR * f64::from(1 << DROPPED_BITS) / DAY as f64;
    let mut phases = Panel::zeros(2, timeline.len());
    for (row, cutoff) in timeline.cutoffs.iter().enumerate() {
        let coarse_time = (cutoff.time() >> DROPPED_BITS) as i64;
        let (sine, cosine) = sin_cos_degrees(coarse_time as f64 * degrees_per_unit);
        phases.set_row(row, &[sine, cosine]);
    }
    phases
}

impl Context {
    pub(super) fn learn(
        source: ContextSource,
        setting: &Setting,
        timeline: &Timeline,
        motion: &Motion,
        headings: &Headings,
    ) -> Self {
        // `motion` holds the points that forecasts start from, and `headings` holds their directions of travel.
        let raw = source.read(setting, timeline, &motion.origins);
        let columns = || (0..raw.width()).map(|k| raw.column(k).iter().copied());
        let means: Vec<f64> = columns().map(|column| mean(column).unwrap_or(0.0)).collect();
        let variance = mean(columns().map(|column| deviation(column).powi(2))).unwrap_or(0.0);
        // A context that varies only by rounding error is treated as constant, and is not rescaled.
        let varies = variance.sqrt() > 1e-12 * norm(&means) && variance > f64::MIN_POSITIVE;
        let deviation = if varies { variance.sqrt() } else { 1.0 };

        let mut context =
            Self { source, means, deviation, support: TrainingSupport::default(), support_with_direction: None };
        let values = context.standardised(setting, raw, headings);
        // A context is missing as a whole, so its first column tells whether it is known.
        let known: Vec<usize> = (0..values.rows()).filter(|&row| !values.column(0)[row].is_nan()).collect();
        let values = values.select(&Selection::new(&known));
        context.support = TrainingSupport::learn(&values.columns(0..context.means.len()));
        let has_direction = values.width() > context.means.len();
        if has_direction {
            context.support_with_direction = Some(TrainingSupport::learn(&values));
        }
        context
    }

    pub fn width(&self, setting: &Setting) -> usize {
        self.source.value_width(setting) + self.source.direction_width(setting)
    }

    /// The z-scores of `raw`, followed by the direction of travel if the source has one.
    fn standardised(&self, setting: &Setting, mut raw: Panel, headings: &Headings) -> Panel {
        for (k, mean) in self.means.iter().enumerate() {
            for value in raw.column_mut(k) {
                *value = (*value - mean) / self.deviation;
            }
        }
        match self.source {
            ContextSource::Place { part, .. } if self.source.direction_width(setting) > 0 => {
                let directions = headings.directions.columns(setting.space().parts[part].tangent.clone());
                Panel::joined(&[&raw, &directions])
            }
            _ => raw,
        }
    }

    pub(super) fn values(
        &self,
        setting: &Setting,
        timeline: &Timeline,
        motion: &Motion,
        headings: &Headings,
    ) -> ContextValues {
        let raw = self.source.read(setting, timeline, &motion.origins);
        let mut values = self.standardised(setting, raw, headings);

        // This support reads only the leading columns, so it ignores any direction of travel.
        let mut familiarity = self.support.familiarity(&values);
        if let Some(joint_support) = &self.support_with_direction {
            let direction_lengths = values.row_lengths(self.means.len()..values.width());
            for (row, joint_familiarity) in joint_support.familiarity(&values).into_iter().enumerate() {
                // A series at rest has no direction, so only its place can be new.
                if direction_lengths[row] > 0.0 {
                    familiarity[row] = familiarity[row].min(joint_familiarity);
                }
            }
        }

        let mut trust = familiarity.clone();
        for (row, value) in values.column(0).iter().enumerate() {
            if value.is_nan() {
                familiarity[row] = 1.0;
                trust[row] = 0.0;
            }
        }
        for k in 0..values.width() {
            for (value, &trust) in values.column_mut(k).iter_mut().zip(&trust) {
                // A missing value is NaN, and multiplying it by a trust of 0 would leave it NaN.
                *value = if trust > 0.0 { trust * *value } else { 0.0 };
            }
        }
        ContextValues { values, familiarity, trust }
    }

    /// Fails if a context that was read from a model file does not fit the model's space.
    pub(super) fn check(&self, setting: &Setting) -> Result<()> {
        let space = setting.space();
        match &self.source {
            ContextSource::Place { part, centre } => {
                require(*part < space.parts.len(), "place")?;
                if !has_plain_place(&space.parts[*part]) {
                    let point_count = 1;
                    require_points(&space.part(*part), centre, point_count, "centre")?;
                }
            }
            ContextSource::Covariate { number, minus_column } => {
                let has_column = minus_column.is_none_or(|column| column < space.width());
                require(*number < setting.schema.covariates.len() && has_column, "covariate")?;
            }
            ContextSource::DayOfYear => {}
        }
        require_numbers(&self.means, self.source.value_width(setting), "context")?;
        require_positive(&[self.deviation], 1, "context")?;
        let has_direction = self.width(setting) > self.means.len();
        require(self.support_with_direction.is_some() == has_direction, "context")?;
        if let Some(joint_support) = &self.support_with_direction {
            joint_support.check(self.width(setting))?;
        }
        self.support.check(self.means.len())
    }
}
