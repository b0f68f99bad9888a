//! Forecasts of a factor that the last row lacks, from that factor's own last observation.

use super::{Forecasts, Run, Wanted};
use crate::Result;
use crate::data::Cutoff;
use crate::error::quoted;
use crate::forecast::Horizon;
use crate::solve::Status;
use std::collections::BTreeMap;

/// `forecasts` has one entry per horizon, with a row per cutoff.
pub(crate) fn fill_stale_factors(
    run: &Run,
    cutoffs: &[Cutoff],
    horizons: &[Horizon],
    forecasts: &mut [Forecasts],
) -> Result<()> {
    let space = run.model.setting.space();
    for (number, factor) in space.factors.iter().enumerate() {
        let is_known = |cutoff: &Cutoff| !cutoff.point(space)[factor.point.start].is_nan();
        let lacking: Vec<usize> = (0..cutoffs.len()).filter(|&row| !is_known(&cutoffs[row])).collect();
        let last_known = |&row: &usize| {
            let Cutoff { series, index } = cutoffs[row];
            Some((row, (0..index).map(|index| Cutoff { series, index }).rfind(is_known)?))
        };
        let (rows, earlier): (Vec<usize>, Vec<Cutoff>) = lacking.iter().filter_map(last_known).unzip();
        let mut reached = vec![0; cutoffs.len()];
        let (keys, wanted) = requests(run, rows.iter().map(|&row| &cutoffs[row]).zip(&earlier), horizons);
        let found =
            if wanted.is_empty() { Vec::new() } else { run.forecasts(&run.model.setting.timeline(&earlier), &wanted)? };
        for ((horizon, wanted), found) in keys.into_iter().zip(&wanted).zip(found) {
            for (case, row) in wanted.rows.iter().map(|&position| rows[position]).enumerate() {
                reached[row] += 1;
                copy_factor(run, number, (&found, case), (&mut forecasts[horizon], row));
            }
        }
        for row in lacking.into_iter().filter(|&row| reached[row] < horizons.len()) {
            let (id, columns) = (quoted(&cutoffs[row].series.id), factor.definition.columns.join(","));
            run.runtime.warn(format!("{id} has no {columns} recent enough for every horizon, so some are left empty"));
        }
    }
    Ok(())
}

/// What is wanted of the earlier cutoff of each pair, within the model's reach, and for which horizon.
fn requests<'a>(
    run: &Run,
    pairs: impl Iterator<Item = (&'a Cutoff<'a>, &'a Cutoff<'a>)>,
    horizons: &[Horizon],
) -> (Vec<usize>, Vec<Wanted>) {
    let mut groups: BTreeMap<(usize, usize, bool), Wanted> = BTreeMap::new();
    for (row, (cutoff, earlier)) in pairs.enumerate() {
        for (position, horizon) in horizons.iter().enumerate() {
            let lead = Horizon::new(horizon.ticks + cutoff.time() - earlier.time(), run.model.setting.step).lead;
            if lead <= run.model.leads as f64 {
                let is_whole = lead.fract() == 0.0;
                let group = groups
                    .entry((position, lead.ceil() as usize, is_whole))
                    .or_insert_with(|| Wanted::at(lead, Vec::new()));
                group.rows.push(row);
                group.shares.extend((!is_whole).then_some(lead.fract()));
            }
        }
    }
    groups.into_iter().map(|((position, ..), wanted)| (position, wanted)).unzip()
}

/// Copies one factor's point and radii between rows. The row takes on its outcome and its note too.
fn copy_factor(run: &Run, factor: usize, (from, case): (&Forecasts, usize), (to, row): (&mut Forecasts, usize)) {
    let space = run.model.setting.space();
    to.outcomes[row] = to.outcomes[row].and(from.outcomes[case]);
    to.notes[row] = to.notes[row].or(from.notes[case]);
    if to.outcomes[row].status == Status::Failed {
        return to.points.set_row(row, &vec![f64::NAN; space.size]);
    }
    for k in space.factors[factor].point.clone() {
        to.points.column_mut(k)[row] = from.points.column(k)[case];
    }
    let (count, levels) = (space.quantity_count(), run.levels.len());
    for (quantity, _) in space.quantities().enumerate().filter(|(_, own)| own.first.factor == factor) {
        let start = |row: usize| (row * count + quantity) * levels;
        to.radii[start(row)..][..levels].copy_from_slice(&from.radii[start(case)..][..levels]);
    }
}
