//! Records a manifold's tensor expressions as scalar formulas, from which the kernels make a tape.

mod lowering;
mod scalars;

use crate::manifold::tensors::backend::recording;
use crate::manifold::{Batch, Part, Tensor};
use crate::util::unwinding;
use burn::tensor::{DType, Device};
use georidge_kernels::tape::{Formulas, Function, Tape};
use std::sync::{Arc, LazyLock, Mutex, PoisonError};

/// Each lane of a block keeps its own frames, whose size grows with the square of the dimension.
const LARGEST_FRAME: usize = 4096;

/// The tape of a part's data term, or why it has none. Parts remember theirs.
///
/// It has the thresholds of the `precision` that it will be run in.
pub(crate) fn tape(part: &Part, control_points: usize, has_bases: bool, precision: DType) -> Result<Arc<Tape>, String> {
    let record = || match Tape::new(&formulas(part, precision)?, control_points, has_bases) {
        Some(tape) => Ok(Arc::new(tape)),
        None => Err("its formulas are too long".into()),
    };
    Result::clone(&part.tapes.get((control_points, has_bases, precision), 0, record))
}

fn formulas(part: &Part, precision: DType) -> Result<Formulas, String> {
    let (manifold, coordinates, dimension) = (&part.manifold, part.point.len(), part.tangent.len());
    if coordinates * dimension > LARGEST_FRAME {
        return Err("its frame is too large".into());
    }
    Ok(Formulas {
        coordinates,
        dimension,
        exp: function(precision, [coordinates; 2], coordinates, |[point, tangent]| manifold.exp(point, tangent))?,
        geodesic: function(precision, [coordinates, coordinates, 1], coordinates, |[a, b, time]| {
            manifold.geodesic(a, b, time)
        })?,
        squared_distance: function(precision, [coordinates; 2], 1, |[point, other]| {
            manifold.squared_distance(point, other)
        })?,
    })
}

/// Runs an expression on a batch of one column, whose numbers burn does not know. So an expression
/// that looks at them fails, where it would otherwise be recorded for those numbers alone.
fn function<const N: usize>(
    precision: DType,
    sizes: [usize; N],
    outputs: usize,
    expression: impl Fn([Batch; N]) -> Batch,
) -> Result<Function, String> {
    // There are only so many such devices, and each records one graph at a time.
    static DEVICE: LazyLock<Mutex<Device>> = LazyLock::new(|| Mutex::new(Device::capture()));
    if !cfg!(panic = "unwind") {
        return Err("this program aborts on a panic, so a failed recording could not be undone".into());
    }
    let device = DEVICE.lock().unwrap_or_else(PoisonError::into_inner);
    let capture = || {
        device.capture_scope(|scope| {
            // The first operations make the arguments, and the last one marks the result.
            let _result = expression(sizes.map(|size| Tensor::empty([size, 1], (&*device, precision)))).neg();
            scope.complete([], [])
        })
    };
    let captured = recording(|| unwinding::caught(capture)).map_err(|_| "its formulas read numbers from a tensor")?;
    lowering::lower(&captured.map_err(|error| error.to_string())?, N, outputs, precision)
}
