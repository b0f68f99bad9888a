//! How a space is drawn: a figure for each thing that its users think of, and the numbers that each needs.

use super::{clipped, rounded};
use crate::data::{Clock, DAY, Series, UNIT};
use crate::manifold::kinds::rotation::Form;
use crate::manifold::kinds::spd;
use crate::manifold::{Kind, Notation, Part, Space};
use serde::Serialize;
use serde_json::{Value, json};

/// Numbers per point, over all figures. Further figures are left out, and the page says so.
const MOST_NUMBERS: usize = 420;
const OUTLINE: usize = 40;
const MOST_COLUMNS: usize = 9;
const MOST_ASSETS: usize = 20;
/// With more numbers than these per point, a page holds fewer points, with fewer digits.
const FEW_NUMBERS: usize = 16;

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
enum Drawing {
    /// Latitude and longitude.
    Earth,
    /// A position, then a quaternion.
    Pose,
    /// A quaternion.
    Rotation,
    /// Volatilities, then the correlations above the diagonal.
    Covariance,
    /// Landmarks, turned to fit a reference.
    Shape,
    Shares,
    Angles,
    Columns,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Figure {
    kind: Drawing,
    name: String,
    /// Of its columns, or of a covariance's assets.
    names: Vec<String>,
    /// Its numbers among those of a point.
    start: usize,
    width: usize,
    /// Its first part, and that part's quantity.
    part: usize,
    quantity: usize,
    /// How far a column can be off when the point is off by one unit, if that is known.
    reach: Option<f64>,
    /// A whole turn of its angles, or the axes of its landmarks.
    turn: f64,
    axes: usize,
    /// What it leaves out.
    remark: Option<String>,
}

pub(super) struct Figures<'a> {
    space: &'a Space,
    all: Vec<Figure>,
    left_out: usize,
    /// Per quantity, the unit of distances and the length in it of a geodesic of length 1.
    pub units: Vec<(String, f64)>,
    /// The name and ticks of the unit on time axes.
    time_unit: (&'static str, i128),
}

/// What a few column names begin with, such as `knee` for `knee_x` and `knee_y`.
fn common_name(names: &[String]) -> &str {
    let is_shared = |&(end, letter): &(usize, char)| {
        names.iter().all(|name| name.starts_with(&names[0][..end + letter.len_utf8()]))
    };
    let end = names[0].char_indices().find(|place| !is_shared(place)).map_or(names[0].len(), |(end, _)| end);
    names[0][..end].trim_end_matches('q').trim_end_matches(['_', '.', '-', ' '])
}

/// `IBM` for a variance called `IBM_IBM`.
fn asset_name(variance: &str) -> &str {
    variance
        .split_once(['_', '.', '-', ':'])
        .filter(|(first, second)| first == second)
        .map_or(variance, |(first, _)| first)
}

impl Figure {
    /// `None` for the rotation of a pose, which is drawn with its translation.
    fn new(space: &Space, index: usize, start: usize) -> Option<Self> {
        let (part, factor) = (&space.parts[index], &space.factors[space.parts[index].factor]);
        let earlier = space.parts[..index].iter().filter(|other| other.factor == part.factor).count();
        let (all, count) = (&factor.definition.columns, part.manifold.columns());
        let columns = if factor.kind == Some(Kind::Pose) { all } else { &all[earlier * count..][..count] };
        let (mut names, mut remark): (Vec<String>, _) = (columns.iter().map(|name| clipped(name)).collect(), None);
        let mut keep = |names: &mut Vec<String>, most: usize| {
            remark = (names.len() > most).then(|| format!("the first {most} of {}", names.len()));
            names.truncate(most);
            names.len()
        };
        let (kind, width) = match (factor.kind, part.kind) {
            (Some(Kind::Pose), _) => (earlier == 0).then_some((Drawing::Pose, 7))?,
            (_, Some(Kind::Earth)) => (Drawing::Earth, 2),
            (_, Some(Kind::Angle { .. } | Kind::Rotation(Form::Euler(_)))) => (Drawing::Angles, count),
            (_, Some(Kind::Rotation(_))) => (Drawing::Rotation, 4),
            (_, Some(Kind::Spd(size) | Kind::LogSpd(size))) => {
                let variances = spd::triangle(size).zip(&names).filter(|((i, j), _)| i == j);
                names = variances.map(|(_, name)| asset_name(name).into()).collect();
                let assets = keep(&mut names, MOST_ASSETS);
                (Drawing::Covariance, assets * (assets + 1) / 2)
            }
            (_, Some(Kind::Kendall { .. })) => (Drawing::Shape, keep(&mut names, MOST_NUMBERS)),
            (_, Some(Kind::Simplex(_))) => (Drawing::Shares, keep(&mut names, MOST_NUMBERS)),
            _ => (Drawing::Columns, keep(&mut names, MOST_COLUMNS)),
        };
        let is_one_of_several = matches!(kind, Drawing::Rotation | Drawing::Angles) && !common_name(columns).is_empty();
        let turn = part.kind.and_then(Kind::half_turn).map_or(360.0, |half| 2.0 * half);
        Some(Self {
            name: clipped(if is_one_of_several {
                common_name(columns)
            } else if kind == Drawing::Pose {
                "pose"
            } else {
                &part.name
            }),
            quantity: space.quantities().position(|quantity| quantity.parts.contains(&index))?,
            reach: match part.kind {
                Some(Kind::Euclidean(_) | Kind::Sphere(_)) => Some(1.0),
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

    /// Its numbers at a whole point, which has the part.
    fn numbers(&self, space: &Space, point: &[f64], reference: &[f64]) -> Vec<f64> {
        let part: &Part = &space.parts[self.part];
        let (own, mut values) = (&point[part.point.clone()], vec![0.0; part.manifold.columns()]);
        part.manifold.write(own, &mut values);
        // Maps and the axes of Euler angles are in degrees.
        let notation = &space.factors[part.factor].definition.notation;
        if !matches!(notation, Notation::Converted { .. }) {
            notation.to_file(&mut values);
        }
        match (self.kind, part.kind) {
            (Drawing::Pose | Drawing::Rotation, _) => point[part.point.start..][..self.width].to_vec(),
            (Drawing::Shape, _) if !reference[part.point.start].is_nan() => {
                Space::alone(part).geodesics(&[(&reference[part.point.clone()], own)], &[1.0])
            }
            (_, Some(Kind::Spd(size) | Kind::LogSpd(size))) => {
                let (matrix, assets) = (spd::from_triangle(size, values), self.names.len());
                let volatilities = matrix.diagonal().map(f64::sqrt);
                let correlation =
                    |(i, j): (usize, usize)| (i < j).then(|| matrix[(i, j)] / volatilities[i] / volatilities[j]);
                volatilities.iter().take(assets).copied().chain(spd::triangle(assets).filter_map(correlation)).collect()
            }
            _ => values,
        }
    }
}

impl<'a> Figures<'a> {
    /// `span` is the time, in ticks, that a picture is mostly about.
    pub fn new(space: &'a Space, units: Vec<(String, f64)>, clock: Clock, span: i128) -> Self {
        let (mut all, mut left_out) = (Vec::<Figure>::new(), 0);
        for index in 0..space.parts.len() {
            match Figure::new(space, index, all.last().map_or(0, |last| last.start + last.width)) {
                Some(figure) if figure.start + figure.width <= MOST_NUMBERS => all.push(figure),
                other => left_out += usize::from(other.is_some()),
            }
        }
        let time_unit = match span / UNIT {
            _ if clock == Clock::Numbers => ("time", UNIT),
            864_000.. => ("days", DAY),
            10_800.. => ("hours", 3600 * UNIT),
            120.. => ("minutes", 60 * UNIT),
            _ => ("seconds", UNIT),
        };
        Self { space, all, left_out, units, time_unit }
    }

    /// The share of the usual number of points that a view can afford.
    pub fn share(&self) -> f64 {
        (FEW_NUMBERS as f64 / self.all.iter().map(|figure| figure.width).sum::<usize>() as f64).min(1.0)
    }

    /// That share of the usual number of something, but not under the fewest.
    pub fn affordable(&self, (usual, fewest): (usize, usize)) -> usize {
        ((usual as f64 * self.share()) as usize).max(fewest)
    }

    pub fn elapsed(&self, ticks: i128) -> f64 {
        rounded(ticks as f64 / self.time_unit.1 as f64)
    }

    /// What the figures draw of a point; NaN for a missing factor. Shapes are turned to fit `reference`.
    pub fn numbers(&self, point: &[f64], reference: &[f64]) -> Vec<f64> {
        let (mut numbers, is_large) = (Vec::new(), self.share() < 1.0);
        for figure in &self.all {
            if !point[self.space.parts[figure.part].point.start].is_nan() {
                // Places may be far from their origin, and need their digits.
                let is_brief = is_large && !matches!(figure.kind, Drawing::Earth | Drawing::Pose | Drawing::Columns);
                let round = |number: f64| {
                    if is_brief { format!("{number:.4e}").parse().unwrap_or(number) } else { rounded(number) }
                };
                numbers.extend(figure.numbers(self.space, point, reference).into_iter().map(round));
            }
            numbers.resize(figure.start + figure.width, f64::NAN);
        }
        numbers
    }

    /// A few observations that show the whole of a series.
    pub fn outline(series: &Series) -> impl Iterator<Item = usize> {
        (0..series.len()).step_by(series.len().div_ceil(OUTLINE))
    }

    /// Their numbers, from which a page tells which way is up; none if there is no pose.
    pub fn outline_of_poses(&self, series: &Series) -> Vec<Vec<f64>> {
        let has_pose = self.all.iter().any(|figure| figure.kind == Drawing::Pose);
        let points = Self::outline(series).filter(|_| has_pose).map(|index| series.point(self.space, index));
        points.map(|point| self.numbers(point, point)).collect()
    }

    /// For each figure, how far apart two points are in its unit.
    pub fn distances(&self, first: &[f64], second: &[f64]) -> Vec<f64> {
        let by_part = self.space.distances(&[(first, second)]);
        self.all.iter().map(|figure| rounded(by_part[figure.part] * self.units[figure.quantity].1)).collect()
    }

    /// What the page needs to know of the space.
    pub fn layout(&self) -> Value {
        let describe = |(name, (unit, length)): (&str, &(String, f64))| json!({"name": clipped(name), "unit": clipped(unit), "radian": length});
        let names = self.space.quantities().map(|quantity| quantity.first.name.as_str());
        json!({
            "figures": self.all,
            "leftOut": self.left_out,
            "quantities": names.zip(&self.units).map(describe).collect::<Vec<_>>(),
            "timeUnit": self.time_unit.0,
        })
    }
}
