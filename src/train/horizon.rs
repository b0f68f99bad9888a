//! Chooses a model's forecast horizon, and checks that the training data support it.
//!
//! A *lead* is a number of steps ahead. A *case* at that lead is a pair of known values that far apart, from which the
//! lead can be learnt. Every *part* (component of the product manifold) needs cases at every lead. A training *window*
//! is an observation that a case may start from (its `cutoff`), with the time that it may look ahead before it meets
//! held-out data (its `room`). Times are counted in integer *ticks*.

use super::split::TrainingWindow;
use crate::data::Span;
use crate::forecast::Horizon;
use crate::manifold::Part;
use crate::message::STEP;
use crate::setting::Setting;
use crate::util::limits;
use crate::{Error, Result};

/// The horizon in steps, if the user gives none and the series are long enough.
const DEFAULT_LEADS: usize = 20;
/// By default, the horizon ends before the first lead that has fewer cases than this. Lead 1 needs only one case.
const FEWEST_CASES: usize = 5;
/// A horizon that the user asks for needs only one case at each lead.
const ONE_CASE: usize = 1;

/// The model's horizon in steps. A horizon that was `asked` for is rounded up, and is an error if the data fall short.
pub(crate) fn leads(setting: &Setting, asked: Option<&Span>, windows: &[TrainingWindow]) -> Result<usize> {
    let Some(asked) = asked else {
        let first_lead = 1;
        require_cases(setting, windows, first_lead)?;
        let first_scarce =
            (2..=DEFAULT_LEADS).find(|&lead| scarce_part(setting, windows, lead, FEWEST_CASES).is_some());
        return Ok(first_scarce.map_or(DEFAULT_LEADS, |lead| lead - 1));
    };

    // Calendar months differ in length, so take the longest time that the span can last.
    let ticks = asked.most_ticks(&setting.schema)?;
    // `Horizon` converts the ticks to a number of steps, which may be fractional.
    let leads = Horizon::new(ticks, setting.step).lead.ceil() as usize;
    limits::at_most("the horizon in steps", leads, limits::LEADS)?;
    for lead in 1..=leads {
        require_cases(setting, windows, lead)?;
    }
    Ok(leads)
}

/// Fails if some part has no case at `lead`.
fn require_cases(setting: &Setting, windows: &[TrainingWindow], lead: usize) -> Result<()> {
    let Some(Part { name, .. }) = scarce_part(setting, windows, lead, ONE_CASE) else { return Ok(()) };
    let span = setting.friendly_span(lead);
    let message = if lead == 1 {
        format!("no series has two observations of {name} a step ({span}) apart; set {STEP}, or leave that factor out")
    } else {
        let longest = setting.friendly_span(lead - 1);
        format!("no series has two observations of {name} {span} apart, so the horizon can be at most {longest}")
    };
    Err(Error::data(message))
}

/// The longest horizon, up to `leads`, within which every part has a case at every lead.
pub(crate) fn reach(setting: &Setting, windows: &[TrainingWindow], leads: usize) -> usize {
    (1..=leads).take_while(|&lead| scarce_part(setting, windows, lead, ONE_CASE).is_none()).count()
}

/// A part that has fewer than `needed` cases at a lead, if there is one.
fn scarce_part<'a>(setting: &'a Setting, windows: &[TrainingWindow], lead: usize, needed: usize) -> Option<&'a Part> {
    let space = setting.space();
    let ticks = setting.step * lead as i128;
    let is_case = |part: &Part, TrainingWindow { cutoff, room }: &TrainingWindow| {
        // A part is missing as a whole, so its first coordinate tells whether it is known.
        let is_known = |index: usize| !cutoff.series.point(space, index)[part.point.start].is_nan();
        // The later value may be interpolated. `bracket` gives the observations on either side of its time, provided
        // that they are at most a step apart.
        ticks <= *room
            && is_known(cutoff.index)
            && cutoff.bracket(ticks, setting.step).is_some_and(|(before, after)| is_known(before) && is_known(after))
    };
    space.parts.iter().find(|part| {
        let cases = windows.iter().filter(|window| is_case(part, window));
        cases.take(needed).count() < needed
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::data::UNIT;
    use crate::testing::Fixture;
    use crate::train::Fold;

    /// The horizon for one regular series, which has `rows − lead` cases at each lead.
    fn horizon(rows: usize, asked: Option<&str>) -> Result<usize> {
        let Fixture { data, setting } = Fixture::flat(vec![vec![0.0; rows]]);
        let asked: Option<Span> = asked.map(|text| text.parse().unwrap());
        leads(&setting, asked.as_ref(), &Fold::whole(&setting, &data.series).training)
    }

    #[test]
    fn the_default_horizon_is_20_steps_or_the_last_lead_with_five_cases() {
        assert_eq!([100, 25, 24, 12].map(|rows| horizon(rows, None).unwrap()), [20, 20, 19, 7]);
    }

    #[test]
    fn one_case_is_enough_for_the_first_lead() {
        assert_eq!(horizon(2, None).unwrap(), 1);
        let message = horizon(1, None).unwrap_err().to_string();
        assert!(message.contains("set --step"), "{message}");
    }

    #[test]
    fn a_requested_horizon_is_rounded_up_and_must_fit_in_a_series() {
        assert_eq!(horizon(12, Some("2.5")).unwrap(), 3);
        assert_eq!(horizon(12, Some("11")).unwrap(), 11);
        let message = horizon(12, Some("12")).unwrap_err().to_string();
        assert!(message.contains("at most 11"), "{message}");
    }

    #[test]
    fn a_lead_cannot_reach_into_held_out_data() {
        let Fixture { data, setting } = Fixture::flat(vec![vec![0.0; 12]]);
        let mut windows = Fold::whole(&setting, &data.series).training;
        assert_eq!(reach(&setting, &windows, 20), 11);
        for window in &mut windows {
            window.room = 4 * UNIT;
        }
        assert_eq!(reach(&setting, &windows, 20), 4);
    }
}
