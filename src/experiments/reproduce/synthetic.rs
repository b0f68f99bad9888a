//! Synthetic test data after Nava-Yazdani (arXiv:2411.18339): three template curves on the sphere, with AR(1) noise.

use crate::manifold::{Space, builtin};
use crate::solve::bezier;
use crate::util::random::Random;
use crate::{Dataset, DatasetBuilder, Factor, Result, Time};

const TRAJECTORIES: usize = 30;
/// The root mean square distance of a noisy point from its template, in radians.
const NOISE: f64 = 0.04;
/// The noise's lag-one autocorrelation. The paper states no value, so this and [`NOISE`] were chosen to match the data
/// sets of the paper's author.
const CORRELATION: f64 = 0.95;

#[derive(Clone, Copy)]
pub(crate) enum Template {
    Geodesic,
    Cubic,
    Sinusoid,
}

impl Template {
    /// The template's points, one after another. The geodesic and the cubic are Bézier curves with the control points
    /// below, sampled at 35 times. The sinusoid has 45 points. `earth` is the sphere, and converts a latitude and
    /// longitude in degrees to a unit vector.
    fn points(self, earth: &Space) -> Result<Vec<f64>> {
        let read = |degrees: &[[f64; 2]]| {
            Ok(degrees.iter().map(|values| earth.read(values)).collect::<Result<Vec<_>>>()?.concat())
        };
        let times = |count: usize| (0..count).map(move |k| k as f64 / (count - 1) as f64);
        let curve = |controls: Vec<f64>| {
            bezier::evaluate(earth, &times(35).map(|time| (controls.as_slice(), time)).collect::<Vec<_>>())
        };
        match self {
            Self::Geodesic => read(&[[0.0, 0.0], [35.0, 85.0]]).map(curve),
            Self::Cubic => read(&[[0.0, 0.0], [45.0, 25.0], [-30.0, 60.0], [20.0, 90.0]]).map(curve),
            Self::Sinusoid => {
                let latitude = |t: f64| 20.0 * (6.0 * t).sin() + 3.0 * (17.0 * t).sin();
                let degrees: Vec<[f64; 2]> = times(45).map(|t| [latitude(t), 100.0 * t]).collect();
                read(&degrees)
            }
        }
    }

    pub fn generate(self) -> Result<Dataset> {
        let earth = Space::of(&[builtin("earth")?])?;
        let template = self.points(&earth)?;
        // Each template has its own seed.
        let mut random = Random::new(self as u64);
        // The noise has two tangent coordinates, which share its variance equally.
        let coordinate_sd = NOISE / 2f64.sqrt();
        let innovation_sd = (1.0 - CORRELATION * CORRELATION).sqrt() * coordinate_sd;

        let mut builder = DatasetBuilder::new(&[Factor::builtin("sphere", ["x", "y", "z"])?], &[])?;
        for id in 0..TRAJECTORIES {
            let mut noise = random.normals(2, coordinate_sd);
            for (step, point) in (0..).zip(template.chunks_exact(earth.size)) {
                builder.push(&id.to_string(), Time::from(step), &earth.points_around(point, &noise))?;
                for x in &mut noise {
                    *x = CORRELATION * *x + innovation_sd * random.normal();
                }
            }
        }
        builder.build()
    }
}
