//! Traces a manifold's tensor expressions (exp, geodesic and squared distance) into scalar formulas.
//!
//! From these the kernels build a tape: a curve fit's objective and its gradient, as a list of scalar instructions. A
//! part is one factor of the product manifold. To record a part is to trace its formulas and build its tape.

mod lowering;
mod scalars;

use crate::manifold::tensors::backend::recording;
use crate::manifold::{Batch, Part, Tensor};
use crate::util::unwinding;
use burn::tensor::{DType, Device};
use georidge_kernels::tape::{Formulas, Function, Tape};
use std::sync::{Arc, LazyLock, Mutex, PoisonError};

/// The most entries (ambient coordinates × dimension) in an orthonormal frame of a tangent space. Every SIMD lane
/// stores its own frames, so they must stay small.
const LARGEST_FRAME: usize = 4096;

/// The tape of a part, or the reason why it cannot be recorded. The result is cached in the part.
///
/// `has_bases` says whether each control point is parametrised around a base point of its own. The tape will run in
/// `precision`, so the manifold's formulas are traced with their numerical thresholds for that precision.
pub(crate) fn tape(part: &Part, control_points: usize, has_bases: bool, precision: DType) -> Result<Arc<Tape>, String> {
    let record = || match Tape::new(&formulas(part, precision)?, control_points, has_bases) {
        Some(tape) => Ok(Arc::new(tape)),
        None => Err("its formulas are too long".into()),
    };
    // The cache evicts entries by their estimated size. A part has few tapes, so their size is not counted.
    let estimated_size = 0;
    Result::clone(&part.tapes.get((control_points, has_bases, precision), estimated_size, record))
}

fn formulas(part: &Part, precision: DType) -> Result<Formulas, String> {
    let manifold = &part.manifold;
    // The number of ambient coordinates of a point. `exp` takes its tangent vector in ambient coordinates too.
    let coordinates = part.point.len();
    let dimension = part.tangent.len();
    if coordinates * dimension > LARGEST_FRAME {
        return Err("its frame is too large".into());
    }
    Ok(Formulas {
        coordinates,
        dimension,
        exp: trace(precision, [coordinates; 2], coordinates, |[point, tangent]| manifold.exp(point, tangent))?,
        geodesic: trace(precision, [coordinates, coordinates, 1], coordinates, |[a, b, time]| {
            manifold.geodesic(a, b, time)
        })?,
        squared_distance: trace(precision, [coordinates; 2], 1, |[point, other]| {
            manifold.squared_distance(point, other)
        })?,
    })
}

/// Traces `expression` on symbolic arguments of the given `sizes`, each a single column. The result must have `outputs`
/// entries.
///
/// Symbolic tensors have no values, so an expression that tries to read them panics. The panic becomes an error: a
/// trace of such an expression would be valid only for one set of values.
fn trace<const N: usize>(
    precision: DType,
    sizes: [usize; N],
    outputs: usize,
    expression: impl Fn([Batch; N]) -> Batch,
) -> Result<Function, String> {
    // burn has a limited number of capture devices, and each records one graph at a time. So all threads share one.
    static DEVICE: LazyLock<Mutex<Device>> = LazyLock::new(|| Mutex::new(Device::capture()));
    if !cfg!(panic = "unwind") {
        return Err("this program aborts on a panic, so a failed recording could not be undone".into());
    }
    let device = DEVICE.lock().unwrap_or_else(PoisonError::into_inner);
    let capture = || {
        device.capture_scope(|scope| {
            // `lower` expects the first operations to create the arguments. The final negation only marks the result,
            // as the operand of the last operation. So no inputs or outputs are declared to `complete`.
            let _result = expression(sizes.map(|size| Tensor::empty([size, 1], (&*device, precision)))).neg();
            scope.complete([], [])
        })
    };
    // `recording` tells the formulas not to read their tensors, and `caught` turns a panic into an error.
    let captured = recording(|| unwinding::caught(capture)).map_err(|_| "its formulas read numbers from a tensor")?;
    lowering::lower(&captured.map_err(|error| error.to_string())?, N, outputs, precision)
}
