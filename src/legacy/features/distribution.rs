//! A multivariate Gaussian over the features, fitted by expectation-maximisation (EM) to rows with missing values.
//!
//! It standardises the features, and imputes the unknown ones `u` from the known ones `k`. With `x` for the
//! standardised features of one row (one forecast), and `Σ` for their covariance:
//!
//! ```text
//! E[x_u | x_k] = Σ_uk Σ_kk⁻¹ x_k,    Cov[x_u | x_k] = Σ_uu − Σ_uk Σ_kk⁻¹ Σ_ku
//! ```

use super::FeatureLayout;
use super::by_part::PartCovariances;
use crate::Result;
use crate::data::stored;
use crate::data::stored::{require_matrix, require_numbers, require_positive};
use crate::manifold::Space;
use crate::util::linalg;
use crate::util::linalg::{Matrix, Panel, Selection, block};
use crate::util::memo::Memo;
use crate::util::statistics::mean;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

/// Rounds of expectation-maximisation when features have gaps.
const ROUNDS: usize = 12;
/// A round of EM costs about `(features + 1)³` multiplications for each pattern of missing values, and nearly every
/// row may have its own pattern. So EM uses only the rows of the commonest patterns. It keeps as many patterns as
/// this number of multiplications allows, within the two bounds below.
const WORK_PER_ROUND: usize = 30_000_000;
const FEWEST_PATTERNS: usize = 8;
const MOST_PATTERNS: usize = 2000;
/// A feature whose deviation is below this share of its mean is constant up to rounding, and is not scaled up.
const ROUNDING: f64 = 1e-9;
/// The ridge on the covariance's diagonal is at least this.
const LEAST_RIDGE: f64 = 1e-9;
/// The ridge grows by this constant times `min(1, (features / rows)²)`, which matters only in small samples.
const SMALL_SAMPLE_RIDGE: f64 = 0.05;

/// If more than this many features are known, and they outnumber the unknown ones, the conditional distribution is
/// computed from the precision matrix `Σ⁻¹`.
const MANY_KNOWN: usize = 16;

/// Which features of a row are known.
pub(crate) type Pattern = Vec<bool>;

/// The fitted Gaussian. The standardised features `(x − mean) / scale` have mean 0 and the covariance `Σ`, which is
/// stored in `covariance`.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Distribution {
    mean: Vec<f64>,
    scale: Vec<f64>,
    #[serde(with = "stored::matrix")]
    pub covariance: Matrix,
    /// A cheaper alternative to `covariance`, with a small matrix per component of the manifold. A model uses either
    /// `covariance` or `by_part`, and the other is empty.
    #[serde(default)]
    pub(super) by_part: PartCovariances,
    #[serde(skip)]
    conditionals: Memo<Pattern, Conditional>,
    #[serde(skip)]
    precision: OnceLock<Matrix>,
}

/// The distribution of the unknown features, given the known ones.
pub(crate) struct Conditional {
    known: Vec<usize>,
    pub unknown: Vec<usize>,
    /// `Σ_uk Σ_kk⁻¹`
    gain: Matrix,
    pub covariance: Matrix,
}

impl Conditional {
    /// `pattern` says which features are known. `precision` caches the inverse of `covariance`, and is filled on
    /// first use.
    fn new(covariance: &Matrix, precision: &OnceLock<Matrix>, pattern: &[bool]) -> Self {
        let (known, unknown): (Vec<usize>, Vec<usize>) = (0..pattern.len()).partition(|&k| pattern[k]);
        // A model with a covariance per component has no joint one. The unknown features then get their mean, 0.
        if covariance.is_empty() {
            return Self {
                known: Vec::new(),
                gain: Matrix::zeros(unknown.len(), 0),
                unknown,
                covariance: Matrix::zeros(0, 0),
            };
        }
        // With the precision `P`, the conditional covariance is `P_uu⁻¹` and the gain is `−P_uu⁻¹ P_uk`. Inverting
        // the small `P_uu` is far cheaper than inverting the large `Σ_kk`.
        if known.len() > MANY_KNOWN.max(unknown.len()) && !unknown.is_empty() {
            let precision = precision.get_or_init(|| linalg::inverse(covariance));
            let covariance = linalg::inverse(&block(precision, &unknown, &unknown));
            return Self { gain: -&covariance * block(precision, &unknown, &known), known, unknown, covariance };
        }
        // `block` takes a submatrix. `cross` is empty if all features or none are known, and needs no inverse then.
        let cross = block(covariance, &unknown, &known);
        let gain =
            if cross.is_empty() { cross.clone() } else { &cross * linalg::inverse(&block(covariance, &known, &known)) };
        let covariance = linalg::symmetrised(block(covariance, &unknown, &unknown) - &gain * cross.transpose());
        Self { known, unknown, gain, covariance }
    }

