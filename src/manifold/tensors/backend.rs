//! The choice of burn device and precision, and copies of numbers to and from its tensors.
//!
//! Geometry runs in f64 on the CPU and in f32 on a GPU, so a tensor's precision also tells where it lives. There are
//! two exceptions. Neural networks are trained in f32 on the CPU, but their tensors never reach a geometric formula.
//! And in a *recording*, a formula is traced instead of evaluated: its operations are written to a list, which this
//! crate's own CPU and GPU routines (the *kernels*) run later.

use crate::manifold::Batch;
use burn::tensor::{DType, Device, Tensor, TensorData};
use std::cell::Cell;

thread_local! {
    static IS_RECORDING: Cell<bool> = const { Cell::new(false) };
}

/// Runs `work` with this thread marked as recording, so that formulas do not try to read their tensors.
pub(crate) fn recording<T>(work: impl FnOnce() -> T) -> T {
    IS_RECORDING.set(true);
    let result = work();
    IS_RECORDING.set(false);
    result
}

/// Whether a formula may read a tensor's numbers to take a shortcut. Reading would stall a GPU, and a recorded
/// tensor has no numbers.
pub(crate) fn is_readable<const D: usize>(tensor: &Tensor<D>) -> bool {
    tensor.dtype() != DType::F32 && !IS_RECORDING.get()
}

/// Whether operations on a tensor run on a GPU's driver, whose `sin`, `atan2` and so on may be inaccurate.
/// This is false during a recording, because the kernels bring accurate functions of their own.
pub(crate) fn is_on_gpu<const D: usize>(tensor: &Tensor<D>) -> bool {
    tensor.dtype() == DType::F32 && !IS_RECORDING.get()
}

/// The type of burn's CPU backend. Custom operations need it to register their own derivatives.
#[allow(deprecated)]
pub(crate) type Cpu = burn::backend::NdArray;

/// A device and a precision: f64 on the CPU or f32 on a GPU. f64 on a GPU is not offered, because wgpu then
/// gives zero gradients.
#[derive(Clone, Debug)]
pub(crate) struct Backend {
    device: Device,
    precision: DType,
}

impl Backend {
    #[allow(deprecated)]
    pub fn cpu() -> Self {
        Self { device: Device::ndarray(), precision: DType::F64 }
    }

    #[cfg(feature = "gpu")]
    pub fn gpu() -> Self {
        Self { device: Device::wgpu(burn::tensor::DeviceKind::DefaultDevice), precision: DType::F32 }
    }

    /// The device and the precision of `tensor`.
    pub fn of<const D: usize>(tensor: &Tensor<D>) -> Self {
        Self { device: tensor.device().without_autodiff(), precision: tensor.dtype() }
    }

    pub fn is_gpu(&self) -> bool {
        self.precision == DType::F32
    }

    pub fn tensor<const D: usize>(&self, values: Vec<f64>, shape: [usize; D]) -> Tensor<D> {
        Tensor::from_data(TensorData::new(values, shape), (&self.device, self.precision))
    }

    /// A `[width, count]` tensor with a column for each of the `count` slices, which holds that slice's first `width`
    /// numbers.
    pub fn batch<'a>(&self, width: usize, columns: impl ExactSizeIterator<Item = &'a [f64]>) -> Batch {
        let count = columns.len();
        let mut values = vec![0.0; width * count];
        for (column, entries) in columns.enumerate() {
            for (row, &entry) in entries[..width].iter().enumerate() {
                values[row * count + column] = entry;
            }
        }
        self.tensor(values, [width, count])
    }

    /// A batch from columns of `width` numbers that are stored one after another.
    pub fn upload(&self, width: usize, numbers: &[f64]) -> Batch {
        self.batch(width, numbers.chunks_exact(width))
    }
}

/// An f32 tensor for training neural networks. burn has two CPU backends, and this uses `flex`. The other, `ndarray`,
/// copies every transposed operand of a matrix product, and such products are most of the work of training.
pub(crate) fn network_tensor(numbers: Vec<f32>, shape: [usize; 2]) -> Batch {
    Tensor::from_data(TensorData::new(numbers, shape), (&Device::flex(), DType::F32))
}

/// The numbers of a [`network_tensor`], in row-major order.
pub(crate) fn network_numbers(tensor: Batch) -> Vec<f32> {
    tensor.try_into_vec_as().expect("a tensor on the CPU can be read")
}

/// Calls `work` with a tensor's numbers in row-major order.
///
/// Reading from a device can fail. [`caught`](crate::util::unwinding::caught) is a wrapper that turns a panic into an
/// error. Inside it, a failure unwinds to that wrapper. Outside it, `abandon` does nothing, and `work` is called with
/// NaN for every number.
#[allow(deprecated)]
pub(crate) fn with_numbers<const D: usize, T>(tensor: &Tensor<D>, work: impl FnOnce(&[f64]) -> T) -> T {
    let plain = tensor.clone().without_autodiff();
    // burn copies a shared CPU tensor one element at a time, so read it in place where possible.
    if let Ok(burn::backend::ndarray::NdArrayTensor::F64(storage)) = plain.clone().try_into_primitive::<Cpu>()
        && let Some(numbers) = storage.view().as_slice()
    {
        return work(numbers);
    }
    work(&plain.try_into_vec_as().unwrap_or_else(|error| {
        crate::util::unwinding::abandon(error.to_string());
        vec![f64::NAN; tensor.shape().num_elements()]
    }))
}

pub(crate) fn download<const D: usize>(tensor: Tensor<D>) -> Vec<f64> {
    with_numbers(&tensor, <[f64]>::to_vec)
}

/// A batch's numbers, one column after another.
pub(crate) fn download_columns(batch: Batch) -> Vec<f64> {
    let [width, count] = batch.dims();
    let mut columns = vec![0.0; width * count];
    with_numbers(&batch, |numbers| {
        // `chunks_exact` refuses a length of 0, which an empty batch would give.
        for (row, entries) in numbers.chunks_exact(count.max(1)).enumerate() {
            for (column, &entry) in columns.chunks_exact_mut(width).zip(entries) {
                column[row] = entry;
            }
        }
    });
    columns
}

/// Marks a tensor as a variable, so that gradients can be taken with respect to it.
pub(crate) fn variable(tensor: Batch) -> Batch {
    tensor.autodiff().require_grad()
}

/// The gradient of the sum of `values` with respect to each variable. It is zero for a variable that is not used.
pub(crate) fn gradients(values: Batch, variables: &[Batch]) -> Vec<Batch> {
    let zeros = |variable: &Batch| variable.clone().without_autodiff().zeros_like();
    // Values that depend on no variable have no autodiff graph to run backwards.
    if !values.is_tracked() {
        return variables.iter().map(zeros).collect();
    }
    let mut all_gradients = values.sum().backward();
    variables
        .iter()
        .map(|variable| variable.grad_remove(&mut all_gradients).unwrap_or_else(|| zeros(variable)))
        .collect()
}
