//! How coherent the tracks are that a column splits some rows into.

use super::Search;
use super::time::Candidate;
use crate::linalg::{mean, quantile};
use crate::manifold::Kind;

/// So many of the first factor's values stand for a row's place.
const VALUES: usize = 8;
/// A step is a jump if it is this many times as long as all but a twentieth of the steps.
const JUMP: f64 = 4.0;
const MOST_STEPS: f64 = 0.95;

/// The rows that have values, in order of time.
pub(super) struct Tracks(Vec<Fix>);

struct Fix {
    row: usize,
    time: i128,
    place: Vec<f64>,
}

/// The rows split by a label.
pub(super) struct Grouping {
    /// Per row of the preview, from 0. Empty if all are one group.
    labels: Vec<Option<usize>>,
    pub groups: usize,
    /// The lengths of the steps within groups, where time advances.
    steps: Vec<f64>,
    /// Rows that are at the same time as the one before in their group, and at another place.
    pub clashes: usize,
}

fn distance(a: &Fix, b: &Fix) -> f64 {
    a.place.iter().zip(&b.place).map(|(a, b)| (a - b) * (a - b)).sum::<f64>().sqrt()
}

impl Tracks {
    /// Without readable times, the rows keep their order.
    pub fn new(search: &Search, time: Option<&Candidate>) -> Self {
        let factor = &search.schema.space.factors[0];
        let time = time.filter(|time| time.is_readable());
        let mut shown = factor.clone();
        shown.values.end = factor.values.end.min(factor.values.start + VALUES);
        let fix = |row: usize| {
            let mut place = search.values.of_factor(search.preview, row, &shown)?;
            match factor.kind {
                Some(Kind::Earth) => {
                    let values = std::mem::replace(&mut place, vec![0.0; 3]);
                    factor.manifold.read(&values, &mut place).ok()?;
                }
                // A quaternion may change its sign.
                Some(Kind::Rotation(_)) if place.len() == 4 => place.iter_mut().for_each(|x| *x = x.abs()),
                Some(Kind::Pose) => place.truncate(3),
                _ => {}
            }
            Some(Fix { row, time: time.map_or(Some(row as i128), |time| time.ticks[row])?, place })
        };
        let mut fixes: Vec<Fix> = (0..search.preview.len()).filter_map(fix).collect();
        fixes.sort_by_key(|fix| fix.time);
        Self(fixes)
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Each fix with the one before it in its group.
    fn links<'a>(&'a self, labels: &'a [Option<usize>]) -> impl Iterator<Item = (&'a Fix, &'a Fix)> {
        let mut latest: Vec<Option<&Fix>> = vec![None; labels.len() + 1];
        self.0.iter().filter_map(move |fix| {
            Some((latest[*labels.get(fix.row).unwrap_or(&Some(0)).as_ref()?].replace(fix)?, fix))
        })
    }

    pub fn grouped(&self, labels: Vec<Option<usize>>) -> Grouping {
        let (mut steps, mut clashes) = (Vec::new(), 0);
        for (before, fix) in self.links(&labels) {
            match distance(before, fix) {
                step if before.time < fix.time => steps.push(step),
                step => clashes += usize::from(step > 0.0),
            }
        }
        Grouping { groups: labels.iter().flatten().max().map_or(1, |last| last + 1), labels, steps, clashes }
    }

    /// How often `finer` changes along the groups of `coarser`.
    pub fn changes(&self, coarser: &Grouping, finer: &Grouping) -> usize {
        let differ = |a: &Fix, b: &Fix| finer.label(a.row).zip(finer.label(b.row)).is_some_and(|(a, b)| a != b);
        self.links(&coarser.labels).filter(|(before, fix)| differ(before, fix)).count()
    }

    /// Whether neighbours in time are far nearer to each other than rows in general are.
    pub fn is_one_path(&self) -> bool {
        let half = self.len() / 2;
        let near = quantile(self.0.windows(2).map(|pair| distance(&pair[0], &pair[1])), 0.9);
        let far = quantile((0..half).map(|k| distance(&self.0[k], &self.0[k + half])), 0.5);
        near.zip(far).is_some_and(|(near, far)| 2.0 * near <= far)
    }
}

impl Grouping {
    fn label(&self, row: usize) -> Option<usize> {
        self.labels.get(row).copied().unwrap_or(Some(0))
    }

    pub fn unlabelled(&self) -> usize {
        self.labels.iter().filter(|label| label.is_none()).count()
    }

    pub fn advances(&self) -> bool {
        !self.steps.is_empty()
    }

    /// The length from which a step is a jump, if there are enough steps among so many rows to tell.
    pub fn jump(&self, rows: usize) -> Option<f64> {
        let long = quantile(self.steps.iter().copied(), MOST_STEPS).filter(|_| 2 * self.steps.len() >= rows)?;
        // Where nearly everything is at rest, the few moves set the scale.
        let moves = || mean(self.steps.iter().copied().filter(|&step| step > 0.0));
        Some(JUMP * if long > 0.0 { long } else { moves().unwrap_or(0.0) })
    }

    /// The places at which a group is not one track.
    pub fn breaks(&self, jump: f64) -> usize {
        self.clashes + self.steps.iter().filter(|&&step| step > jump).count()
    }
}
