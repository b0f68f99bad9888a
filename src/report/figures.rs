//! Decides how a report draws the points of a product manifold, and converts each point to the numbers that are drawn.
//!
//! A *figure* is one picture, such as a map or a covariance matrix. It shows one *part* (one manifold of the product),
//! except that the two parts of a pose share a figure. A *factor* is a group of parts that were declared together, and
//! a *quantity* is a group of parts that share one error.
//!
//! A *pose* is a translation with a rotation. A figure's *numbers* are the values that it draws for one point. Times
//! are integers, counted in *ticks*, and `UNIT` ticks make a second.

use super::budget::{Allowance, clipped, rounded};
use crate::data::{Clock, DAY, Series, UNIT};
use crate::manifold::kinds::rotation::Form;
use crate::manifold::kinds::spd;
use crate::manifold::{Kind, Notation, Part, Space};
use serde::Serialize;
use serde_json::{Value, json};

/// All figures together use at most this many numbers per point. Figures that do not fit are left out, and the page
/// says so.
const MOST_NUMBERS: usize = 420;
/// The outline of a series is an evenly spaced sample of at most this many observations.
const OUTLINE_POINTS: usize = 40;
/// A figure of plain time series shows at most this many columns.
const MOST_COLUMNS: usize = 9;
/// A figure of a covariance matrix shows at most this many variables. They are called assets, as in finance.
const MOST_ASSETS: usize = 20;
/// If a point has more numbers than this, a page holds fewer points, with fewer digits.
const FEW_NUMBERS: usize = 16;

/// The kind of a figure, and so the meaning of its numbers.
#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
enum Drawing {
    /// Latitude and longitude.
    Earth,
    /// A position, then a quaternion.
    Pose,
    /// A quaternion.
    Rotation,
    /// Standard deviations (volatilities), then the correlations above the diagonal.
    Covariance,
    /// Landmarks, rotated onto a reference shape (Procrustes alignment).
    Shape,
    /// Proportions that sum to 1.
    Shares,
    Angles,
    /// Any other values, as plain time series.
    Columns,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Figure {
    kind: Drawing,
    name: String,
    /// The names of the columns, or of a covariance matrix's assets.
    names: Vec<String>,
    /// The numbers of all figures for one point form one list. This figure's numbers are at `start..start + width`.
    start: usize,
    width: usize,
    /// The index of the figure's first part.
    part: usize,
    /// The index of the quantity that this part belongs to.
    quantity: usize,
    /// The most that a column's value can change per unit of distance (a Lipschitz constant), if that is known. A
    /// prediction region's radius times `reach` is the half-width of an error band around that column.
    reach: Option<f64>,
    /// A full turn in the unit of the figure's angles.
    turn: f64,
    /// The number of coordinates per landmark, for a shape.
    axes: usize,
    /// A caption, if some columns are not shown.
    remark: Option<String>,
}

/// The figures of a space.
pub(super) struct Figures<'a> {
    space: &'a Space,
    all: Vec<Figure>,
    /// The number of figures that did not fit.
    left_out: usize,
    /// For each quantity, the name of its unit and the multiplier that converts a geodesic distance to that unit.
    pub units: Vec<(String, f64)>,
    /// The unit of the time axes: its name, and its length in ticks.
    time_unit: (&'static str, i128),
}

/// The common prefix of some column names, such as `knee` for `knee_x` and `knee_y`, or for `knee_qw` and `knee_qx`.
fn common_name(names: &[String]) -> &str {
    let mut prefix = names[0].as_str();
    for name in names {
        while !name.starts_with(prefix) {
            let mut letters = prefix.chars();
            letters.next_back();
            prefix = letters.as_str();
        }
    }
    // The `q` is what remains of the quaternion suffixes `qw`, `qx`, `qy` and `qz`.
    prefix.trim_end_matches('q').trim_end_matches(['_', '.', '-', ' '])
}

/// The name of a variable, from the column name of its variance: `IBM_IBM` gives `IBM`.
fn asset_name(variance: &str) -> &str {
    match variance.split_once(['_', '.', '-', ':']) {
        Some((first, second)) if first == second => first,
        _ => variance,
    }
}

impl Figure {
    /// The figure of part number `index`; `None` for the rotation of a pose, which is drawn with its translation.
    fn new(space: &Space, index: usize, start: usize) -> Option<Self> {
        let part = &space.parts[index];
        let factor = &space.factors[part.factor];
        let is_pose = factor.kind == Some(Kind::Pose);
        let index_in_factor = space.parts[..index].iter().filter(|other| other.factor == part.factor).count();
        if is_pose && index_in_factor > 0 {
            return None;
        }

        let column_count = part.manifold.columns();
        let factor_columns = &factor.definition.columns;
        // The parts of any factor but a pose are alike, so each takes an equal share of the factor's columns.
        let columns =
            if is_pose { factor_columns } else { &factor_columns[index_in_factor * column_count..][..column_count] };
        let mut names: Vec<String> = columns.iter().map(|name| clipped(name)).collect();

        // Cuts the names down to `most`, notes that in the remark, and returns how many are left.
        let mut remark = None;
        let mut keep = |names: &mut Vec<String>, most: usize| {
            if names.len() > most {
                remark = Some(format!("the first {most} of {}", names.len()));
                names.truncate(most);
            }
            names.len()
        };
        let (kind, width) = match (factor.kind, part.kind) {
            // A pose has 3 numbers for its position and 4 for its quaternion.
            (Some(Kind::Pose), _) => (Drawing::Pose, 7),
            (_, Some(Kind::Earth)) => (Drawing::Earth, 2),
            (_, Some(Kind::Angle { .. } | Kind::Rotation(Form::Euler(_)))) => (Drawing::Angles, column_count),
            (_, Some(Kind::Rotation(_))) => (Drawing::Rotation, 4),
            (_, Some(Kind::Spd(size) | Kind::LogSpd(size))) => {
                // `Spd` and `LogSpd` are covariance matrices under two metrics. Their columns are the entries `(i, j)`
                // of the upper triangle, which `triangle` lists.
                let variances = spd::triangle(size).zip(&names).filter(|((i, j), _)| i == j);
                names = variances.map(|(_, name)| asset_name(name).into()).collect();
                let assets = keep(&mut names, MOST_ASSETS);
                (Drawing::Covariance, assets * (assets + 1) / 2)
            }
            (_, Some(Kind::Kendall { .. })) => (Drawing::Shape, keep(&mut names, MOST_NUMBERS)),
            (_, Some(Kind::Simplex(_))) => (Drawing::Shares, keep(&mut names, MOST_NUMBERS)),
            _ => (Drawing::Columns, keep(&mut names, MOST_COLUMNS)),
        };

        let name = match kind {
            Drawing::Pose => "pose",
            // Several rotations or angles are told apart best by their columns, as in `knee` and `elbow`.
            Drawing::Rotation | Drawing::Angles if !common_name(columns).is_empty() => common_name(columns),
            _ => &part.name,
        };
        let turn = part.kind.and_then(Kind::half_turn).map_or(360.0, |half| 2.0 * half);
        Some(Self {
            name: clipped(name),
            quantity: space.quantities().position(|quantity| quantity.parts.contains(&index))?,
            reach: match part.kind {
                Some(Kind::Euclidean(_) | Kind::Sphere(_)) => Some(1.0),
                // Distances between angles are reported in degrees, whatever the unit of the column.
                Some(Kind::Angle { .. }) => Some(turn / 360.0),
                _ => None,
            },
            axes: if let Some(Kind::Kendall { axes, .. }) = part.kind { axes } else { 0 },
            kind,
            names,
            start,
            width,
            part: index,
            turn,
            remark,
        })
    }

