//! Hold-out and cross-validation splits for a collection of time series.
//!
//! The last part of the data is held out for model selection, and five folds calibrate the prediction regions. A split
//! holds out whole series, a range of dates, or the same share of each series. Training examples that would overlap
//! held-out data are purged. A *cutoff* is an observation that a forecast starts from, and a *case* is a cutoff whose
//! future is known.

use super::Trainer;
use crate::data::{Cutoff, Series};
use crate::setting::Setting;
use crate::util::statistics::quantile;
use crate::util::thinning::scattered;
use std::ops::Range;

/// The fewest series from which whole series are held out.
const FEW_SERIES: usize = 5;
/// The default share of the data that is held out.
const SHARE: f64 = 0.25;
/// The default share if there are `MANY_SERIES` series or more.
const SHARE_OF_MANY: f64 = 0.2;
const MANY_SERIES: usize = 100;
/// A split is balanced if each side gets at least this fraction of its nominal share of the cases.
const LEAST_BALANCE: f64 = 0.25;
const FOLDS: usize = 5;
/// If at least this many series all start together, the held-out series are spread evenly over the list, rather than
/// taken from its end.
const UNORDERED_SERIES: usize = 20;
/// The calibration takes at most as many cutoffs from one series as the median series has, but always allows this many.
const LEAST_SERIES_CAP: usize = 100;
/// The usual limit on `number of training windows × dimension of the manifold`. More would lengthen training and hardly
/// help it.
const TRAINING_NUMBERS: usize = 150_000;
/// That limit always allows this many windows, or twice as many if the dimension is above `LARGE_DIMENSION`.
const ENOUGH_WINDOWS: usize = 4000;
const LARGE_DIMENSION: usize = 64;
/// The hard limit on the same product, which bounds memory.
const MOST_NUMBERS: usize = 600_000;

/// The held-out span of a series that is held out whole.
const ALL_TIMES: Range<i128> = i128::MIN..i128::MAX;

/// A *window* is one training example: a cutoff, with its past and future.
#[derive(Clone, Copy)]
pub(crate) struct TrainingWindow<'a> {
    pub cutoff: Cutoff<'a>,
    /// How far ahead it may look, in ticks of the clock, without overlapping a held-out case.
    pub room: i128,
}

/// Some cutoffs held out, and the rest to learn from.
pub(crate) struct Fold<'a> {
    all: &'a [Series],
    /// Per series, the times that are held out, if any.
    spans: Vec<Option<Range<i128>>>,
    pub training: Vec<TrainingWindow<'a>>,
    pub held_out: Vec<Cutoff<'a>>,
}

impl<'a> Fold<'a> {
    /// Holds nothing out.
    pub fn whole(setting: &Setting, all: &'a [Series]) -> Self {
        Self::new(setting, all, vec![None; all.len()])
    }

    fn new(setting: &Setting, all: &'a [Series], spans: Vec<Option<Range<i128>>>) -> Self {
        // Usually only the last observation in each forecast step is a cutoff. But if there are two or more
        // observations per step, every observation gives a training window.
        let steps: usize = all.iter().map(|series| series.cutoffs(setting.step).count()).sum();
        let observations: usize = all.iter().map(Series::len).sum();
        let is_dense = observations >= 2 * steps;

        let mut training = Vec::new();
        let mut held_out = Vec::new();
        for (series, span) in all.iter().zip(&spans) {
            let is_held_out = |cutoff: &Cutoff| room(span, cutoff.time()).is_none();
            held_out.extend(series.cutoffs(setting.step).filter(is_held_out));
            let window = |cutoff: Cutoff<'a>| Some(TrainingWindow { cutoff, room: room(span, cutoff.time())? });
            if is_dense {
                training.extend((0..series.len()).filter_map(|index| window(Cutoff { series, index })));
            } else {
                training.extend(series.cutoffs(setting.step).filter_map(window));
            }
        }
        // `scattered` draws a stratified random sample that keeps the order.
        let training = scattered(training, most_windows(setting.space().dimension));
        Self { all, spans, training, held_out }
    }

