//! Sets the end of the training data aside for validation.

use crate::data::{Clock, Cutoff, Series};
use crate::prior::Setting;
use crate::thinning::scattered;

/// With fewer series than this, each gives its last part rather than some giving all.
const FEW_SERIES: usize = 5;
const FOLDS: usize = 5;

pub(super) struct Split<'a> {
    pub all: &'a [Series],
    /// Ends before validation begins, so no training target is a validation truth.
    pub training: Vec<Series>,
    pub validation: Vec<Cutoff<'a>>,
    pub description: String,
    whole_series: bool,
}

/// The windows to learn from, bounded in number. Dense data offer one at every observation.
pub(super) fn training_cutoffs<'a>(setting: &Setting, series: &'a [Series]) -> Vec<Cutoff<'a>> {
    let mut cutoffs: Vec<Cutoff> = series.iter().flat_map(|series| series.cutoffs(setting.step)).collect();
    if 2 * cutoffs.len() <= series.iter().map(Series::len).sum() {
        cutoffs =
            series.iter().flat_map(|series| (0..series.len()).map(move |index| Cutoff { series, index })).collect();
    }
    scattered(cutoffs, (150_000 / setting.space().dimension).max(4000))
}

/// Whether most of the `later` series' observations fall before the `earlier` ones have ended.
fn are_concurrent(earlier: &[Series], later: &[Series]) -> bool {
    let end = earlier.iter().filter_map(|series| series.times.last()).max();
    let times = || later.iter().flat_map(|series| &series.times);
    2 * times().filter(|&time| Some(time) <= end).count() > times().count()
}

impl<'a> Split<'a> {
    /// `all` is in order of the series' starts.
    pub fn new(setting: &Setting, all: &'a [Series], share: Option<f64>) -> Self {
        let share = share.unwrap_or(if all.len() < 100 { 0.25 } else { 0.2 });
        let moving: Vec<usize> = (0..all.len()).filter(|&k| all[k].len() > 1).collect();
        if moving.len() < FEW_SERIES {
            let kept = |series: &Series| (((1.0 - share) * series.len() as f64).ceil() as usize).clamp(1, series.len());
            return Self::within_series(setting, all, kept, format!("the last {:.0}% of each series", 100.0 * share));
        }
        let held = ((share * moving.len() as f64).round() as usize).clamp(1, moving.len() - 1);
        let (training, validation) = all.split_at(moving[moving.len() - held]);
        // Series on the same dates share their shocks, which a prior could learn by heart.
        if setting.schema.clock == Clock::Dates && are_concurrent(training, validation) {
            let mut times: Vec<i128> = all.iter().flat_map(|series| series.times.iter().copied()).collect();
            let rank = ((1.0 - share) * (times.len() - 1) as f64) as usize;
            let boundary = *times.select_nth_unstable(rank).1;
            let kept = |series: &Series| series.times.partition_point(|&time| time <= boundary);
            return Self::within_series(setting, all, kept, format!("the latest {:.0}% of the rows", 100.0 * share));
        }
        Self {
            all,
            training: training.to_vec(),
            validation: validation.iter().flat_map(|series| series.cutoffs(setting.step)).collect(),
            description: format!("the last {} series", validation.len()),
            whole_series: true,
        }
    }

    /// Trains on the first `kept` observations of each series.
    fn within_series(
        setting: &Setting,
        all: &'a [Series],
        kept: impl Fn(&Series) -> usize,
        description: String,
    ) -> Self {
        let later = |series: &'a Series| {
            let kept = kept(series);
            series.cutoffs(setting.step).filter(move |cutoff| cutoff.index + 1 >= kept)
        };
        Self {
            all,
            training: all
                .iter()
                .filter(|series| kept(series) > 0)
                .map(|series| series.slice(0..kept(series)))
                .collect(),
            validation: all.iter().flat_map(later).collect(),
            description,
            whole_series: false,
        }
    }

    /// Splits that between them hold out every series once; none if this split is in time.
    pub fn folds(&self, setting: &Setting) -> Vec<Self> {
        let fold = |held: usize| {
            let members = |inside: bool| {
                self.all
                    .iter()
                    .enumerate()
                    .filter(move |(k, _)| (k % FOLDS == held) == inside)
                    .map(|(_, series)| series)
            };
            let validation = members(true).flat_map(|series| series.cutoffs(setting.step)).collect();
            Self {
                all: self.all,
                training: members(false).cloned().collect(),
                validation,
                description: String::new(),
                whole_series: true,
            }
        };
        (0..FOLDS).filter(|_| self.whole_series).map(fold).collect()
    }
}
