//! Sets data aside: the end of it to choose a design, and every part in turn to calibrate.

use super::Trainer;
use crate::data::{Cutoff, Series};
use crate::setting::Setting;
use crate::util::linalg::quantile;
use crate::util::thinning::scattered;
use std::ops::Range;

/// With fewer series than this, whole ones cannot be spared.
const FEW_SERIES: usize = 5;
/// The share that is held out, and the smaller one that is enough from so many series on.
const SHARE: f64 = 0.25;
const SHARE_OF_MANY: f64 = 0.2;
const MANY_SERIES: usize = 100;
/// Each side of a split should get at least this much of the cases that its share promises.
const FAIR_PART: f64 = 0.25;
const FOLDS: usize = 5;
const UNORDERED_SERIES: usize = 20;
/// Any series may give so many cutoffs to the calibration, and more if the median series has more.
const ALWAYS_FAIR: usize = 100;
/// Windows times dimension. More than this lengthens training and hardly helps it.
const TRAINING_NUMBERS: usize = 150_000;
/// Larger spaces still get so many windows, or as many as this budget of memory allows.
const ENOUGH_WINDOWS: usize = 4000;
/// Above this dimension they get twice as many.
const LARGE_DIMENSION: usize = 64;
const MOST_NUMBERS: usize = 600_000;

const ALWAYS: Range<i128> = i128::MIN..i128::MAX;

/// A cutoff to learn from.
#[derive(Clone, Copy)]
pub(crate) struct Window<'a> {
    pub cutoff: Cutoff<'a>,
    /// The longest lead, in ticks, at which its case shares no time with a held-out case.
    pub room: i128,
}

/// Some cutoffs held out, and the rest to learn from.
pub(crate) struct Fold<'a> {
    all: &'a [Series],
    /// Per series, the times that are held out, if any.
    spans: Vec<Option<Range<i128>>>,
    pub training: Vec<Window<'a>>,
    pub held_out: Vec<Cutoff<'a>>,
}

impl<'a> Fold<'a> {
    /// Holds nothing out.
    pub fn whole(setting: &Setting, all: &'a [Series]) -> Self {
        Self::new(setting, all, vec![None; all.len()])
    }

    fn new(setting: &Setting, all: &'a [Series], spans: Vec<Option<Range<i128>>>) -> Self {
        let cutoffs: usize = all.iter().map(|series| series.cutoffs(setting.step).count()).sum();
        // Dense data offer a window at every observation.
        let is_dense = 2 * cutoffs <= all.iter().map(Series::len).sum();
        let (mut training, mut held_out) = (Vec::new(), Vec::new());
        for (series, span) in all.iter().zip(&spans) {
            held_out.extend(series.cutoffs(setting.step).filter(|cutoff| room(span, cutoff.time()).is_none()));
            let window = |cutoff: Cutoff<'a>| Some(Window { cutoff, room: room(span, cutoff.time())? });
            match is_dense {
                true => training.extend((0..series.len()).filter_map(|index| window(Cutoff { series, index }))),
                false => training.extend(series.cutoffs(setting.step).filter_map(window)),
            }
        }
        let dimension = setting.space().dimension;
        let enough = if dimension > LARGE_DIMENSION { 2 * ENOUGH_WINDOWS } else { ENOUGH_WINDOWS };
        let training = scattered(training, (TRAINING_NUMBERS / dimension).max(enough).min(MOST_NUMBERS / dimension));
        Self { all, spans, training, held_out }
    }

    /// The held-out cutoffs, with no series giving far more than most do. A few long series are
    /// often of another kind, such as ferries among boats, and would set everybody's regions.
    pub fn fairly_held_out(&self, step: i128) -> Vec<Cutoff<'a>> {
        let usual = quantile(self.all.iter().map(|series| series.cutoffs(step).count() as f64), 0.5).unwrap_or(0.0);
        let most = if self.all.len() < 2 * FOLDS { usize::MAX } else { (usual as usize).max(ALWAYS_FAIR) };
        let of_series = self.held_out.chunk_by(|a, b| std::ptr::eq(a.series, b.series));
        of_series.flat_map(|cutoffs| scattered(cutoffs.to_vec(), most)).collect()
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
        let is_case = |cutoff: &Cutoff| cutoff.bracket(step, step).is_some();
        let cases = self.all.iter().flat_map(|series| series.cutoffs(step)).filter(is_case).count();
        self.held_out.iter().filter(|cutoff| is_case(cutoff)).count() as f64 / cases as f64
    }
}