    /// The held-out cutoffs, with each series capped at the length of the median series. The few very long series are
    /// often of another kind, such as ferries among boats, and would otherwise dominate the calibration.
    pub fn capped_held_out(&self, step: i128) -> Vec<Cutoff<'a>> {
        let lengths = self.all.iter().map(|series| series.cutoffs(step).count() as f64);
        let median_length = quantile(lengths, 0.5).unwrap_or(0.0) as usize;
        // With fewer than two series per fold, none is capped.
        let cap = if self.all.len() < 2 * FOLDS { usize::MAX } else { median_length.max(LEAST_SERIES_CAP) };
        let by_series = self.held_out.chunk_by(|a, b| std::ptr::eq(a.series, b.series));
        by_series.flat_map(|cutoffs| scattered(cutoffs.to_vec(), cap)).collect()
    }

    /// The series without their held-out rows.
    pub fn training_series(&self) -> Vec<Series> {
        let rest = |(series, span): (&Series, &Option<Range<i128>>)| {
            series.filter(|index| room(span, series.times[index]).is_some())
        };
        self.all.iter().zip(&self.spans).filter_map(rest).collect()
    }

    /// The share of all cases at a lead of one step that are held out; NaN if there are none.
    fn held_out_share(&self, step: i128) -> f64 {
        // The truth one step ahead must be observed, or lie between observations that are at most a step apart.
        let is_case = |cutoff: &Cutoff| cutoff.bracket(step, step).is_some();
        let cases = self.all.iter().flat_map(|series| series.cutoffs(step)).filter(is_case).count();
        self.held_out.iter().filter(|cutoff| is_case(cutoff)).count() as f64 / cases as f64
    }
}

/// The most training windows that a fold keeps, in a space of this dimension.
fn most_windows(dimension: usize) -> usize {
    let enough = if dimension > LARGE_DIMENSION { 2 * ENOUGH_WINDOWS } else { ENOUGH_WINDOWS };
    (TRAINING_NUMBERS / dimension).max(enough).min(MOST_NUMBERS / dimension)
}

/// How far ahead a training window at `time` may look: the distance to the held-out span, or `None` within the span.
///
/// Before the span, the window must stop short of it. After the span, the limit has another reason. Held-out cases at a
/// lead `h` look up to `h` past the span's end, so a training window at that lead must start at least `h` after the
/// end.
fn room(span: &Option<Range<i128>>, time: i128) -> Option<i128> {
    match span {
        None => Some(i128::MAX),
        Some(span) if time < span.start => Some(span.start - time),
        Some(span) if time >= span.end => Some(time - span.end),
        Some(_) => None,
    }
}

/// A way to hold data out.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Scheme {
    /// Whole series.
    BySeries,
    /// The same times in all series.
    ByDate,
    /// The same share of each series.
    WithinSeries,
}

pub(crate) struct Split<'a> {
    scheme: Scheme,
    /// The nominal share of the data that `last` holds out.
    share: f64,
    /// The fold for model selection, which holds out the end of the data.
    pub last: Fold<'a>,
}

impl<'a> Split<'a> {
    /// Takes the first suitable scheme that gives a balanced split. Failing that, it takes the first that leaves a case
    /// on each side. `all` must be sorted by start time.
    pub fn new(options: &Trainer, setting: &Setting, all: &'a [Series]) -> Option<Self> {
        let share = options.validation_share.unwrap_or(if all.len() < MANY_SERIES { SHARE } else { SHARE_OF_MANY });
        // Whether equal times in different series are the same moment.
        let has_calendar = options.shared_clock || setting.schema.clock.is_dated();
        let first_held = first_held_series(all, share);
        let (earlier, later) = all.split_at(first_held);
        // Series on the same dates share their shocks, which would leak from training series into held-out series.
        let are_concurrent = has_calendar && are_concurrent(earlier, later);
        let has_many = all.iter().filter(|series| series.len() > 1).count() >= FEW_SERIES;

        // The schemes are listed in order of preference.
        let mut schemes = Vec::new();
        if has_many && !are_concurrent {
            schemes.push(Scheme::BySeries);
        }
        if has_calendar && all.len() > 1 && (has_many || are_concurrent) {
            schemes.push(Scheme::ByDate);
        }
        schemes.push(Scheme::WithinSeries);

        let mut fallback = None;
        for scheme in schemes {
            let spans = match scheme {
                Scheme::BySeries => spans_of_last_series(all, first_held),
                _ => spans_in_time(scheme, all, 1.0 - share..1.0),
            };
            let split = Self { scheme, share, last: Fold::new(setting, all, spans) };
            let held = split.last.held_out_share(setting.step);
            if held >= LEAST_BALANCE * share && 1.0 - held >= LEAST_BALANCE * (1.0 - share) {
                return Some(split);
            }
            if fallback.is_none() && held > 0.0 && held < 1.0 {
                fallback = Some(split);
            }
        }
        fallback
    }

    pub fn is_by_date(&self) -> bool {
        self.scheme == Scheme::ByDate
    }

    /// Describes the data on which model selection is scored, for the user.
    pub fn describe(&self) -> String {
        let held = self.last.spans.iter().flatten().count();
        match self.scheme {
            Scheme::BySeries if have_no_order(self.last.all) => format!("{held} series, evenly spread"),
            Scheme::BySeries => format!("the last {held} series"),
            Scheme::ByDate => format!("the latest {:.0}% of the rows", 100.0 * self.share),
            Scheme::WithinSeries => format!("the last {:.0}% of each series", 100.0 * self.share),
        }
    }

