//! Codes such as 999 that stand for a missing angle, and the series that really pass through them.

use super::Binding;
use crate::io::formats::rows::Cells;
use crate::io::warning_log::WarningLog;
use crate::io::{Input, Reader};
use std::collections::HashSet;
use std::sync::OnceLock;

/// 511 is AIS's missing heading.
const SENTINELS: [f64; 9] = [511.0, 999.0, -999.0, 999.9, -999.9, 9999.0, -9999.0, 99_999.0, -99_999.0];

/// Which of the codes a number is.
#[inline]
pub(crate) fn sentinel_index(number: f64) -> Option<usize> {
    if number.abs() < SENTINELS[0] { None } else { SENTINELS.iter().position(|&code| code == number) }
}

/// A series' id, the position of an angle among the values, and the index of a code.
type Passage = (String, usize, usize);

/// An angle that is not wrapped at a full turn can really be 999. Then others of its series are within half a turn.
///
/// Finding those takes a pass over the input, which is made only once a code is met.
#[derive(Default)]
pub(crate) struct Passages(OnceLock<HashSet<Passage>>);

impl Binding {
    fn id_of(&self, row: &dyn Cells) -> String {
        let mut id = String::new();
        // A row without an id is refused elsewhere.
        _ = self.keys.id.write(row, "", &mut id, &mut WarningLog::default());
        id
    }

    fn find_passages(&self, reader: &Reader, input: &Input) -> HashSet<Passage> {
        let mut passages = HashSet::new();
        // The real reading reports any fault.
        let Ok(mut rows) = input.open(reader, Default::default()) else { return passages };
        while rows.skip_to_row() {
            for angles in &self.values.angle_factors {
                for position in angles.values.clone() {
                    let number = self.values.number_at(rows.as_ref(), position);
                    let Some(angle) = number.ok().filter(|&angle| sentinel_index(angle).is_none()) else { continue };
                    // A compass heading is within half a turn of 511 without passing through it.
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

    /// Makes each factor of angles missing that holds a code, unless its series passes through that code.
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