/// How far a time is from a held-out span; `None` within it.
fn room(span: &Option<Range<i128>>, time: i128) -> Option<i128> {
    match span {
        None => Some(i128::MAX),
        Some(span) if time < span.start => Some(span.start - time),
        Some(span) => (time >= span.end).then(|| time - span.end),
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
    share: f64,
    /// The end of the data is held out. The search is scored on this fold.
    pub last: Fold<'a>,
}

impl<'a> Split<'a> {
    /// The first scheme that suits the data and gives both sides their cases, or failing that, any
    /// cases. `all` is in order of the series' starts.
    pub fn new(options: &Trainer, setting: &Setting, all: &'a [Series]) -> Option<Self> {
        let share = options.validation_share.unwrap_or(if all.len() < MANY_SERIES { SHARE } else { SHARE_OF_MANY });
        let has_calendar = options.shared_clock || setting.schema.clock.is_dated();
        let first_held = first_held_series(all, share);
        // Series on the same dates share their shocks, which a predictor could learn by heart.
        let are_concurrent = has_calendar && are_concurrent(all.split_at(first_held));
        let has_many = all.iter().filter(|series| series.len() > 1).count() >= FEW_SERIES;
        let schemes = [
            (Scheme::BySeries, has_many && !are_concurrent),
            (Scheme::ByDate, has_calendar && all.len() > 1 && (has_many || are_concurrent)),
            (Scheme::WithinSeries, true),
        ];
        let mut fallback = None;
        for (scheme, _) in schemes.into_iter().filter(|(_, suits)| *suits) {
            let spans = match scheme {
                Scheme::BySeries => {
                    held_series(all, first_held).into_iter().map(|held| held.then_some(ALWAYS)).collect()
                }
                _ => spans_in_time(scheme, all, 1.0 - share..1.0),
            };
            let split = Self { scheme, share, last: Fold::new(setting, all, spans) };
            let held = split.last.held_out_share(setting.step);
            if held >= FAIR_PART * share && 1.0 - held >= FAIR_PART * (1.0 - share) {
                return Some(split);
            }
            fallback = fallback.or((held > 0.0 && held < 1.0).then_some(split));
        }
        fallback
    }

    pub fn is_by_date(&self) -> bool {
        self.scheme == Scheme::ByDate
    }

    /// What the search is scored on, in the user's words.
    pub fn describe(&self) -> String {
        let held = self.last.spans.iter().flatten().count();
        match self.scheme {
            Scheme::BySeries if have_no_order(self.last.all) => format!("{held} series, evenly spread"),
            Scheme::BySeries => format!("the last {held} series"),
            Scheme::ByDate => format!("the latest {:.0}% of the rows", 100.0 * self.share),
            Scheme::WithinSeries => format!("the last {:.0}% of each series", 100.0 * self.share),
        }
    }

    /// The folds that calibrate. Errors differ much between seasons, so every series is held out
    /// once. A split in time has few independent cases, and the design was chosen to suit the
    /// last of them, so its folds hold out only what comes before. But where series come and go,
    /// the next forecast is for a new one, and a series must not vouch for itself.
    pub fn folds(&self, setting: &Setting) -> impl ExactSizeIterator<Item = Fold<'a>> {
        let (all, part) = (self.last.all, (1.0 - self.share) / FOLDS as f64);
        let scheme = if come_and_go(all) { Scheme::BySeries } else { self.scheme };
        (0..FOLDS).map(move |fold| {
            let spans = match scheme {
                Scheme::BySeries => (0..all.len()).map(|k| (k % FOLDS == fold).then_some(ALWAYS)).collect(),
                scheme => spans_in_time(scheme, all, part * fold as f64..part * (fold + 1) as f64),
            };
            Fold::new(setting, all, spans)
        })
    }
}

/// Where the last `share` of the series begins. One that has only begun does not count.
fn first_held_series(all: &[Series], share: f64) -> usize {
    let moving: Vec<usize> = (0..all.len()).filter(|&k| all[k].len() > 1).collect();
    if moving.len() < 2 {
        return all.len();
    }
    let held = ((share * moving.len() as f64).round() as usize).clamp(1, moving.len() - 1);
    moving[moving.len() - held]
}