    /// Replaces the unknown features of some rows by their expectation.
    pub fn complete(&self, features: &mut Panel, rows: &[usize]) {
        if self.unknown.is_empty() {
            return;
        }
        let known = features.select_from(self.known.iter().copied(), &Selection::new(rows));
        let expected = known.times(self.gain.as_slice(), self.unknown.len());
        for (position, &k) in self.unknown.iter().enumerate() {
            let column = features.column_mut(k);
            for (&row, &value) in rows.iter().zip(expected.column(position)) {
                column[row] = value;
            }
        }
    }
}

pub(super) fn pattern(features: &Panel, row: usize) -> Pattern {
    features.row(row).map(|x| !x.is_nan()).collect()
}

/// The rows that have each pattern.
fn by_pattern(features: &Panel) -> BTreeMap<Pattern, Vec<usize>> {
    let mut groups: BTreeMap<Pattern, Vec<usize>> = BTreeMap::new();
    for row in 0..features.rows() {
        groups.entry(pattern(features, row)).or_default().push(row);
    }
    groups
}

impl Distribution {
    /// Fits only the standardisation. `centred` is the number of leading features whose mean is subtracted. Each
    /// entry of `units` is a range of features that share one scale, such as the coordinates of a vector.
    fn of_scales(raw: &Panel, units: &[Range<usize>], centred: usize) -> Self {
        let column_mean = |k: usize| if k < centred { mean(raw.column(k).iter().copied()).unwrap_or(0.0) } else { 0.0 };
        let mean: Vec<f64> = (0..raw.width()).map(column_mean).collect();
        let mut scale = vec![1.0; raw.width()];
        for unit in units {
            scale[unit.clone()].fill(shared_scale(raw, &mean, unit.clone()));
        }
        Self {
            mean,
            scale,
            covariance: Matrix::zeros(0, 0),
            by_part: PartCovariances::default(),
            conditionals: Memo::default(),
            precision: OnceLock::new(),
        }
    }

    /// Fits a covariance per component of the manifold. The features up to `layout.covariates.end` are centred. The
    /// later ones are past displacements, which are not centred, so that no direction is preferred.
    pub fn fit_by_part(mut raw: Panel, layout: &FeatureLayout, space: &Space) -> Self {
        let fitted = Self::of_scales(&raw, &layout.units(space), layout.covariates.end);
        fitted.standardise(&mut raw);
        Self { by_part: PartCovariances::fit(&raw, layout, space), ..fitted }
    }

    /// The maximum-likelihood Gaussian of the rows of `raw`, with a small ridge. Each entry of `units` is a range of
    /// features that share one scale.
    pub fn fit(raw: &Panel, units: &[Range<usize>]) -> Self {
        let size = raw.width();
        let mut fitted = Self { covariance: Matrix::identity(size, size), ..Self::of_scales(raw, units, size) };
        let mut standard = raw.clone();
        fitted.standardise(&mut standard);

        let mut patterns: Vec<(Pattern, Vec<usize>)> = by_pattern(raw).into_iter().collect();
        patterns.sort_by_key(|(_, rows)| std::cmp::Reverse(rows.len()));
        patterns.truncate((WORK_PER_ROUND / (size + 1).pow(3)).clamp(FEWEST_PATTERNS, MOST_PATTERNS));
        let sums: Vec<Matrix> = patterns.iter().map(|(known, rows)| product_sums(&standard, known, rows)).collect();
        let ridge = LEAST_RIDGE + SMALL_SAMPLE_RIDGE * (size as f64 / raw.rows() as f64).powi(2).min(1.0);
        let has_gaps = patterns.iter().any(|(known, _)| known.contains(&false));
        // Without missing values, the first round already gives the sample mean and covariance.
        let rounds = if has_gaps { ROUNDS } else { 1 };

        // The mean of the standardised features, which EM can move away from 0.
        let mut shift = Matrix::zeros(size, 1);
        for _ in 0..rounds {
            // E step: the expected sufficient statistics.
            // They are the sum of `[x, 1] [x, 1]ᵀ` over the rows.
            let mut total = Matrix::zeros(size + 1, size + 1);
            let precision = OnceLock::new();
            for ((known, _), sums) in patterns.iter().zip(&sums) {
                total += expected_sums(sums, &Conditional::new(&fitted.covariance, &precision, known), &shift);
            }

            // M step: the mean and the covariance. The last diagonal entry counts the rows.
            let moments = &total / total[(size, size)];
            shift = moments.view((0, size), (size, 1)).into_owned();
            fitted.covariance = linalg::symmetrised(moments.view((0, 0), (size, size)) - &shift * shift.transpose())
                + Matrix::identity(size, size) * ridge;
        }
        for k in 0..size {
            fitted.mean[k] += fitted.scale[k] * shift[k];
        }
        fitted
    }

    pub fn standardise(&self, features: &mut Panel) {
        for (k, (mean, scale)) in self.mean.iter().zip(&self.scale).enumerate() {
            let reciprocal = scale.recip();
            for x in features.column_mut(k) {
                *x = (*x - mean) * reciprocal;
            }
        }
    }

