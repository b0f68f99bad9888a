//! Kernels in f32 on wgpu, a thread per row: the ridge solver and the networks.
//!
//! Their WGSL is made at run time from the templates in `shaders`. It has no geometry of its own: each part's misfit
//! is the listing of its [tape](crate::tape). The templates unroll every loop over a vector, because only arrays with
//! constant indices can live in registers.

mod device;
mod network;
mod packing;
mod ridge;
mod source;

pub use device::{Gpu, GpuError, Traffic};
pub use ridge::{is_too_long, objection};

/// The loop rounds that one thread may take in a dispatch. Mesa ends its loops at 65,535, without a word.
const MAX_ROUNDS: usize = 1 << 15;
/// Arithmetic operations in one dispatch. A small GPU does them well within the two seconds that drivers allow.
const MAX_WORK: usize = 1 << 36;