/// Recordings that all start at one time have no last ones. Files often sort them by kind, and
/// a kind that training never saw would be a poor judge. Among a few, any choice is as good.
fn have_no_order(all: &[Series]) -> bool {
    all.len() >= UNORDERED_SERIES && all.iter().all(|series| series.times[0] == all[0].times[0])
}

/// Whether each series is held out: those from `first_held` on, or as many from all over.
fn held_series(all: &[Series], first_held: usize) -> Vec<bool> {
    let (count, held) = (all.len(), all.len() - first_held);
    let is_held =
        |k: usize| if have_no_order(all) { (k + 1) * held / count > k * held / count } else { k >= first_held };
    (0..count).map(is_held).collect()
}

/// Whether there are enough series for each fold to have several, and most last less than half of the whole time.
fn come_and_go(all: &[Series]) -> bool {
    let ends = |series: &Series| (series.times[0], series.times[series.len() - 1]);
    let (first, last) =
        all.iter().map(ends).fold((i128::MAX, i128::MIN), |all, own| (all.0.min(own.0), all.1.max(own.1)));
    let brief = all.iter().map(ends).filter(|(start, end)| end > start && 2 * (end - start) < last - first).count();
    brief >= 2 * FOLDS && 2 * brief > all.len()
}

/// Whether most of the `later` series' observations fall before the `earlier` ones have ended.
fn are_concurrent((earlier, later): (&[Series], &[Series])) -> bool {
    let end = earlier.iter().filter_map(|series| series.times.last()).max();
    let times = || later.iter().flat_map(|series| &series.times);
    2 * times().filter(|&time| Some(time) <= end).count() > times().count()
}

/// Per series, the times between two shares of the rows: of all series by date, or else its own.
fn spans_in_time(scheme: Scheme, all: &[Series], shares: Range<f64>) -> Vec<Option<Range<i128>>> {
    let span = |times: &[i128]| {
        let at = |share: f64| times[((share * times.len() as f64).ceil() as usize).clamp(1, times.len()) - 1];
        Some(at(shares.start)..if shares.end < 1.0 { at(shares.end) } else { i128::MAX })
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

    #[test]
    fn numbers_are_each_series_own_clock_unless_they_are_said_to_be_shared() {
        let panel = Fixture::flat(vec![vec![0.0; 40]; 8]);
        assert_eq!(scheme(&Trainer::new(), &panel), Some(Scheme::BySeries));
        assert_eq!(scheme(&Trainer::new().shared_clock(true), &panel), Some(Scheme::ByDate));
    }

    #[test]
    fn many_recordings_from_one_start_are_held_out_from_all_over() {
        let recordings = Fixture::flat(vec![vec![0.0; 10]; 20]);
        let split = Split::new(&Trainer::new(), &recordings.setting, &recordings.data.series).unwrap();
        assert_eq!((0..20).filter(|&k| split.last.spans[k].is_some()).collect::<Vec<_>>(), [3, 7, 11, 15, 19]);
    }

    #[test]
    fn a_split_without_cases_gives_way_to_one_that_has_them() {
        let every = |spacing: f64| (0..40).map(|k| (spacing * f64::from(k), 0.0)).collect();
        assert_eq!(
            scheme(&Trainer::new(), &Fixture::new([1.0, 1.0, 1.0, 1.0, 4.0].map(every))),
            Some(Scheme::WithinSeries)
        );
        assert_eq!(scheme(&Trainer::new(), &Fixture::flat(vec![vec![0.0; 2]])), None);
    }

    #[test]
    fn folds_in_time_keep_clear_of_the_search_and_of_their_own_training() {
        let fixture = Fixture::flat(vec![vec![0.0; 120]]);
        let split = Split::new(&Trainer::new(), &fixture.setting, &fixture.data.series).unwrap();
        let mut calibrating = Vec::new();
        for fold in split.folds(&fixture.setting) {
            for window in fold.training.iter().filter(|window| window.room >= 10 * UNIT) {
                assert!(fold.held_out.iter().all(|held| held.index.abs_diff(window.cutoff.index) >= 10));
            }
            calibrating.extend(fold.held_out.iter().map(|cutoff| cutoff.index));
        }
        assert_eq!((calibrating, split.last.held_out[0].index), ((0..89).collect(), 89));
    }
}
