//! Checks the gradient of a user's own function on a manifold.

use super::Gradcheck;
use super::findings::{Findings, Recorder};
use super::probes::{Precision, Probes, Slopes, relative_errors, tangency};
use crate::manifold::backend::{Backend, download, download_columns, gradients, variable};
use crate::manifold::{Batch, Manifold, Space};
use crate::optimise::{Objective, require_row};
use crate::random::Random;
use crate::{Error, Result, Runtime};
use std::sync::Arc;

impl Gradcheck {
    /// Checks an objective's automatic gradient, and its own if it has one. The points go
    /// to its problems in turn, so more [`points`](Self::points) reach more problems.
    pub fn objective(
        &self,
        manifold: Arc<dyn Manifold>,
        objective: &dyn Objective,
        runtime: &Runtime,
    ) -> Result<Findings> {
        let (space, backend, mut random) =
            (Space::of(std::slice::from_ref(&manifold))?, runtime.backend()?, Random::new(self.seed));
        let (probes, precision) = (Probes::new(&space, self.points, &mut random)?, Precision::of(backend.is_gpu()));
        let skipped = if self.skips_awkward { probes.awkward } else { 0 };
        let (points, places) = (probes.points[skipped * space.size..].to_vec(), probes.places[skipped..].to_vec());
        let value_at = |backend: &Backend, offsets: Batch| {
            let repeated: Vec<&[f64]> = points.chunks_exact(space.size).cycle().take(offsets.dims()[1]).collect();
            let point = backend.batch(space.size, repeated.into_iter());
            let problems = objective.problems().unwrap_or(1).max(1);
            let rows: Vec<usize> = (0..offsets.dims()[1]).map(|column| column % places.len() % problems).collect();
            objective.value_of(manifold.exp(point.clone(), manifold.tangent(point, offsets)), &rows)
        };
        let nearby = |backend: &Backend, offsets: &[f64]| {
            download(value_at(backend, backend.batch(space.dimension, offsets.chunks_exact(space.dimension))))
        };
        let exact = |offsets: &[f64]| nearby(&Backend::cpu(), offsets);

        let here = variable(backend.tensor(vec![0.0; space.dimension * places.len()], [space.dimension, places.len()]));
        let values = require_row(value_at(&backend, here.clone()), places.len())?;
        let automatic = download_columns(gradients(values, &[here]).swap_remove(0));
        let mut recorder = Recorder::new(manifold.name());
        let slopes = Slopes::new("autodiff", &automatic, &places, &mut random);
        slopes.against_differences(&exact, precision, &mut recorder);
        slopes.taylor(&|offsets| nearby(&backend, offsets), precision, &mut recorder);

        let given: Option<Vec<Vec<f64>>> =
            points.chunks_exact(space.size).map(|point| objective.gradient(point)).collect();
        let Some(given) = given else { return Ok(recorder.findings) };
        if given.iter().any(|gradient| gradient.len() != space.size) {
            return Err(Error::usage(format!("a gradient needs {} coordinates", space.size)));
        }
        let (normal_shares, analytic) = tangency(manifold.as_ref(), &points, &given.concat());
        recorder.record("analytic tangency", Precision::DOUBLE.agreement, normal_shares, &places);
        recorder.record(
            "autodiff vs analytic",
            precision.agreement,
            relative_errors(&analytic, &automatic, places.len()),
            &places,
        );
        let slopes = Slopes::new("analytic", &analytic, &places, &mut random);
        slopes.against_differences(&exact, Precision::DOUBLE, &mut recorder);
        slopes.taylor(&exact, Precision::DOUBLE, &mut recorder);
        Ok(recorder.findings)
    }
}
