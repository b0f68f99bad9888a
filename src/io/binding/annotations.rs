//! What a header says of a factor's columns: their unit, and the order that their names show.
//!
//! A factor is one manifold of the product space, together with the columns that hold its points. A column's annotation
//! is the text in brackets after its name, or its entry in a row of units.

use super::columns::{Columns, normalised, words};
use crate::error::quoted;
use crate::io::formats::rows::Header;
use crate::manifold::kinds::spd;
use crate::manifold::{AngleUnit, Factor};
use crate::message::MANIFOLD;
use crate::{Error, Result};
use std::collections::HashSet;

/// How headers write each unit of angles. `E7` is 10⁻⁷ degrees.
const SPELLINGS: [(AngleUnit, &[&str]); 4] = [
    (AngleUnit::Degrees, &["deg", "degs", "degree", "degrees", "degt"]),
    (AngleUnit::Radians, &["rad", "rads", "radian", "radians"]),
    (AngleUnit::E7, &["e7", "dege7", "1e7"]),
    (AngleUnit::Semicircles, &["semicircle", "semicircles"]),
];
/// Units of angles that are not supported. They are refused, since they would otherwise be misread as degrees.
const UNSUPPORTED_UNITS: [&str; 13] =
    ["gon", "grads", "gradians", "mrad", "mil", "mils", "arcmin", "arcsec", "mas", "cdeg", "mdeg", "e5", "e6"];

/// The unit of angles that a column's annotation, or else the last word of its name, gives.
pub(crate) fn angle_unit(header: &Header, column: usize) -> Result<Option<AngleUnit>> {
    let name = &header.names[column];
    let annotation = header.annotation(column);
    if annotation.starts_with(['°', 'º']) {
        return Ok(Some(AngleUnit::Degrees));
    }
    let stated = match annotation {
        // Without an annotation, the unit may end a name of several words, as in `heading_rad`.
        "" => words(name).into_iter().skip(1).last(),
        _ if normalised(annotation).ends_with("e7") => Some("e7".into()),
        _ => words(annotation).into_iter().next(),
    };
    let Some(stated) = stated else { return Ok(None) };
    if UNSUPPORTED_UNITS.contains(&stated.as_str()) {
        return Err(Error::data(format!(
            "the column {} is in {stated}, which georidge does not read; convert it to degrees or radians, \
             or overrule the header with a unit in {MANIFOLD}",
            quoted(name)
        )));
    }
    Ok(SPELLINGS.iter().find(|(_, spellings)| spellings.contains(&stated.as_str())).map(|&(unit, _)| unit))
}

/// Gives a factor of angles the unit of its columns, unless the user gave one.
pub(crate) fn adopt_angle_unit(factor: &mut Factor, header: &Header, table: &Columns) -> Result<()> {
    // `angle_unit` is `None` for a factor whose values are not angles.
    if factor.states_angle_unit || factor.angle_unit().is_none() {
        return Ok(());
    }
    for name in &factor.columns {
        if let Some(unit) = angle_unit(header, table.require(name)?)? {
            return factor.set_angle_unit(unit).map_err(Error::data);
        }
    }
    Ok(())
}

/// The matrix entry (row, column) that each name stands for, such as `c21`, `cov_xy`, or `IBM_KO` for the covariance of
/// two stocks. The variables are numbered in the order in which the names of the diagonal come. The names are first
/// split at their last word, and if that fails, at their last letter.
fn matrix_cells(names: &[String]) -> Option<Vec<(usize, usize)>> {
    let names: Vec<&str> = names.iter().map(|name| name.trim_end_matches(is_separator)).collect();
    let start_of_last_word = |name: &str| name.trim_end_matches(char::is_alphanumeric).len();
    let start_of_last_letter = |name: &str| name.char_indices().last().map_or(0, |(start, _)| start);
    cells_of_labels(&names, start_of_last_word).or_else(|| cells_of_labels(&names, start_of_last_letter))
}

fn is_separator(letter: char) -> bool {
    !letter.is_alphanumeric()
}

/// As [`matrix_cells`], for one way of splitting the names. In `cov_xy` the matrix row has the label `x`, and the
/// matrix column has the label `y`. `start_of_label` gives the byte at which a name's column label starts. The row
/// label is the longest of all column labels that comes just before that byte, ignoring separators.
fn cells_of_labels(names: &[&str], start_of_label: impl Fn(&str) -> usize) -> Option<Vec<(usize, usize)>> {
    let labels: HashSet<&str> = names.iter().map(|name| &name[start_of_label(name)..]).collect();
    let mut labelled_cells = Vec::new();
    for name in names {
        let (before, column_label) = name.split_at(start_of_label(name));
        let before = before.trim_end_matches(is_separator);
        let row_label = labels.iter().filter(|label| before.ends_with(*label)).max_by_key(|label| label.len())?;
        labelled_cells.push((*row_label, column_label));
    }
    let diagonal: Vec<&str> = labelled_cells.iter().filter(|(row, column)| row == column).map(|cell| cell.0).collect();
    let number_of = |label: &str| diagonal.iter().position(|&known| known == label);
    labelled_cells.iter().map(|&(row, column)| Some((number_of(row)?, number_of(column)?))).collect()
}