    /// The figure's numbers for a point of the whole space. The figure's part must not be missing from that point. A
    /// shape is aligned with the shape in `reference`.
    fn numbers(&self, space: &Space, point: &[f64], reference: &[f64]) -> Vec<f64> {
        let part: &Part = &space.parts[self.part];
        let part_point = &point[part.point.clone()];
        // `write` converts the internal coordinates of a point to its column values.
        let mut values = vec![0.0; part.manifold.columns()];
        part.manifold.write(part_point, &mut values);
        // `to_file` converts the values to the notation of the input, such as percent. `Converted` means that the input
        // has another unit of angle, and is skipped so that positions on Earth and Euler angles stay in degrees.
        let notation = &space.factors[part.factor].definition.notation;
        if !matches!(notation, Notation::Converted { .. }) {
            notation.to_file(&mut values);
        }
        match (self.kind, part.kind) {
            // The internal coordinates of a rotation are a quaternion, which in a pose follows the position.
            (Drawing::Pose | Drawing::Rotation, _) => point[part.point.start..][..self.width].to_vec(),
            (Drawing::Shape, _) if !reference[part.point.start].is_nan() => {
                // The geodesic from the reference, at the parameter 1, gives the same shape in the orientation that is
                // nearest to the reference.
                Space::alone(part).geodesics(&[(&reference[part.point.clone()], part_point)], &[1.0])
            }
            (_, Some(Kind::Spd(size) | Kind::LogSpd(size))) => {
                let matrix = spd::from_triangle(size, values);
                let assets = self.names.len();
                let volatilities = matrix.diagonal().map(f64::sqrt);
                let mut numbers: Vec<f64> = volatilities.iter().take(assets).copied().collect();
                for (i, j) in spd::triangle(assets).filter(|(i, j)| i < j) {
                    numbers.push(matrix[(i, j)] / volatilities[i] / volatilities[j]);
                }
                numbers
            }
            _ => values,
        }
    }
}

impl<'a> Figures<'a> {
    /// `span` is the typical duration of a picture, in ticks. It sets the unit of the time axes.
    pub fn new(space: &'a Space, units: Vec<(String, f64)>, clock: Clock, span: i128) -> Self {
        let mut all: Vec<Figure> = Vec::new();
        let mut left_out = 0;
        for index in 0..space.parts.len() {
            let start = all.last().map_or(0, |last| last.start + last.width);
            let Some(figure) = Figure::new(space, index, start) else { continue };
            if start + figure.width <= MOST_NUMBERS {
                all.push(figure);
            } else {
                left_out += 1;
            }
        }

        // The thresholds, in seconds, are 10 days, 3 hours and 2 minutes.
        let time_unit = match span / UNIT {
            _ if clock == Clock::Numbers => ("time", UNIT),
            864_000.. => ("days", DAY),
            10_800.. => ("hours", 3600 * UNIT),
            120.. => ("minutes", 60 * UNIT),
            _ => ("seconds", UNIT),
        };
        Self { space, all, left_out, units, time_unit }
    }

