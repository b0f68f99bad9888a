//! Recognises sentinels, which are codes such as 999 that stand for a missing angle.
//!
//! An unwrapped angle, which accumulates over many turns, can really take such a value. Its series is then said to pass
//! through the code, and the value is kept.

use super::Binding;
use crate::io::formats::rows::Cells;
use crate::io::warning_log::WarningLog;
use crate::io::{Input, Reader};
use std::collections::HashSet;
use std::sync::OnceLock;

/// The codes, with the smallest in magnitude first. Ships' AIS transponders send 511 for a missing heading.
const SENTINELS: [f64; 9] = [511.0, 999.0, -999.0, 999.9, -999.9, 9999.0, -9999.0, 99_999.0, -99_999.0];

/// The index of `number` in [`SENTINELS`], if it is one of them.
#[inline]
pub(crate) fn sentinel_index(number: f64) -> Option<usize> {
    if number.abs() < SENTINELS[0] { None } else { SENTINELS.iter().position(|&code| code == number) }
}

/// Records that a series passes through a code. It holds the series' id, the index of the angle among a row's values,
/// and the index of the code in [`SENTINELS`].
type Passage = (String, usize, usize);

/// The passages of one input. A series passes through a code if it has another angle in the same column that exceeds a
/// full turn in magnitude and lies within half a turn of the code.
///
/// Finding the passages takes an extra pass over the input, so they are computed only when a code is first met.
#[derive(Default)]
pub(crate) struct Passages(OnceLock<HashSet<Passage>>);

impl Binding {
    fn id_of(&self, row: &dyn Cells) -> String {
        let mut id = String::new();
        // The empty string stands for the file's name, which is the same for all rows of this input. Errors and
        // warnings are dropped here, since the main pass over the input reports them.
        _ = self.keys.id.write(row, "", &mut id, &mut WarningLog::default());
        id
    }

    fn find_passages(&self, reader: &Reader, input: &Input) -> HashSet<Passage> {
        let mut passages = HashSet::new();
        // The main pass over the input reports any error.
        let Ok(mut rows) = input.open(reader, Default::default()) else { return passages };
        while rows.skip_to_row() {
            // `angles` is one factor whose values are angles. `angles.values` holds their indices among the row's
            // values, and `half_turn` is 180 or π, in their unit.
            for angles in &self.values.angle_factors {
                for position in angles.values.clone() {
                    let number = self.values.number_at(rows.as_ref(), position);
                    let Some(angle) = number.ok().filter(|&angle| sentinel_index(angle).is_none()) else { continue };
                    // An ordinary compass heading such as 350° is within half a turn of 511, but is no evidence that
                    // the series reaches 511. So only angles beyond a full turn count.
                    let is_unwrapped = angle.abs() > 2.0 * angles.half_turn;
                    for (index, code) in SENTINELS.iter().enumerate() {
                        if is_unwrapped && (angle - code).abs() < angles.half_turn {
                            passages.insert((self.id_of(rows.as_ref()), position, index));
                        }
                    }
                }
            }
        }
        passages
    }

    /// Where one of a factor's angles is a code, sets all angles of that factor to NaN, unless the row's series passes
    /// through that code. A factor is one manifold of the product space, such as a circle or a torus.
    #[inline]
    pub(crate) fn drop_sentinels(
        &self,
        reader: &Reader,
        input: &Input,
        row: &dyn Cells,
        numbers: &mut [f64],
        log: &mut WarningLog,
    ) {
        for angles in &self.values.angle_factors {
            let is_code = |position: usize| {
                let Some(index) = sentinel_index(numbers[position]) else { return false };
                let passages = self.passages.0.get_or_init(|| self.find_passages(reader, input));
                !passages.contains(&(self.id_of(row), position, index))
            };
            if angles.values.clone().any(is_code) {
                numbers[angles.values.clone()].fill(f64::NAN);
                log.count("angles are missing, which the file writes as a code such as 999 or -9999");
            }
        }
    }
}
