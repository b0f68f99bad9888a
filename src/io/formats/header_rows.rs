//! Headers of several rows: which row names the columns, or how the rows are joined, and which row gives the units.

use std::collections::HashSet;

/// The texts that count as units, separated by spaces. A cell also counts as a unit if it is one of these followed by
/// `/`, as `m/s` is, or if it starts with a bracket, `°` or `deg`.
const UNITS: &str = "° º % rad radians m km cm mm ft mi nmi nmile px s sec ms min mn h hr dy mo yr \
    kt kts kn knots mph kph hPa mb Pa K UTC GMT meters metres seconds";

/// The columns' names, and what else the header says of them.
#[derive(Default)]
pub(super) struct ColumnNames {
    pub names: Vec<String>,
    /// The cells of the header's row of units. The vector is empty if there is no such row.
    pub units: Vec<String>,
    /// If several rows name the columns, these are the cells of the last such row: `x` for a column that has `nose`
    /// above `x`. The vector is empty if one row names the columns.
    pub short_names: Vec<String>,
}

fn filled(row: &[String]) -> impl Iterator<Item = &String> {
    row.iter().filter(|cell| !cell.is_empty())
}

/// Whether at least half of the filled cells are units.
pub(super) fn is_row_of_units(row: &[String]) -> bool {
    let is_listed = |word: &str| UNITS.split(' ').any(|unit| unit == word);
    let is_unit = |cell: &&String| {
        let numerator = cell.split('/').next().unwrap_or_default();
        cell.starts_with(['(', '[', '°']) || cell.to_lowercase().starts_with("deg") || is_listed(numerator)
    };
    let units = filled(row).filter(is_unit).count();
    units > 0 && 2 * units >= filled(row).count()
}

/// Whether the row gives a distinct name to every column that holds data, which `is_used` tells. The first column may
/// lack a name, as the index of a data frame does.
pub(super) fn names_every_column(row: &[String], is_used: &dyn Fn(usize) -> bool) -> bool {
    let mut seen = HashSet::new();
    for (column, name) in row.iter().enumerate() {
        let is_named = if name.is_empty() { column == 0 || !is_used(column) } else { seen.insert(name) };
        if !is_named {
            return false;
        }
    }
    true
}

/// Whether a row has the same text in every column but the first, and so tells no columns apart. The pose tracker
/// DeepLabCut writes such a row, with the name of its neural network.
fn is_uniform(row: &[String]) -> bool {
    row.len() > 2 && row[2..].iter().all(|cell| *cell == row[1])
}

/// Names each column by joining its cells from top to bottom with `_`. An empty cell that has a filled cell below it
/// takes the text to its left, as if they were merged. So the rows `nose,` and `x,y` give `nose_x` and `nose_y`.
fn joined(rows: &[&[String]]) -> Vec<String> {
    let width = rows.iter().map(|row| row.len()).max().unwrap_or(0);
    // Per row, the cell that stands above the current column.
    let mut groups = vec![""; rows.len()];
    let mut names = Vec::new();
    for column in 0..width {
        let cells: Vec<&str> = rows.iter().map(|row| row.get(column).map_or("", String::as_str)).collect();
        let mut parts = Vec::new();
        for (level, &cell) in cells.iter().enumerate() {
            let has_cell_below = cells[level + 1..].iter().any(|below| !below.is_empty());
            if !cell.is_empty() || !has_cell_below {
                groups[level] = cell;
            }
            parts.push(groups[level]);
        }
        parts.retain(|part| !part.is_empty());
        // A cell that is merged over two rows names its column once.
        parts.dedup();
        names.push(parts.join("_"));
    }
    names
}

/// Makes the columns' names from the rows of a header. They are the cells of the first row, if it names every column
/// differently. Otherwise the rows are joined, except for rows of units and uniform rows. `is_used` tells whether a
/// column holds data.
pub(super) fn combine(rows: &[&[String]], is_used: &dyn Fn(usize) -> bool) -> ColumnNames {
    let Some((&first, later)) = rows.split_first() else { return ColumnNames::default() };
    let (unit_rows, mut naming): (Vec<&[String]>, Vec<_>) = later.iter().partition(|row| is_row_of_units(row));
    // `naming` holds the rows that name columns, from the top down. The first row is never taken for units.
    naming.insert(0, first);
    let units = unit_rows.into_iter().find(|row| row.len() == first.len()).unwrap_or_default().to_vec();
    let last = naming[naming.len() - 1];
    let short_names = if naming.len() > 1 { last.to_vec() } else { Vec::new() };
    if naming.len() == 1 || names_every_column(first, is_used) {
        return ColumnNames { names: first.to_vec(), units, short_names };
    }
    // The last row is kept even if it is uniform, so that at least one row remains.
    naming.retain(|row| !is_uniform(row) || *row == last);
    ColumnNames { names: joined(&naming), units, short_names }
}
