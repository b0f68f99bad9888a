//! What the problems of all leads share, for some cutoffs.

use super::WindowPrior;
use super::correction::push_inputs;
use super::design::Layout;
use super::gaussian::pattern;
use super::history::History;
use super::systems::{Gaps, rounded_time};
use crate::data::Timeline;
use crate::linalg::{Panel, add_scaled};
use crate::prior::Setting;
use std::borrow::Cow;
use std::collections::HashMap;
use std::sync::Arc;

/// Rows with the same gaps and nearly the same times.
pub(super) struct Kind {
    pub gaps: Arc<Gaps>,
    pub rows: Vec<usize>,
}

pub(super) struct Situations<'a> {
    pub history: History<'a>,
    pub layout: Layout,
    /// The windows, one row after another.
    pub times: Vec<f64>,
    pub observations: Vec<f64>,
    pub kinds: Vec<Kind>,
    pub kind_of_row: Vec<usize>,
    /// Standardised situations with the window's nodes as the context expects them.
    pub expected: Panel,
    /// The control points of the expected history, for a last point that stays at the anchor.
    pub resting_means: Vec<f64>,
    pub agitations: Vec<f64>,
    pub corrections: Vec<f32>,
}

/// A bit for each number that a row lacks, as columns of words.
fn gap_bits(panels: [&Panel; 2]) -> Vec<Vec<u64>> {
    let columns: Vec<&[f64]> = panels.iter().flat_map(|panel| (0..panel.width()).map(|k| panel.column(k))).collect();
    let word = |columns: &[&[f64]]| {
        let mut words = vec![0; columns[0].len()];
        for (bit, column) in columns.iter().enumerate() {
            words.iter_mut().zip(*column).for_each(|(word, x)| *word |= if x.is_nan() { 1 << bit } else { 0 });
        }
        words
    };
    columns.chunks(64).map(word).collect()
}

/// Marks each row whose entry differs from that of the row before.
fn mark_changes<T: PartialEq>(changed: &mut [bool], column: &[T]) {
    let pairs = column.iter().zip(column.iter().skip(1));
    changed.iter_mut().skip(1).zip(pairs).for_each(|(changed, (before, now))| *changed |= before != now);
}

impl WindowPrior {
    pub(super) fn situations<'a>(
        &'a self,
        setting: &'a Setting,
        timeline: &'a Timeline<'a>,
        scales: bool,
    ) -> Situations<'a> {
        let (design, layout) = (&self.design, self.design.layout(setting));
        let history = History::new(
            setting,
            Cow::Borrowed(timeline),
            &self.centre,
            (design.anchoring, design.place),
            design.ages(),
        );
        let (times, observations) = history.windows(design);
        let mut expected = history.situations(&layout, self.oldest);
        self.situation.standardise(&mut expected);
        let (kinds, kind_of_row) = self.kinds(&layout, &times, &expected, &history.last);
        let (agitations, corrections) = match scales || self.correction.is_some() {
            true => self.agitations_and_corrections(&history, &layout, &kinds, &expected),
            false => Default::default(),
        };
        kinds.iter().for_each(|kind| kind.gaps.given_context.complete(&mut expected, &kind.rows));
        Situations {
            resting_means: self.resting_means(&layout, &expected, &history.last).by_rows(),
            times: times.by_rows(),
            observations: observations.by_rows(),
            history,
            layout,
            kinds,
            kind_of_row,
            expected,
            agitations,
            corrections,
        }
    }

    /// The kinds among the rows, and each row's position in that list.
    fn kinds(&self, layout: &Layout, times: &Panel, situations: &Panel, last: &Panel) -> (Vec<Kind>, Vec<usize>) {
        let mut changed: Vec<bool> = (0..times.rows()).map(|row| row == 0).collect();
        let gaps = gap_bits([situations, last]);
        gaps.iter().for_each(|words| mark_changes(&mut changed, words));
        (0..times.width()).for_each(|slot| mark_changes(&mut changed, times.column(slot)));

        let (mut kinds, mut positions) = (Vec::new(), HashMap::<Vec<u64>, usize>::new());
        let (mut kind_of_row, mut key, mut kind) = (Vec::with_capacity(changed.len()), Vec::new(), 0);
        for (row, changed) in changed.into_iter().enumerate() {
            if changed {
                key.clear();
                key.extend(times.row(row).map(|time| rounded_time(time) as u64));
                key.extend(gaps.iter().map(|words| words[row]));
                kind = positions.get(&key).copied().unwrap_or(kinds.len());
                if kind == kinds.len() {
                    positions.insert(key.clone(), kind);
                    kinds.push(Kind { gaps: self.gaps(layout, pattern(situations, row)), rows: Vec::new() });
                }
            }
            kinds[kind].rows.push(row);
            kind_of_row.push(kind);
        }
        (kinds, kind_of_row)
    }

    fn agitations_and_corrections(
        &self,
        history: &History,
        layout: &Layout,
        kinds: &[Kind],
        given: &Panel,
    ) -> (Vec<f64>, Vec<f32>) {
        let (space, mut situations) = (history.setting.space(), given.clone());
        kinds.iter().for_each(|kind| kind.gaps.given_all.complete(&mut situations, &kind.rows));
        let completed = self.with_agitations(space, layout, &situations);
        let outputs = |correction: &super::Correction| {
            let (given, last, mut inputs) = (given.by_rows(), history.last.by_rows(), Vec::new());
            for (row, known) in given.chunks_exact(layout.size).zip(last.chunks_exact(space.dimension)).enumerate() {
                push_inputs(space, layout, known, completed.situation(row), completed.agitation(row), &mut inputs);
            }
            correction.outputs(inputs, situations.rows())
        };
        let corrections = self.correction.as_ref().map(outputs).unwrap_or_default();
        (completed.agitations, corrections)
    }

    fn resting_means(&self, layout: &Layout, expected: &Panel, last: &Panel) -> Panel {
        let (dimension, fit) = (last.width(), self.fit_matrix());
        let mut means = Panel::zeros(self.design.control_points * dimension, last.rows());
        for k in 0..dimension {
            let known: Vec<f64> = last.column(k).iter().map(|&x| if x.is_nan() { 0.0 } else { x }).collect();
            let node = |node: usize| {
                let entry = layout.first_node + node * dimension + k;
                expected.column(entry).iter().map(|&x| self.situation.raw(entry, x)).collect()
            };
            let nodes: Vec<Vec<f64>> = (0..self.design.lag).map(node).collect();
            for i in 0..self.design.control_points {
                let mean = means.column_mut(i * dimension + k);
                mean.copy_from_slice(&known);
                nodes.iter().enumerate().for_each(|(node, values)| add_scaled(mean, fit[(i, node)], values));
            }
        }
        means
    }
}