    /// The cross-validation folds that calibrate the regions.
    ///
    /// A split by series holds out every series once. A split in time makes its folds from the data before the
    /// selection fold (`last`), since the model was chosen on that fold and its errors there are biased low. If most
    /// series are short-lived, whole series are held out under any scheme, since the model will be used on series that
    /// it has never seen.
    pub fn folds(&self, setting: &Setting) -> impl ExactSizeIterator<Item = Fold<'a>> {
        let all = self.last.all;
        let fold_share = (1.0 - self.share) / FOLDS as f64;
        let scheme = if are_short_lived(all) { Scheme::BySeries } else { self.scheme };
        (0..FOLDS).map(move |fold| {
            let spans = match scheme {
                Scheme::BySeries => spans_of_whole_series(all, |index| index % FOLDS == fold),
                scheme => spans_in_time(scheme, all, fold_share * fold as f64..fold_share * (fold + 1) as f64),
            };
            Fold::new(setting, all, spans)
        })
    }
}

/// The index at which the last `share` of the series begins. Series with a single observation are not counted.
fn first_held_series(all: &[Series], share: f64) -> usize {
    let usable: Vec<usize> = (0..all.len()).filter(|&k| all[k].len() > 1).collect();
    if usable.len() < 2 {
        return all.len();
    }
    let held = ((share * usable.len() as f64).round() as usize).clamp(1, usable.len() - 1);
    usable[usable.len() - held]
}

/// Whether there are many series that all start at the same time, so that none is the latest. Files often sort such
/// recordings by kind, and holding out the end of the file would validate on a kind that training never saw.
fn have_no_order(all: &[Series]) -> bool {
    all.len() >= UNORDERED_SERIES && all.iter().all(|series| series.times[0] == all[0].times[0])
}

/// Holds out the whole of each series whose index satisfies `is_held`.
fn spans_of_whole_series(all: &[Series], is_held: impl Fn(usize) -> bool) -> Vec<Option<Range<i128>>> {
    (0..all.len()).map(|index| if is_held(index) { Some(ALL_TIMES) } else { None }).collect()
}

/// Holds out the series from `first_held` on. If the series have no order, it holds out the same number of series,
/// evenly spaced.
fn spans_of_last_series(all: &[Series], first_held: usize) -> Vec<Option<Range<i128>>> {
    if !have_no_order(all) {
        return spans_of_whole_series(all, |index| index >= first_held);
    }
    let held = all.len() - first_held;
    // A series is held out wherever this rounded-down count rises by 1.
    let held_among_first = |count: usize| count * held / all.len();
    spans_of_whole_series(all, |index| held_among_first(index + 1) > held_among_first(index))
}

/// Whether most series last less than half of the whole period, and those series number at least two per fold.
fn are_short_lived(all: &[Series]) -> bool {
    let start = |series: &Series| series.times[0];
    let end = |series: &Series| series.times[series.len() - 1];
    let period = all.iter().map(end).max().unwrap_or(0) - all.iter().map(start).min().unwrap_or(0);
    let durations = all.iter().map(|series| end(series) - start(series));
    let short = durations.filter(|&duration| duration > 0 && 2 * duration < period).count();
    short >= 2 * FOLDS && 2 * short > all.len()
}

/// Whether most observations of the `later` series are made before the last of the `earlier` series has ended.
fn are_concurrent(earlier: &[Series], later: &[Series]) -> bool {
    let Some(end) = earlier.iter().filter_map(|series| series.times.last()).max() else { return false };
    let times = || later.iter().flat_map(|series| &series.times);
    2 * times().filter(|&time| time <= end).count() > times().count()
}

