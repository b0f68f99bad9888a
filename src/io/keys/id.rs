//! Chooses the column that tells a table's series apart.
//!
//! What the user, a model or the format says comes first, then a usual name such as `track_id`. Any other column is
//! judged by splitting the first rows into a track for each of its values. An id changes where the path jumps, while a
//! measurement changes along a smooth path; [`KeyFinder::separates`] is that test.
//!
//! A *reading* is one way to split the rows into tracks, and has the type `Partition`. A *jump* is a step far longer
//! than a track's usual steps. A *clash* is a pair of rows that put one track in two places at the same time. A
//! *snapshot* is a table with one row for each series. A reading *advances* if some track has rows at different times.
//! It has *lasting tracks* if it advances and at least half of the rows follow an earlier row of their track. Below,
//! `tracks` holds the time and place of each row, and `whole` is the reading with all rows in one track.

use super::id_source::IdSource;
use super::tracks::{Cuts, Partition, Tracks};
use super::{GROSS_SHARE, KeyFinder};
use crate::error::quoted;
use crate::io::binding::columns;
use crate::io::binding::time_columns::TimeSource;
use crate::message::ID;
use crate::{Error, Result};

/// The fewest rows from which a track can be judged. In a shorter table, a column with a usual name for an id is
/// accepted without a check.
const FEWEST_ROWS: usize = 6;
/// If splitting the rows lengthens the mean step by more than this factor, the new tracks are probably interleaved
/// samples of one path.
const THINNED_RATIO: f64 = 1.5;

#[derive(Default)]
pub(super) struct IdChoice {
    pub source: IdSource,
    /// Whether the content chose it, rather than a name.
    pub is_guessed: bool,
    /// A column that has a usual name for an id, but was rejected because its value changes in every row.
    pub row_counter: Option<usize>,
    pub warnings: Vec<String>,
    /// Whether more rows could change the choice.
    pub is_tentative: bool,
    /// The columns that have had one value so far, and could prove to be the id if later rows have another.
    pub constant_columns: Vec<usize>,
}

/// A column, and the tracks that it splits the rows into.
struct ColumnSplit {
    column: usize,
    partition: Partition,
}

/// What the content says of the id.
enum Guess<'a> {
    OneSeries,
    Column(&'a ColumnSplit),
    /// Several readings fit the rows, or none does. The text is an error message that asks the user to choose.
    Question(String),
}

