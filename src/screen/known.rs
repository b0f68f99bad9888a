//! Series as they were known at each cutoff, after screening.

use super::Response;
use super::scan::{Away, Verdicts};
use crate::data::{Cutoff, Series};
use crate::manifold::Space;
use std::collections::HashMap;

/// A copy made for one cutoff keeps at least 256 rows and 512 steps, which is as far as any forecast looks back.
const ROWS_KEPT: usize = 256;
const STEPS_KEPT: i128 = 512;
/// A doubtful observation's stand-in continues the last step for at most so many times its length.
const LONGEST_CONTINUATION: f64 = 3.0;

struct Troubled {
    verdicts: Verdicts,
    /// Without its strays.
    cleaned: Series,
}

/// Some series with their verdicts.
pub(crate) struct Screened<'a> {
    space: &'a Space,
    all: &'a [Series],
    /// By the address of each series that has any verdict.
    troubled: HashMap<usize, Troubled>,
    response: Response,
}

/// Some cutoffs with only the observations that were believed at each.
pub(crate) struct Known<'a> {
    cutoffs: Vec<Cutoff<'a>>,
    /// By row: the copies that replace some cutoffs' series.
    copies: Vec<(usize, Series)>,
    /// By row: per part, how far a doubtful last observation is from where the series was heading.
    pub doubts: Vec<(usize, Vec<f64>)>,
}

impl Known<'_> {
    pub fn cutoffs(&self) -> Vec<Cutoff<'_>> {
        let mut cutoffs = self.cutoffs.clone();
        self.copies.iter().for_each(|(row, series)| cutoffs[*row] = Cutoff { series, index: series.len() - 1 });
        cutoffs
    }
}

fn address(series: &Series) -> usize {
    std::ptr::from_ref(series).addr()
}

impl<'a> Screened<'a> {
    pub(super) fn new(space: &'a Space, all: &'a [Series], verdicts: Vec<Verdicts>, response: Response) -> Self {
        let troubled = |(series, verdicts): (&Series, Verdicts)| {
            let is_kept = |index: usize| verdicts.strays.binary_search_by_key(&index, |stray| stray.index).is_err();
            let cleaned = series.filter(is_kept).expect("an observation that rules others out is kept");
            (address(series), Troubled { verdicts, cleaned })
        };
        let troubled =
            all.iter().zip(verdicts).filter(|(_, verdicts)| !verdicts.aways.is_empty()).map(troubled).collect();
        Self { space, all, troubled, response }
    }

    /// Series in which nothing is screened.
    pub fn unscreened(space: &'a Space, all: &'a [Series]) -> Self {
        Self::new(space, all, Vec::new(), Response::Report)
    }

    /// Whether strays are left out, rather than only pointed out.
    pub fn acts(&self) -> bool {
        self.response != Response::Report
    }

    /// Each stray, as its series and its index.
    pub fn strays(&self) -> impl Iterator<Item = (&'a Series, usize)> {
        let troubled = self.all.iter().filter_map(|series| Some((series, self.troubled.get(&address(series))?)));
        troubled.flat_map(|(series, troubled)| troubled.verdicts.strays.iter().map(move |stray| (series, stray.index)))
    }

    /// The series without their strays, for training. A last observation that nothing confirms is
    /// no truth to learn from, so it goes too.
    pub fn cleaned(&self) -> Vec<Series> {
        let cleaned = |series: &Series| {
            let Some(Troubled { verdicts, cleaned }) = self.troubled.get(&address(series)) else {
                return series.clone();
            };
            let ends_in_doubt =
                verdicts.aways.last().is_some_and(|away| away.is_doubtful && away.index + 1 == series.len());
            cleaned.filter(|index| !ends_in_doubt || index + 1 < cleaned.len()).unwrap_or_else(|| cleaned.clone())
        };
        self.all.iter().map(cleaned).collect()
    }