/// Holds out the times between two quantiles, whose levels are `shares`. They are quantiles of each series' own times
/// for [`Scheme::WithinSeries`], and otherwise of all times pooled.
fn spans_in_time(scheme: Scheme, all: &[Series], shares: Range<f64>) -> Vec<Option<Range<i128>>> {
    let span = |times: &[i128]| {
        let time_at = |share: f64| {
            let rank = (share * times.len() as f64).ceil() as usize;
            times[rank.clamp(1, times.len()) - 1]
        };
        let end = if shares.end < 1.0 { time_at(shares.end) } else { i128::MAX };
        Some(time_at(shares.start)..end)
    };
    if scheme == Scheme::WithinSeries {
        return all.iter().map(|series| span(&series.times)).collect();
    }
    let mut times: Vec<i128> = all.iter().flat_map(|series| series.times.iter().copied()).collect();
    times.sort_unstable();
    vec![span(&times); all.len()]
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::data::UNIT;
    use crate::testing::Fixture;

    fn scheme(options: &Trainer, fixture: &Fixture) -> Option<Scheme> {
        Split::new(options, &fixture.setting, &fixture.data.series).map(|split| split.scheme)
    }

    fn held_series(fold: &Fold) -> Vec<usize> {
        (0..fold.spans.len()).filter(|&index| fold.spans[index].is_some()).collect()
    }

    #[test]
    fn a_quarter_of_the_series_is_held_out_unless_another_share_is_given() {
        let Fixture { data, setting } = Fixture::flat(vec![vec![0.0; 10]; 8]);
        let held = |options: Trainer| held_series(&Split::new(&options, &setting, &data.series).unwrap().last);
        assert_eq!(held(Trainer::new()), [6, 7]);
        assert_eq!(held(Trainer::new().validation_share(0.5)), [4, 5, 6, 7]);
    }

    #[test]
    fn whole_series_are_held_out_from_five_series_on() {
        let schemes = [4, 5].map(|count| scheme(&Trainer::new(), &Fixture::flat(vec![vec![0.0; 40]; count])));
        assert_eq!(schemes, [Some(Scheme::WithinSeries), Some(Scheme::BySeries)]);
    }

    #[test]
    fn folds_by_series_hold_out_every_series_once_and_train_on_the_others() {
        let Fixture { data, setting } = Fixture::flat(vec![vec![0.0; 10]; 10]);
        let split = Split::new(&Trainer::new(), &setting, &data.series).unwrap();
        let mut held = Vec::new();
        for fold in split.folds(&setting) {
            // Each fold holds out 2 of the 10 series, which have 10 rows each.
            assert_eq!((fold.held_out.len(), fold.training.len(), fold.training_series().len()), (20, 80, 8));
            held.extend(held_series(&fold));
        }
        held.sort_unstable();
        assert_eq!(held, Vec::from_iter(0..10));
    }

    #[test]
    fn one_long_series_does_not_dominate_the_calibration() {
        let mut series = vec![vec![0.0; 150]; 10];
        series.push(vec![0.0; 1000]);
        let Fixture { data, setting } = Fixture::flat(series);
        let everything = Fold::new(&setting, &data.series, vec![Some(ALL_TIMES); 11]);
        // There are 10 × 150 + 1000 cutoffs, and the cap is the median length of 150.
        assert_eq!((everything.held_out.len(), everything.capped_held_out(UNIT).len()), (2500, 11 * 150));
    }

    #[test]
    fn room_is_the_distance_to_the_held_out_span() {
        assert_eq!([7, 10, 19, 20, 24].map(|time| room(&Some(10..20), time)), [Some(3), None, None, Some(0), Some(4)]);
    }

    #[test]
    fn numeric_times_are_split_by_date_only_if_the_clock_is_shared() {
        let panel = Fixture::flat(vec![vec![0.0; 40]; 8]);
        assert_eq!(scheme(&Trainer::new(), &panel), Some(Scheme::BySeries));
        assert_eq!(scheme(&Trainer::new().shared_clock(true), &panel), Some(Scheme::ByDate));
    }

    #[test]
    fn of_many_series_that_start_together_every_fourth_is_held_out() {
        let recordings = Fixture::flat(vec![vec![0.0; 10]; 20]);
        let split = Split::new(&Trainer::new(), &recordings.setting, &recordings.data.series).unwrap();
        assert_eq!(held_series(&split.last), [3, 7, 11, 15, 19]);
    }

    #[test]
    fn a_split_without_cases_gives_way_to_one_that_has_them() {
        // The last series is observed only every 4 steps, so holding it out gives no case one step ahead.
        let every = |spacing: f64| (0..40).map(|k| (spacing * f64::from(k), 0.0)).collect();
        assert_eq!(
            scheme(&Trainer::new(), &Fixture::new([1.0, 1.0, 1.0, 1.0, 4.0].map(every))),
            Some(Scheme::WithinSeries)
        );
        assert_eq!(scheme(&Trainer::new(), &Fixture::flat(vec![vec![0.0; 2]])), None);
    }

    #[test]
    fn folds_in_time_overlap_neither_the_selection_fold_nor_their_training_windows() {
        let fixture = Fixture::flat(vec![vec![0.0; 120]]);
        let split = Split::new(&Trainer::new(), &fixture.setting, &fixture.data.series).unwrap();
        let mut calibrating = Vec::new();
        for fold in split.folds(&fixture.setting) {
            for window in fold.training.iter().filter(|window| window.room >= 10 * UNIT) {
                assert!(fold.held_out.iter().all(|held| held.index.abs_diff(window.cutoff.index) >= 10));
            }
            calibrating.extend(fold.held_out.iter().map(|cutoff| cutoff.index));
        }
        // The selection fold begins at the 75% quantile of the 120 times, which has the index 89.
        assert_eq!((calibrating, split.last.held_out[0].index), ((0..89).collect(), 89));
    }
}
