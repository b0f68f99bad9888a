//! Three uses of the optimiser. Each checks its own result.

mod learn_lambda;
mod medians;
mod subspaces;

fn main() -> georidge::Result<()> {
    medians::run()?;
    subspaces::run()?;
    learn_lambda::run()
}
