//! Five uses of the optimiser. Each checks its own result.

mod learn_lambda;
mod medians;
mod rotation_averaging;
mod subspaces;
mod weighted_pca;

fn main() -> georidge::Result<()> {
    medians::run()?;
    subspaces::run()?;
    weighted_pca::run()?;
    rotation_averaging::run()?;
    learn_lambda::run()
}