/// The names of a covariance matrix's entries, put in the order of its upper triangle by rows. Returns `None` unless
/// the names describe one triangle, in any order, or the full matrix.
pub(crate) fn upper_triangle(names: &[String]) -> Option<Vec<String>> {
    let cells = matrix_cells(names)?;
    let size = cells.iter().filter(|(row, column)| row == column).count();
    if names.len() != size * size && names.len() != size * (size + 1) / 2 {
        return None;
    }
    let position = |cell: (usize, usize)| cells.iter().position(|&known| known == cell);
    let name_of = |(row, column)| Some(names[position((row, column)).or_else(|| position((column, row)))?].clone());
    // `spd::triangle` lists the entries (row, column) of the upper triangle by rows.
    spd::triangle(size).map(name_of).collect()
}

/// If the table holds a full matrix, then for each entry (i, j) named in `triangle`, the table column that holds entry
/// (j, i).
pub(crate) fn mirror_columns(triangle: &[String], header: &Header, table: &Columns) -> Option<Vec<usize>> {
    let columns: Vec<usize> = triangle.iter().map(|name| table.find(name).ok()?).collect::<Option<_>>()?;
    let span = *columns.iter().min()?..*columns.iter().max()? + 1;
    // If no other column lies between those of the triangle, the table holds only the triangle.
    if span.len() == columns.len() {
        return None;
    }
    let cells = matrix_cells(&header.names[span.clone()])?;
    let mirror_of = |&column: &usize| {
        let (i, j) = cells[column - span.start];
        Some(span.start + cells.iter().position(|&cell| cell == (j, i))?)
    };
    columns.iter().map(mirror_of).collect()
}

/// Joins the last letters of the names, so that `qw`, `qx`, `qy`, `qz` give `wxyz`.
pub(crate) fn quaternion_letters(names: &[String]) -> String {
    names.iter().filter_map(|name| normalised(name).pop()).collect()
}

/// The factor's columns in the order that their names imply, such as latitude before longitude. Returns `None` if they
/// are in that order already, or the names imply no order.
pub(crate) fn order_by_names(factor: &Factor) -> Option<Vec<String>> {
    let mut columns = factor.columns.clone();
    // Whether the name of the column at `position` has a word that begins with one of `starts`.
    let says = |position: usize, starts: &[&str]| {
        let is_start = |word: &String| starts.iter().any(|start| word.starts_with(start));
        words(&factor.columns[position]).iter().any(is_start)
    };
    // The family is the manifold's name in `--manifold`. `so3` is a rotation, and `se3` a position and a rotation.
    match (factor.family()?, columns.len()) {
        ("earth", 2) if says(0, &["lon", "lng"]) && says(1, &["lat"]) => columns.reverse(),
        // A quaternion is read with its scalar part `w` first.
        ("so3", count @ 4) | ("se3", count @ 7) if quaternion_letters(&columns[count - 4..]) == "xyzw" => {
            columns[count - 4..].rotate_right(1)
        }
        // Yaw turns about z and roll about x, so their names must come in the order of the axes.
        ("euler", 3) => {
            // The label ends in the order of the axes, as in `euler:ZYX`.
            let axes = factor.label.to_lowercase();
            let is_reversed = (axes.ends_with("zyx") && says(0, &["roll"]) && says(2, &["yaw"]))
                || (axes.ends_with("xyz") && says(0, &["yaw"]) && says(2, &["roll"]));
            if is_reversed {
                columns.reverse();
            }
        }
        ("spd" | "spd-log", _) => columns = upper_triangle(&columns)?,
        _ => {}
    }
    (columns != factor.columns).then_some(columns)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn triangle_of(names: &str) -> Option<String> {
        upper_triangle(&Vec::from_iter(names.split(' ').map(String::from))).map(|names| names.join(" "))
    }

    #[test]
    fn names_give_the_order_of_a_covariance() {
        let cases = [
            ("c11 c21 c22 c31 c32 c33", "c11 c21 c31 c22 c32 c33"),
            ("Pxx Pyy Pzz Pxy Pxz Pyz", "Pxx Pxy Pxz Pyy Pyz Pzz"),
            ("KO_KO KO_O O_KO O_O", "KO_KO KO_O O_O"),
            ("s[0][0] s[1][0] s[1][1]", "s[0][0] s[1][0] s[1][1]"),
            ("cov_xx cov_xy cov_yx cov_yy", "cov_xx cov_xy cov_yy"),
        ];
        for (names, triangle) in cases {
            assert_eq!(triangle_of(names).as_deref(), Some(triangle));
        }
        for names in ["c0 c1 c2", "a b c", "c11 c12 c13", "1 2 3 4 5 6", "c9 c10 c11"] {
            assert_eq!(triangle_of(names), None, "{names}");
        }
    }
}
