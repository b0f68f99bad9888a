//! How far ahead the data let a model reach.

use super::split::Window;
use crate::data::Span;
use crate::forecast::Horizon;
use crate::manifold::Part;
use crate::setting::Setting;
use crate::util::limits;
use crate::{Error, Result};

const DEFAULT_LEADS: usize = 20;
/// By default, the horizon ends where fewer cases than this remain.
const FEWEST_CASES: usize = 5;

/// The number of steps that the model will reach.
pub(crate) fn leads(setting: &Setting, asked: Option<&Span>, windows: &[Window]) -> Result<usize> {
    let schema = &setting.schema;
    let asked = asked.map(|span| span.most_ticks(schema)).transpose()?;
    let asked = asked.map(|ticks| Horizon::new(ticks, setting.step).lead.ceil() as usize);
    limits::at_most("the horizon in steps", asked.unwrap_or(1), limits::LEADS)?;
    for lead in 1..=asked.unwrap_or(DEFAULT_LEADS) {
        let needed = if asked.is_none() && lead > 1 { FEWEST_CASES } else { 1 };
        let Some(Part { name, .. }) = scarce_part(setting, windows, lead, needed) else { continue };
        let text = |lead: usize| setting.friendly_span(lead);
        return match asked {
            _ if lead == 1 => Err(Error::data(format!(
                "no series has two observations of {name} a step ({}) apart; set --step, or leave that factor out",
                text(1)
            ))),
            Some(_) => Err(Error::data(format!(
                "no series has two observations of {name} {} apart, so the horizon can be at most {}",
                text(lead),
                text(lead - 1)
            ))),
            None => Ok(lead - 1),
        };
    }
    Ok(asked.unwrap_or(DEFAULT_LEADS))
}

/// How many of the first `leads` have a case of every part.
pub(crate) fn reach(setting: &Setting, windows: &[Window], leads: usize) -> usize {
    (1..=leads).take_while(|&lead| scarce_part(setting, windows, lead, 1).is_none()).count()
}

/// A part that has fewer than `needed` cases at a lead, if there is one.
fn scarce_part<'a>(setting: &'a Setting, windows: &[Window], lead: usize, needed: usize) -> Option<&'a Part> {
    let (space, ticks) = (setting.space(), setting.step * lead as i128);
    let is_case = |part: &Part, Window { cutoff, room }: &Window| {
        let known = |index: usize| !cutoff.series.point(space, index)[part.point.start].is_nan();
        ticks <= *room
            && known(cutoff.index)
            && cutoff.bracket(ticks, setting.step).is_some_and(|(a, b)| known(a) && known(b))
    };
    space.parts.iter().find(|part| windows.iter().filter(|window| is_case(part, window)).nth(needed - 1).is_none())
}