    fn numbers_per_point(&self) -> usize {
        self.all.iter().map(|figure| figure.width).sum()
    }

    pub fn has_large_points(&self) -> bool {
        self.numbers_per_point() > FEW_NUMBERS
    }

    /// The number of items, such as observations, that the page can show for one series. If a point has more than
    /// `FEW_NUMBERS` numbers, this falls in inverse proportion to the numbers per point, down to `allowance.fewest`.
    pub fn affordable(&self, allowance: Allowance) -> usize {
        let share = (FEW_NUMBERS as f64 / self.numbers_per_point() as f64).min(1.0);
        ((allowance.usual as f64 * share) as usize).max(allowance.fewest)
    }

    /// Converts ticks to the unit of the time axes.
    pub fn elapsed(&self, ticks: i128) -> f64 {
        rounded(ticks as f64 / self.time_unit.1 as f64)
    }

    /// The numbers of all figures for one point, with NaN for missing parts. Shapes are aligned with `reference`.
    pub fn numbers(&self, point: &[f64], reference: &[f64]) -> Vec<f64> {
        let has_large_points = self.has_large_points();
        let to_five_digits = |number: f64| format!("{number:.4e}").parse().unwrap_or(number);
        let mut numbers = Vec::new();
        for figure in &self.all {
            // A missing part is NaN in all its coordinates, so it is enough to test the first.
            let is_missing = point[self.space.parts[figure.part].point.start].is_nan();
            if !is_missing {
                // Positions and plain columns may vary little compared with their size, so they always keep nine
                // digits.
                let needs_all_digits = matches!(figure.kind, Drawing::Earth | Drawing::Pose | Drawing::Columns);
                for number in figure.numbers(self.space, point, reference) {
                    numbers.push(if has_large_points && !needs_all_digits {
                        to_five_digits(number)
                    } else {
                        rounded(number)
                    });
                }
            }
            // This pads a missing part with NaN, and cuts off the columns that are not shown.
            numbers.resize(figure.start + figure.width, f64::NAN);
        }
        numbers
    }

    /// The indices of a few evenly spaced observations that outline the whole series.
    pub fn outline(series: &Series) -> impl Iterator<Item = usize> {
        (0..series.len()).step_by(series.len().div_ceil(OUTLINE_POINTS))
    }

    /// The numbers along the outline, from which the page infers which axis points up. Empty unless there is a pose.
    pub fn outline_of_poses(&self, series: &Series) -> Vec<Vec<f64>> {
        if !self.all.iter().any(|figure| figure.kind == Drawing::Pose) {
            return Vec::new();
        }
        let points = Self::outline(series).map(|index| series.point(self.space, index));
        points.map(|point| self.numbers(point, point)).collect()
    }

    /// The distance between two points in each figure, in that figure's unit.
    pub fn distances(&self, first: &[f64], second: &[f64]) -> Vec<f64> {
        let by_part = self.space.distances(&[(first, second)]);
        let in_unit = |figure: &Figure| {
            let (_, unit_length) = self.units[figure.quantity];
            rounded(by_part[figure.part] * unit_length)
        };
        self.all.iter().map(in_unit).collect()
    }

    /// The description of the space that the page's scripts read.
    pub fn layout(&self) -> Value {
        let mut quantities = Vec::new();
        for (quantity, (unit, length)) in self.space.quantities().zip(&self.units) {
            // `radian` is a geodesic distance of 1 in the quantity's unit. On Earth, that is the length of a radian.
            quantities.push(json!({"name": clipped(&quantity.first.name), "unit": clipped(unit), "radian": length}));
        }
        json!({
            "figures": self.all,
            "leftOut": self.left_out,
            "quantities": quantities,
            "timeUnit": self.time_unit.0,
        })
    }
}
