//! GPU compute kernels in f32 on wgpu: the Bézier ridge solver and the forward pass of the networks. Each thread
//! handles one row, which is one curve to fit or one input vector.
//!
//! The WGSL source is generated at run time from the templates in `shaders`. The templates contain no geometry: the
//! data term of each manifold is translated from its [tape](crate::tape), a list of scalar instructions. They unroll
//! every loop over a vector, because only arrays with constant indices can live in registers.

mod device;
mod network;
mod packing;
mod ridge;
mod source;

pub use device::{Gpu, GpuError, Traffic};
pub use ridge::{is_too_long, objection};

/// The most loop iterations, over all loops, that one thread may run in a dispatch. The Mesa driver silently ends a
/// thread's loops after 65,535.
const MAX_LOOP_ITERATIONS: usize = 1 << 15;
/// The most arithmetic operations in one dispatch. A small GPU does them well within the two seconds that drivers
/// allow.
const MAX_WORK: usize = 1 << 36;
