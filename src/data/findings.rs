//! The results of numerical self-checks, such as tests of a manifold's identities or of a gradient. Each check
//! keeps its worst error and its tolerance.

use super::{Column, ColumnKind, Table, Value};
use std::fmt;

/// The result of one check, at the test input where its error was worst.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Finding {
    /// The manifold's name.
    pub manifold: String,
    /// The name of the identity or comparison that was checked.
    pub check: String,
    /// The worst absolute error: the largest that failed, or the largest of all if none did. NaN counts as infinite.
    pub error: f64,
    /// The largest error that passes at that test input.
    pub tolerance: f64,
    /// A description of the test input at which the error occurred.
    pub place: String,
}

impl Finding {
    /// Whether the error is within the tolerance.
    pub fn passed(&self) -> bool {
        self.error <= self.tolerance
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let Self { manifold, check, error, tolerance, place } = self;
        write!(out, "{manifold}: \"{check}\" is off by {error:.2e} at {place}, and the tolerance is {tolerance:.1e}")
    }
}

/// The result of [`Laws`](crate::check::Laws) or [`Gradcheck`](crate::check::Gradcheck). It prints its failures.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Findings(Vec<Finding>);

impl Findings {
    /// Whether every check passed.
    pub fn passed(&self) -> bool {
        self.failures().next().is_none()
    }

    /// All checks.
    pub fn iter(&self) -> impl Iterator<Item = &Finding> {
        self.0.iter()
    }

    /// The checks that did not pass.
    pub fn failures(&self) -> impl Iterator<Item = &Finding> {
        self.iter().filter(|finding| !finding.passed())
    }

    /// Adds another run's checks.
    pub fn append(&mut self, other: Self) {
        self.0.extend(other.0);
    }

    /// Replaces the manifold's name in every finding.
    pub(crate) fn labelled(mut self, manifold: &str) -> Self {
        for finding in &mut self.0 {
            finding.manifold = manifold.into();
        }
        self
    }

    /// Raises every tolerance to at least `tolerance`.
    pub(crate) fn loosen(&mut self, tolerance: f64) {
        for finding in &mut self.0 {
            finding.tolerance = finding.tolerance.max(tolerance);
        }
    }

    /// One row per check: `manifold`, `check`, `error`, `tolerance`, `passed` and `where`.
    pub fn table(&self) -> Table {
        let mut table = Table::new(vec![
            Column::text("manifold"),
            Column::text("check"),
            Column::number("error"),
            Column::number("tolerance"),
            Column::new("passed", ColumnKind::Flag),
            Column::text("where"),
        ]);
        for finding in self.iter() {
            let Finding { manifold, check, error, tolerance, place } = finding;
            table.push([
                manifold.as_str().into(),
                check.as_str().into(),
                (*error).into(),
                (*tolerance).into(),
                Value::Flag(finding.passed()),
                place.as_str().into(),
            ]);
        }
        table
    }
}

impl fmt::Display for Findings {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        if self.passed() {
            return write!(out, "all {} checks passed", self.0.len());
        }
        out.write_str(&self.failures().map(Finding::to_string).collect::<Vec<_>>().join("\n"))
    }
}

/// Whether a new error is worse than the `known` one. Tolerances differ between test inputs, so a failure is worse than
/// a pass even if its error is smaller. Between two failures or two passes, the larger error is worse.
fn is_worse(error: f64, tolerance: f64, known: &Finding) -> bool {
    // Tuples compare by their first entries first, and `true` is greater than `false`.
    (error > tolerance, error) > (!known.passed(), known.error)
}

/// Keeps the worst error of each check on one manifold.
pub(crate) struct Recorder {
    pub manifold: String,
    pub findings: Findings,
}

impl Recorder {
    pub fn new(manifold: String) -> Self {
        Self { manifold, findings: Findings::default() }
    }

    /// Records the errors of one check. `places` describes the test input of each error. If there are more errors than
    /// places, the list of places starts again from its beginning.
    pub fn record(&mut self, check: &str, tolerance: f64, errors: impl IntoIterator<Item = f64>, places: &[String]) {
        let all = &mut self.findings.0;
        for (error, place) in errors.into_iter().zip(places.iter().cycle()) {
            let error = if error.is_nan() { f64::INFINITY } else { error.abs() };
            let finding = || Finding {
                manifold: self.manifold.clone(),
                check: check.into(),
                error,
                tolerance,
                place: place.clone(),
            };
            match all.iter_mut().find(|known| known.check == check) {
                Some(known) if is_worse(error, tolerance, known) => *known = finding(),
                Some(_) => {}
                None => all.push(finding()),
            }
        }
    }
}
