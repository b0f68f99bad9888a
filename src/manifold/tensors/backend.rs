//! The choice of burn device and precision, and copies to and from it.

use crate::manifold::Batch;
use burn::tensor::{DType, Device, Tensor, TensorData};
use std::cell::Cell;

thread_local! {
    static IS_RECORDING: Cell<bool> = const { Cell::new(false) };
}

/// Runs `work`, in which tensors are only recorded and have no numbers.
pub(crate) fn recording<T>(work: impl FnOnce() -> T) -> T {
    IS_RECORDING.set(true);
    let result = work();
    IS_RECORDING.set(false);
    result
}

/// Whether a formula may look at a tensor's numbers to save work. A GPU would stall, and a recording has none.
pub(crate) fn is_at_hand<const D: usize>(tensor: &Tensor<D>) -> bool {
    tensor.dtype() != DType::F32 && !IS_RECORDING.get()
}

/// Whether a tensor lives on a GPU, whose driver's functions may have few digits. A kernel that is made from a recording
/// has functions of its own.
pub(crate) fn is_on_gpu<const D: usize>(tensor: &Tensor<D>) -> bool {
    tensor.dtype() == DType::F32 && !IS_RECORDING.get()
}

/// The CPU backend's type, for operations with their own derivative.
#[allow(deprecated)]
pub(crate) type Cpu = burn::backend::NdArray;

/// f64 on the CPU or f32 on a GPU. f64 on wgpu gives zero gradients, so it cannot be made.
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

    pub fn of<const D: usize>(tensor: &Tensor<D>) -> Self {
        Self { device: tensor.device().without_autodiff(), precision: tensor.dtype() }
    }

    pub fn is_gpu(&self) -> bool {
        self.precision == DType::F32
    }

    pub fn tensor<const D: usize>(&self, values: Vec<f64>, shape: [usize; D]) -> Tensor<D> {
        Tensor::from_data(TensorData::new(values, shape), (&self.device, self.precision))
    }

    /// A batch with one column for each slice of `width` numbers.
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

    /// The same for columns that follow each other in `numbers`.
    pub fn upload(&self, width: usize, numbers: &[f64]) -> Batch {
        self.batch(width, numbers.chunks_exact(width))
    }
}

/// A tensor for training networks, in f32 on burn-flex. burn-ndarray copies every
/// transposed operand of a matrix product, which is most of what training a network does.
pub(crate) fn network_tensor(numbers: Vec<f32>, shape: [usize; 2]) -> Batch {
    Tensor::from_data(TensorData::new(numbers, shape), (&Device::flex(), DType::F32))
}

pub(crate) fn network_numbers(tensor: Batch) -> Vec<f32> {
    tensor.try_into_vec_as().expect("a tensor on the CPU can be read")
}

/// Calls `work` with a tensor's numbers in row-major order. If the device cannot deliver them, the work
/// that is [caught](crate::util::unwinding::caught) ends, and any other gets NaN.
///
/// burn copies a shared CPU tensor one element at a time, so here it is read in place.
#[allow(deprecated)]
pub(crate) fn with_numbers<const D: usize, T>(tensor: &Tensor<D>, work: impl FnOnce(&[f64]) -> T) -> T {
    let plain = tensor.clone().without_autodiff();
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
        for (row, entries) in numbers.chunks_exact(count.max(1)).enumerate() {
            columns.chunks_exact_mut(width).zip(entries).for_each(|(column, &entry)| column[row] = entry);
        }
    });
    columns
}

/// Marks a tensor as a variable to differentiate by.
pub(crate) fn variable(tensor: Batch) -> Batch {
    tensor.autodiff().require_grad()
}

/// The gradients of the sum of `values` by each variable; zero where it has no influence.
pub(crate) fn gradients(values: Batch, variables: &[Batch]) -> Vec<Batch> {
    let mut found = values.is_tracked().then(|| values.sum().backward());
    let mut gradient = |variable: &Batch| found.as_mut().and_then(|found| variable.grad_remove(found));
    variables.iter().map(|v| gradient(v).unwrap_or_else(|| v.clone().without_autodiff().zeros_like())).collect()
}
