//! The `gradcheck` command: compares the gradients of the curve-fitting objective, as each engine (implementation)
//! computes them, with each other and with finite differences.

use super::options::{Output, with_given};
use crate::check::{self, Findings};
use crate::manifold::{Kind, builtin};
use crate::{Error, Result, Runtime};
use clap::Args;

#[derive(Args)]
pub(super) struct Gradcheck {
    /// A kind with an optional size, or a product joined by +; repeat it for more [default: every kind]
    #[arg(long, value_name = "KIND[:SIZE]")]
    manifold: Vec<String>,
    /// The curves' numbers of control points [default: 2,4]
    #[arg(long, value_name = "COUNTS", value_delimiter = ',')]
    control_points: Option<Vec<usize>>,
    /// Random points, besides the awkward ones [default: 4]
    #[arg(long, value_name = "N")]
    points: Option<usize>,
    /// The seed of the points and directions [default: 0]
    #[arg(long)]
    seed: Option<u64>,
    #[command(flatten)]
    output: Output,
}

impl Gradcheck {
    pub fn run(self, runtime: &Runtime) -> Result<()> {
        let checker = with_given!(check::Gradcheck::new(), self, control_points, points, seed);
        let names: Vec<&str> = if self.manifold.is_empty() {
            Kind::NAMES.into()
        } else {
            self.manifold.iter().map(String::as_str).collect()
        };
        let mut spaces = Vec::new();
        for name in &names {
            let factors: Vec<_> = name.split('+').map(builtin).collect::<Result<_>>()?;
            spaces.push(factors);
        }

        let mut findings = Findings::default();
        self.output.write(|| {
            for (done, (name, factors)) in (0..).zip(names.iter().zip(&spaces)) {
                runtime.progress("gradcheck", done, spaces.len() as u64)?;
                findings.append(runtime.install(|| checker.check(factors, runtime))?.labelled(name));
            }
            Ok(findings.table())
        })?;
        if findings.passed() { Ok(()) } else { Err(Error::data(findings)) }
    }
}
