//! Noisy trajectories on S² around three templates, after the paper's description.

use crate::manifold::{Space, builtin};
use crate::solve::bezier;
use crate::util::random::Random;
use crate::{Dataset, DatasetBuilder, Factor, Result, Time};

const TRAJECTORIES: usize = 30;
/// The noise's root mean square in radians, and its correlation between neighbouring points,
/// are those of the author's own sets; the paper gives no correlation.
const NOISE: f64 = 0.04;
const CORRELATION: f64 = 0.95;

#[derive(Clone, Copy)]
pub(crate) enum Template {
    Geodesic,
    Cubic,
    Sinusoid,
}

impl Template {
    /// Its points, on the Earth's space.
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
            Self::Sinusoid => read(
                &times(45).map(|t| [20.0 * (6.0 * t).sin() + 3.0 * (17.0 * t).sin(), 100.0 * t]).collect::<Vec<_>>(),
            ),
        }
    }

    pub fn generate(self) -> Result<Dataset> {
        let earth = Space::of(&[builtin("earth")?])?;
        let (template, mut random) = (self.points(&earth)?, Random::new(self as u64));
        let spread = NOISE / 2f64.sqrt();
        let mut builder = DatasetBuilder::new(&[Factor::builtin("sphere", ["x", "y", "z"])?], &[])?;
        for id in 0..TRAJECTORIES {
            let mut noise = random.normals(2, spread);
            for (step, point) in (0..).zip(template.chunks_exact(earth.size)) {
                builder.push(&id.to_string(), Time::from(step), &earth.points_around(point, &noise))?;
                noise.iter_mut().for_each(|x| {
                    *x = CORRELATION * *x + (1.0 - CORRELATION * CORRELATION).sqrt() * spread * random.normal()
                });
            }
        }
        builder.build()
    }
}
