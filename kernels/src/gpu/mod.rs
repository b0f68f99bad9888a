//! GPU compute kernels in f32 on wgpu: the Bézier ridge solver and the forward pass of the networks. Each thread
//! handles one row, which is one curve to fit or one input vector.
//!
//! The WGSL source is generated at run time from the templates in `shaders`. The templates contain no geometry. Each
//! manifold's sum of squared distances is translated from its [tape](crate::tape), a list of scalar instructions. The
//! templates unroll every loop over a vector, because only arrays with constant indices can live in registers.
//!
//! A *dispatch* is one launch of a kernel, on many threads.

mod device;
mod network;
mod packing;
mod ridge;
mod source;

pub use device::{Gpu, GpuError, Traffic};
// Two checks that callers make before they use the ridge solver. `objection` gives the reason, if any, why a problem is
// too large to be compiled into a kernel. `is_too_long` tells whether a curve has too many observations for one thread.
pub use ridge::{is_too_long, objection};

/// The most loop iterations, over all loops, that one thread may run in a dispatch. The Mesa driver silently ends a
/// thread's loops after 65,535.
const MAX_LOOP_ITERATIONS: usize = 1 << 15;
/// The most arithmetic operations in one dispatch. Drivers abort a dispatch after about two seconds, and even a small
/// GPU does this much work well within that time.
const MAX_WORK: usize = 1 << 36;