    /// Feature `k` in the data's unit, from its standardised value.
    #[inline]
    pub fn raw(&self, k: usize, standardised: f64) -> f64 {
        self.mean[k] + self.scale[k] * standardised
    }

    pub fn scale(&self, k: usize) -> f64 {
        self.scale[k]
    }

    /// The conditional distribution for a pattern of known features. It is cached.
    pub fn given(&self, known: &[bool]) -> Arc<Conditional> {
        // The cache bounds its memory, and needs to know about how many numbers an entry holds.
        let entry_size = known.len() + self.covariance.len();
        self.conditionals.get(known.to_vec(), entry_size, || Conditional::new(&self.covariance, &self.precision, known))
    }

    pub fn check(&self, layout: &FeatureLayout, space: &Space) -> Result<()> {
        let size = layout.size;
        require_numbers(&self.mean, size, "mean")?;
        require_positive(&self.scale, size, "scale")?;
        // A model with a covariance per component must have an empty joint covariance, and the other way round.
        if layout.is_by_part {
            require_matrix(&self.covariance, 0, 0, "covariance")?;
            return self.by_part.check(layout, space);
        }
        stored::require(self.by_part.is_empty(), "covariance")?;
        require_matrix(&self.covariance, size, size, "covariance")?;
        require_positive(self.covariance.diagonal().as_slice(), size, "covariance")
    }
}

/// The pooled standard deviation of some features. For constant features it is the norm of their mean, or 1 if that
/// is 0.
fn shared_scale(raw: &Panel, means: &[f64], features: Range<usize>) -> f64 {
    let squares = features.clone().flat_map(|k| raw.column(k).iter().map(move |x| (x - means[k]).powi(2)));
    let deviation = mean(squares).unwrap_or(0.0).sqrt();
    let level = linalg::norm(&means[features]);
    if deviation > ROUNDING * level {
        deviation
    } else if level > 0.0 {
        level
    } else {
        1.0
    }
}

/// The sufficient statistics of the rows of one pattern: the sum of `[x, 1] [x, 1]ᵀ`, with unknown features set to
/// 0.
fn product_sums(features: &Panel, known: &[bool], rows: &[usize]) -> Matrix {
    // The index after the last feature gives `None`, and holds the constant 1.
    let samples = Matrix::from_fn(known.len() + 1, rows.len(), |k, case| match known.get(k) {
        Some(true) => features.column(k)[rows[case]],
        Some(false) => 0.0,
        None => 1.0,
    });
    &samples * samples.transpose()
}

/// The E step for one pattern: the expectation of its [`product_sums`] given the known features.
fn expected_sums(sums: &Matrix, conditional: &Conditional, mean: &Matrix) -> Matrix {
    let size = mean.nrows();

    // The affine map of `[x, 1]` that replaces the unknown features by their conditional mean.
    let mut completion = Matrix::identity(size + 1, size + 1);
    for (i, &unknown) in conditional.unknown.iter().enumerate() {
        completion[(unknown, size)] = mean[unknown];
        for (j, &known) in conditional.known.iter().enumerate() {
            completion[(unknown, known)] = conditional.gain[(i, j)];
            completion[(unknown, size)] -= conditional.gain[(i, j)] * mean[known];
        }
    }
    // Each row also adds the conditional covariance of its unknown features. `sums[(size, size)]` counts the rows.
    let mut expected = &completion * sums * completion.transpose();
    for (i, &a) in conditional.unknown.iter().enumerate() {
        for (j, &b) in conditional.unknown.iter().enumerate() {
            expected[(a, b)] += sums[(size, size)] * conditional.covariance[(i, j)];
        }
    }
    expected
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::assert_close;
    use crate::util::random::Random;

    #[test]
    fn gaps_that_depend_on_what_is_known_do_not_bias_the_fit() {
        // y = 3 + 2x + noise, and is mostly missing where x is large.
        let mut random = Random::new(0);
        let row = |_| {
            let x = random.normal();
            [x, if x > 0.0 && random.uniform() < 0.6 { f64::NAN } else { 3.0 + 2.0 * x + 0.5 * random.normal() }]
        };
        let raw = Panel::of_numbers(2, &(0..20_000).flat_map(row).collect::<Vec<_>>());
        let distribution = Distribution::fit(&raw, &[0..1, 1..2]);
        let mut asked = Panel::of_numbers(2, &[1.0, f64::NAN]);
        distribution.standardise(&mut asked);
        let conditional = distribution.given(&[true, false]);
        conditional.complete(&mut asked, &[0]);
        let deviation = conditional.covariance[0].sqrt() * distribution.scale(1);
        // The mean of y is 3. Given x = 1, y has the mean 5 and the standard deviation 0.5.
        let found = [distribution.raw(1, 0.0), distribution.raw(1, asked.column(1)[0]), deviation];
        assert_close(&found, &[3.0, 5.0, 0.5], 0.05);
    }
}
