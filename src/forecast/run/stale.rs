//! Fills in the forecasts of factors that are missing from a series' last row.
//!
//! A factor is a group of columns, such as a position or a wind speed. If it is missing at the cutoff (the observation
//! that the forecast starts from), it is forecast from its own last observation, over a correspondingly longer lead.
//!
//! Such a factor is *stale*. A *lead* is a horizon in units of the model's step, and a *row* is an index into the list
//! of cutoffs. Times are integers, counted in *ticks*.

use super::{CutoffsAtLead, Forecasts, ModelRun};
use crate::Result;
use crate::data::Cutoff;
use crate::error::quoted;
use crate::forecast::Horizon;
use crate::solve::Status;
use std::collections::BTreeMap;

/// A row whose cutoff lacks a factor that was observed earlier.
struct StaleRow<'a> {
    row: usize,
    /// The latest observation that has the factor.
    last_observed: Cutoff<'a>,
    /// The ticks from that observation to the cutoff.
    staleness: i128,
}

/// Stale rows with equal keys can be forecast in one batch.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct GroupKey {
    /// The index of the horizon.
    horizon: usize,
    lead_rounded_up: usize,
    /// A fractional lead is interpolated between two integer leads, so it cannot share a batch with an integer one.
    is_integer_lead: bool,
}

/// Writes the forecasts of stale factors into `forecasts`, which has one entry per horizon, with a row per cutoff.
/// Warns if a factor was never observed, or too long ago for the model to reach every horizon.
pub(crate) fn fill_stale_factors(
    run: &ModelRun,
    cutoffs: &[Cutoff],
    horizons: &[Horizon],
    forecasts: &mut [Forecasts],
) -> Result<()> {
    let setting = &run.model.setting;
    let space = setting.space();
    for (factor_index, factor) in space.factors.iter().enumerate() {
        // `factor.point` is the factor's range of coordinates. A missing factor is NaN in all of them.
        let has_factor = |cutoff: &Cutoff| !cutoff.point(space)[factor.point.start].is_nan();
        let lacking: Vec<usize> = (0..cutoffs.len()).filter(|&row| !has_factor(&cutoffs[row])).collect();

        let mut stale_rows = Vec::new();
        for &row in &lacking {
            let Cutoff { series, index } = cutoffs[row];
            if let Some(last_observed) = (0..index).map(|index| Cutoff { series, index }).rfind(has_factor) {
                stale_rows.push(StaleRow { row, last_observed, staleness: cutoffs[row].time() - last_observed.time() });
            }
        }

        // For each row, the number of horizons at which this factor has been filled in.
        let mut horizons_filled = vec![0; cutoffs.len()];
        let (keys, groups): (Vec<GroupKey>, Vec<CutoffsAtLead>) =
            group_by_lead(run, &stale_rows, horizons).into_iter().unzip();
        if !groups.is_empty() {
            let starts: Vec<Cutoff> = stale_rows.iter().map(|stale| stale.last_observed).collect();
            // The timeline has one start for each stale row, so here `group.rows` holds indices into `stale_rows`.
            let replacements = run.forecasts(&setting.timeline(&starts), &groups)?;
            for ((key, group), replacement) in keys.iter().zip(&groups).zip(&replacements) {
                for (source_row, &stale_index) in group.rows.iter().enumerate() {
                    let row = stale_rows[stale_index].row;
                    horizons_filled[row] += 1;
                    copy_factor(run, factor_index, replacement, source_row, &mut forecasts[key.horizon], row);
                }
            }
        }

        for row in lacking {
            if horizons_filled[row] < horizons.len() {
                let id = quoted(&cutoffs[row].series.id);
                let columns = factor.definition.columns.join(",");
                run.runtime
                    .warn(format!("{id} has no {columns} recent enough for every horizon, so some are left empty"));
            }
        }
    }
    Ok(())
}

/// Groups the indices of `stale_rows` by horizon and by the lead that is needed, `(horizon + staleness) / step`. A row
/// is left out of a horizon if that lead is beyond the model's longest.
fn group_by_lead(run: &ModelRun, stale_rows: &[StaleRow], horizons: &[Horizon]) -> BTreeMap<GroupKey, CutoffsAtLead> {
    let mut groups = BTreeMap::new();
    for (stale_index, stale) in stale_rows.iter().enumerate() {
        for (horizon_index, horizon) in horizons.iter().enumerate() {
            let lead = Horizon::new(horizon.ticks + stale.staleness, run.model.setting.step).lead;
            // `model.leads` is the longest lead that the model was trained for.
            if lead > run.model.leads as f64 {
                continue;
            }
            let is_integer_lead = lead.fract() == 0.0;
            let key = GroupKey { horizon: horizon_index, lead_rounded_up: lead.ceil() as usize, is_integer_lead };
            let group = groups.entry(key).or_insert_with(|| CutoffsAtLead::at(lead, Vec::new()));
            group.rows.push(stale_index);
            if !is_integer_lead {
                group.fractions.push(lead.fract());
            }
        }
    }
    groups
}

/// Copies one factor's point and radii between rows. The target also inherits the source's solver outcome and notes.
fn copy_factor(
    run: &ModelRun,
    factor: usize,
    source: &Forecasts,
    source_row: usize,
    target: &mut Forecasts,
    row: usize,
) {
    let space = run.model.setting.space();
    // `and` keeps the worse of two outcomes. If either forecast failed, the whole row counts as failed.
    target.outcomes[row] = target.outcomes[row].and(source.outcomes[source_row]);
    target.notes[row] = target.notes[row].union(source.notes[source_row]);
    if target.outcomes[row].status == Status::Failed {
        target.points.set_row(row, &vec![f64::NAN; space.size]);
        return;
    }

    for coordinate in space.factors[factor].point.clone() {
        target.points.column_mut(coordinate)[row] = source.points.column(coordinate)[source_row];
    }

    // A factor has one or more quantities, such as the position and the rotation of a pose, and each has a radius for
    // every coverage level. `quantity.first.factor` is the index of the factor that a quantity belongs to.
    let quantity_count = space.quantity_count();
    let levels = run.levels.len();
    for (index, quantity) in space.quantities().enumerate() {
        if quantity.first.factor == factor {
            let start = |row: usize| (row * quantity_count + index) * levels;
            target.radii[start(row)..][..levels].copy_from_slice(&source.radii[start(source_row)..][..levels]);
        }
    }
}