    /// `None` if screening says nothing about any of these cutoffs, which are of its own series.
    pub fn known<'b>(&'b self, cutoffs: &[Cutoff<'b>], step: i128) -> Option<Known<'b>> {
        if self.troubled.is_empty() {
            return None;
        }
        let mut known = Known { cutoffs: cutoffs.to_vec(), copies: Vec::new(), doubts: Vec::new() };
        for (row, cutoff) in cutoffs.iter().enumerate() {
            let Some(Troubled { verdicts, cleaned }) = self.troubled.get(&address(cutoff.series)) else { continue };
            let away = verdicts
                .aways
                .binary_search_by_key(&cutoff.index, |away| away.index)
                .ok()
                .map(|found| &verdicts.aways[found]);
            let earlier = verdicts.strays.partition_point(|stray| stray.index <= cutoff.index);
            let is_settled = verdicts.strays[..earlier].last().is_none_or(|stray| stray.known_at <= cutoff.index);
            let mut copy = None;
            if let Some(away) = away.filter(|away| away.is_doubtful) {
                let (replaced, distances) = self.replaced(cutoff, verdicts, away, step);
                known.doubts.push((row, distances));
                copy = (self.response == Response::DropDoubtful).then_some(replaced);
            }
            match copy {
                _ if !self.acts() => {}
                Some(copy) => known.copies.push((row, copy)),
                None if is_settled => known.cutoffs[row] = Cutoff { series: cleaned, index: cutoff.index - earlier },
                None => known.copies.push((row, cutoff.series.select(&believed(cutoff, verdicts, step)))),
            }
        }
        Some(known)
    }

    /// The series with a stand-in for its doubtful last observation, and the distance between the two.
    fn replaced(&self, cutoff: &Cutoff, verdicts: &Verdicts, away: &Away, step: i128) -> (Series, Vec<f64>) {
        let mut indices = believed(cutoff, verdicts, step);
        indices.retain(|&index| index < away.first || index == cutoff.index);
        let (space, mut series) = (self.space, cutoff.series.select(&indices));
        let last = series.len() - 1;
        let (home, before) = (last - 1, last.saturating_sub(2));
        let length = (series.times[last] - series.times[home]) as f64
            / (series.times[home] - series.times[before]).max(1) as f64;
        let pair = (series.point(space, home), series.point(space, before));
        let continued = space.geodesics(&[pair], &[-length.min(LONGEST_CONTINUATION)]);
        // A factor that either of the two lacks has no heading, and keeps its value.
        let stand_in: Vec<f64> = (continued.iter().zip(cutoff.point(space)))
            .map(|(&continued, &seen)| if continued.is_nan() || seen.is_nan() { seen } else { continued })
            .collect();
        let distances = space.distances(&[(&stand_in, cutoff.point(space))]);
        series.points[last * space.size..].copy_from_slice(&stand_in);
        (series, distances)
    }
}

/// The recent observations that were not ruled out by a cutoff, after the first of all, which gives the series' age.
fn believed(cutoff: &Cutoff, verdicts: &Verdicts, step: i128) -> Vec<usize> {
    let is_believed = |index: &usize| match verdicts.strays.binary_search_by_key(index, |stray| stray.index) {
        Ok(found) => verdicts.strays[found].known_at > cutoff.index,
        Err(_) => true,
    };
    let recent = cutoff.series.times.partition_point(|&time| time < cutoff.time() - STEPS_KEPT * step);
    let start = recent.saturating_sub(1).min(cutoff.index.saturating_sub(ROWS_KEPT));
    (0..start).find(is_believed).into_iter().chain((start..=cutoff.index).filter(is_believed)).collect()
}

#[cfg(test)]
mod tests {
    use crate::data::{Cutoff, UNIT};
    use crate::screen::Screen;
    use crate::testing::Fixture;

    /// A screen for steps of 1, and what `work` makes of its verdicts on `values`.
    fn screened<T>(values: &[f64], work: impl FnOnce(&super::Screened, &crate::data::Series) -> T) -> T {
        let (training, test) =
            (Fixture::flat(vec![(0..100).map(f64::from).collect()]), Fixture::flat(vec![values.to_vec()]));
        let space = training.setting.space();
        work(
            &Screen::learn(space, &training.data.series, false).screened(space, &test.data.series),
            &test.data.series[0],
        )
    }

    fn strays(values: &[f64]) -> Vec<usize> {
        screened(values, |screened, _| screened.strays().map(|(_, index)| index).collect())
    }

    #[test]
    fn an_excursion_is_ruled_out_and_a_lasting_jump_or_a_faster_series_is_not() {
        assert_eq!(strays(&[0.0, 1.0, 50.0, 3.0, 4.0, -90.0, -90.0, 7.0]), [2, 5, 6]);
        assert_eq!(strays(&[77.0, 1.0, 2.0, 3.0]), [0]);
        assert!(strays(&[0.0, 1.0, 2.0, 12.0, 13.0, 14.0, 15.0, 16.0, 17.0, 18.0]).is_empty());
        assert!(strays(&(0..30).map(|k| f64::from(10 * k)).collect::<Vec<_>>()).is_empty());
    }

    #[test]
    fn a_cutoff_knows_only_the_verdicts_reached_by_then() {
        screened(&[0.0, 1.0, 2.0, 50.0, 51.0, 5.0], |screened, series| {
            let cutoffs: Vec<Cutoff> = series.cutoffs(UNIT).collect();
            let known = screened.known(&cutoffs, UNIT).unwrap();
            let past = |row: usize| known.cutoffs()[row].series.points[..=known.cutoffs()[row].index].to_vec();
            assert_eq!(
                [past(3), past(4), past(5)],
                [&[0.0, 1.0, 2.0, 3.0][..], &[0.0, 1.0, 2.0, 50.0, 51.0], &[0.0, 1.0, 2.0, 5.0]]
            );
            assert_eq!(known.doubts, [(3, vec![47.0])]);
        });
    }
}
