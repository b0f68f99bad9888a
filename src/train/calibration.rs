//! Gathers the errors of forecasters on cases that they did not learn from, for the regions.

use super::validation::Validation;
use crate::Result;
use crate::data::Cutoff;
use crate::forecast::{Forecaster, Quantiles};
use crate::prior::Effort;

/// Errors over their scales, for one lead and part.
#[derive(Clone, Default)]
struct Ratios {
    all: Vec<f64>,
    /// How many of their cases do not overlap in time.
    independent: usize,
}

/// The ratios of all folds so far: by lead from 1, then by part.
#[derive(Default)]
pub(super) struct Calibration(Vec<Vec<Ratios>>);

impl Calibration {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Adds a fold, whose validation has every lead from 1.
    pub fn add(&mut self, validation: &Validation, forecaster: &Forecaster, step: i128, effort: Effort) -> Result<()> {
        for (position, answer) in validation.answers(forecaster, Effort { scales: true, ..effort })?.iter().enumerate()
        {
            let (errors, request) = (validation.errors(position, &answer.points), &validation.requests[position]);
            let scales = answer.scales.as_ref().expect("scales were asked for");
            if position == self.0.len() {
                self.0.push(vec![Ratios::default(); errors.width()]);
            }
            let cutoffs = request.rows.iter().map(|&row| &validation.timeline.cutoffs[row]);
            let independent = count_disjoint(cutoffs, step * request.lead as i128);
            for (part, ratios) in self.0[position].iter_mut().enumerate() {
                ratios
                    .all
                    .extend(errors.column(part).iter().zip(scales.column(part)).map(|(error, scale)| error / scale));
                ratios.independent += independent;
            }
        }
        Ok(())
    }

    pub fn quantiles(self) -> Vec<Vec<Quantiles>> {
        let of_lead = |parts: Vec<Ratios>| {
            parts.into_iter().map(|ratios| Quantiles::new(ratios.all, ratios.independent)).collect()
        };
        self.0.into_iter().map(of_lead).collect()
    }
}

/// The most cases of this `span` that share no time. Each series' cutoffs are together and rising.
fn count_disjoint<'a>(cutoffs: impl Iterator<Item = &'a Cutoff<'a>>, span: i128) -> usize {
    let (mut count, mut last) = (0, None::<&Cutoff>);
    for cutoff in cutoffs {
        if last.is_none_or(|last| !std::ptr::eq(last.series, cutoff.series) || cutoff.time() >= last.time() + span) {
            (count, last) = (count + 1, Some(cutoff));
        }
    }
    count
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::data::UNIT;
    use crate::testing::Fixture;

    #[test]
    fn cases_that_overlap_count_once_and_other_series_apart() {
        let fixture = Fixture::flat(vec![vec![0.0; 25], vec![0.0; 3]]);
        let cutoffs: Vec<Cutoff> = fixture.data.series.iter().flat_map(|series| series.cutoffs(UNIT)).collect();
        assert_eq!([1, 10].map(|lead| count_disjoint(cutoffs.iter(), lead * UNIT)), [28, 4]);
    }
}