impl KeyFinder<'_> {
    /// The id that the user, a model or the format names.
    pub(super) fn given_id(&self) -> Result<Option<IdSource>> {
        if let Some(list) = &self.reader.id {
            return IdSource::named(list, &self.table).map(Some);
        }
        // A model remembers the id that was named in training, or else the one that was found from the cells. Either is
        // used only if this table has its columns.
        for list in self.schema.id_column.iter().chain(&self.schema.conventions.found_id) {
            if let Ok(source) = IdSource::named(list, &self.table) {
                return Ok(Some(source));
            }
        }
        Ok(self.header().id.map(|column| IdSource::of(Some(column))))
    }

    /// The first column with a usual name for an id. A column is passed over if it only numbers the rows, both here and
    /// in the model's training file.
    pub(super) fn usual_id(&self) -> Result<Option<usize>> {
        let known_counter = self.schema.conventions.row_counter.as_deref();
        let is_counter = |column: usize| known_counter == Some(self.name(column)) && self.counts_rows(column);
        self.table.first_usual(columns::ID, |column| self.is_free(column) && !is_counter(column))
    }

    /// The reading with one track for each combination of values in `columns`. With no columns, all rows are one track.
    fn partition(&self, tracks: &Tracks, columns: &[usize]) -> Partition {
        tracks.split_by(|row| {
            let cells = columns.iter().map(|&column| self.preview.at(row, column));
            cells.map(|cell| (!cell.is_missing()).then(|| cell.text())).collect::<Option<Vec<String>>>()
        })
    }

    fn split(&self, tracks: &Tracks, column: usize) -> ColumnSplit {
        ColumnSplit { column, partition: self.partition(tracks, &[column]) }
    }

    fn quoted_name(&self, split: &ColumnSplit) -> String {
        quoted(self.name(split.column))
    }

    /// The choice, and the tracks that it gives.
    pub(super) fn choose_id(&self, tracks: &Tracks, time: Option<&TimeSource>) -> Result<(IdChoice, Partition)> {
        if let Some(source) = self.given_id()? {
            let partition = self.partition(tracks, &source.columns);
            return Ok((IdChoice { source, ..IdChoice::default() }, partition));
        }
        let whole = self.partition(tracks, &[]);
        let named = self.usual_id()?.map(|column| self.split(tracks, column));
        let mut others = Vec::new();
        for column in 0..self.header().names.len() {
            if named.as_ref().is_none_or(|named| named.column != column) && self.may_be_id(column, time) {
                others.push(self.split(tracks, column));
            }
        }
        if time.is_none() {
            // Without times, a series must be one run of rows. Otherwise a column of ages would pass for an id.
            others.retain(|split| self.sounds_like_id(split.column) || is_in_runs(tracks, &whole, split));
        }

        let guess = match &named {
            Some(named) => self.check_usual_name(tracks, &whole, named, &others),
            None => self.guess(tracks, &whole, &others),
        };
        let chosen = match guess {
            Guess::OneSeries => None,
            Guess::Column(split) => Some(split),
            Guess::Question(question) => return Err(Error::data(question)),
        };

        let column = chosen.map(|split| split.column);
        let is_guessed = column != named.as_ref().map(|named| named.column);
        // The named column needs no further evidence if it gives several tracks, and time advances within them.
        let is_settled = named.as_ref().is_some_and(|named| named.partition.advances() && named.partition.count() > 1);
        let constant = others.iter().filter(|split| split.partition.count() == 1);
        let mut choice = IdChoice {
            source: IdSource::of(column),
            is_guessed,
            is_tentative: is_guessed || !(others.is_empty() || is_settled),
            constant_columns: constant.map(|split| split.column).collect(),
            ..IdChoice::default()
        };
        if is_guessed && let Some(named) = &named {
            let is_counter = !named.partition.advances();
            let fault = if is_counter { "has another value in every row" } else { "does not give coherent tracks" };
            let name = self.quoted_name(named);
            choice.warnings.push(format!("the column {name} {fault}, so it is not taken as the id; {ID} chooses"));
            choice.row_counter = is_counter.then_some(named.column);
        }
        choice.warnings.extend(match chosen {
            Some(chosen) => self.advice_beside(tracks, chosen, &others)?,
            None => self.advice_on_one_series(tracks, &whole, &others),
        });
        Ok((choice, self.partition(tracks, column.as_slice())))
    }

    /// Counts the steps along the tracks of `reading` at which the column of `split` changes its value. Steps that are
    /// jumps and steps that are smooth are counted separately.
    fn cuts(&self, tracks: &Tracks, reading: &Partition, split: &ColumnSplit) -> Cuts {
        // `changes(a, b)` counts the steps along the tracks of `a` at which the track in `b` changes.
        if tracks.changes(reading, &split.partition) == 0 {
            return Cuts::default();
        }
        let finer = tracks.intersection(reading, &split.partition);
        let sounds_like_id = self.sounds_like_id(split.column);

        // Noisy series have no smooth paths, so the only evidence for their id is that splitting by it removes most
        // clashes: at most the fraction `GROSS_SHARE` remains. But one path logged twice a second, with times in whole
        // seconds, has clashes too. A column that removes those takes every other row, which lengthens the steps.
        let ends_clashes = finer.clashes as f64 <= GROSS_SHARE * reading.clashes as f64;
        let steps = finer.mean_step().zip(tracks.mean_step_by_rows(reading));
        let thins_one_path = steps.is_some_and(|(in_tracks, by_rows)| in_tracks > THINNED_RATIO * by_rows);
        let gives_series = if reading.advances() {
            finer.has_lasting_tracks() && (sounds_like_id || self.holds_words(split.column) || !thins_one_path)
        } else {
            // Time never advances, so the table may be a snapshot. Only the column's name can tell.
            sounds_like_id
        };
        let clashes_are_jumps = ends_clashes && gives_series;
        tracks.cuts(reading, &finer, clashes_are_jumps)
    }

    /// Whether the column of `split` changes mostly where the tracks of `reading` jump. If so, those tracks mix several
    /// series, and the column tells them apart.
    fn separates(&self, tracks: &Tracks, reading: &Partition, split: &ColumnSplit) -> bool {
        let cuts = self.cuts(tracks, reading, split);
        cuts.at_jumps > cuts.on_smooth_path
    }

    /// Keeps the rows as one series if no column separates them. Otherwise takes the column that does, provided that no
    /// further column separates its tracks, and that all such columns give the same tracks.
    fn guess<'a>(&self, tracks: &Tracks, whole: &Partition, splits: &'a [ColumnSplit]) -> Guess<'a> {
        let plausible: Vec<&ColumnSplit> = splits.iter().filter(|split| self.separates(tracks, whole, split)).collect();
        let Some(first) = plausible.first() else { return Guess::OneSeries };
        let separator_of =
            |reading: &ColumnSplit| splits.iter().find(|split| self.separates(tracks, &reading.partition, split));
        let survivors: Vec<&ColumnSplit> =
            plausible.iter().copied().filter(|split| separator_of(split).is_none()).collect();

        // Reversing makes `max_by_key` take the leftmost of equally good columns.
        let merit = |split: &&&ColumnSplit| self.merit_as_id(split.column, split.partition.unlabelled());
        let Some(&best) = survivors.iter().rev().max_by_key(merit) else {
            let second = separator_of(first).unwrap_or(first);
            let list = IdSource { per_file: false, columns: vec![first.column, second.column] }.list(self.header());
            return Guess::Question(format!(
                "the rows are of several series, and no one column tells them all apart; {} may",
                ID.with(list)
            ));
        };
        let differs = |other: &&&ColumnSplit| {
            tracks.changes(&best.partition, &other.partition) + tracks.changes(&other.partition, &best.partition) > 0
        };
        match survivors.iter().find(differs) {
            None => Guess::Column(best),
            Some(rival) => Guess::Question(format!(
                "the series could be told apart by {} or by {}; choose with {ID}",
                self.quoted_name(best),
                self.quoted_name(rival)
            )),
        }
    }

    /// Checks the column `named`, which has a usual name for an id. It is doubted if it looks like a row counter, or if
    /// its tracks jump in at least the fraction `GROSS_SHARE` of the rows. Even then it is replaced only if another
    /// reading fits.
    fn check_usual_name<'a>(
        &self,
        tracks: &Tracks,
        whole: &Partition,
        named: &'a ColumnSplit,
        others: &'a [ColumnSplit],
    ) -> Guess<'a> {
        let has_series = |split: &ColumnSplit| split.partition.has_lasting_tracks() && split.partition.count() > 1;
        let is_counter = !named.partition.has_lasting_tracks();
        let jumps_grossly = |split: &ColumnSplit| {
            self.cuts(tracks, &named.partition, split).at_jumps as f64 >= GROSS_SHARE * tracks.len() as f64
        };
        if tracks.len() < FEWEST_ROWS || !(is_counter || others.iter().any(jumps_grossly)) {
            return Guess::Column(named);
        }
        if is_counter
            && let Some(split) = others.iter().find(|split| self.has_usual_id_name(split.column) && has_series(split))
        {
            return Guess::Column(split);
        }
        // A snapshot, with one row for each of many series, has a new id in every row too. But its rows form no path.
        // So the rows are one series only if they look like one path, or if the column just counts 1, 2, 3, … and no
        // rows clash. The second test is used only for a single input that is read without a model.
        let is_plain_count = self.reader.model.is_none() && self.is_only_input && self.counts_rows(named.column);
        let is_one_series = whole.advances() && (tracks.is_one_path() || (is_plain_count && whole.clashes == 0));
        match self.guess(tracks, whole, others) {
            Guess::Column(split) if has_series(split) => Guess::Column(split),
            Guess::OneSeries if is_counter && is_one_series => Guess::OneSeries,
            Guess::Question(question) if is_counter && whole.advances() => Guess::Question(question),
            _ => Guess::Column(named),
        }
    }

    /// A warning about the chosen `id`, in two cases. Its values may be reused for each value of another column, as
    /// players' numbers are in each game. Or a column called `unique_id` or `track_id` was not chosen.
    fn advice_beside(&self, tracks: &Tracks, id: &ColumnSplit, others: &[ColumnSplit]) -> Result<Option<String>> {
        let name = self.quoted_name(id);
        let completes_key = |other: &&ColumnSplit| {
            self.separates(tracks, &id.partition, other) && self.separates(tracks, &other.partition, id)
        };
        if let Some(other) = others.iter().find(completes_key) {
            let list = IdSource { per_file: false, columns: vec![other.column, id.column] }.list(self.header());
            return Ok(Some(format!(
                "the series of {name} jump where {} changes, as if their ids started again; {} keeps them apart",
                self.quoted_name(other),
                ID.with(list)
            )));
        }
        let passed_over = self.table.usual(&["uniqueid", "trackid"])?.filter(|&column| column != id.column);
        Ok(passed_over.map(|column| {
            format!("the series are told apart by {name}, not by {}; {ID} chooses", quoted(self.name(column)))
        }))
    }

    /// A warning for a table that is read as one series, if some column might be an id after all. Such a column is
    /// named like an id, or keeps each of its values for one long run of rows.
    fn advice_on_one_series(&self, tracks: &Tracks, whole: &Partition, others: &[ColumnSplit]) -> Option<String> {
        let could_be_id = |split: &&ColumnSplit| {
            let is_lasting = split.partition.has_lasting_tracks();
            if self.sounds_like_id(split.column) {
                return is_lasting || !tracks.is_one_path();
            }
            let is_long = split.partition.count() * FEWEST_ROWS <= tracks.len() || self.holds_words(split.column);
            is_lasting && is_long && is_in_runs(tracks, whole, split)
        };
        let several = others.iter().filter(|split| split.partition.count() > 1);
        let split =
            several.filter(could_be_id).min_by_key(|split| (split.partition.clashes, split.partition.count()))?;
        let name = self.quoted_name(split);
        Some(format!("all rows are one series, though the column {name} could tell several apart; {ID} chooses it"))
    }
}

/// Whether no value of the column comes back after another.
fn is_in_runs(tracks: &Tracks, whole: &Partition, split: &ColumnSplit) -> bool {
    tracks.changes(whole, &split.partition) < split.partition.count()
}
