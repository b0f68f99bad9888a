//! Passes data frames between Python and Rust, through Arrow's C stream interface and its PyCapsule protocol.

use crate::GeoridgeError;
use arrow_array::ffi_stream::{FFI_ArrowArrayStream, RecordBatchStreamReader};
use arrow_array::{RecordBatch, RecordBatchIterator, RecordBatchReader};
use georidge::cli::embedding::Source;
use pyo3::prelude::*;
use pyo3::types::{PyCapsule, PyList};
use std::ffi::CStr;

/// The name that the protocol prescribes for a capsule that holds a stream.
const STREAM: &CStr = c"arrow_array_stream";

/// The library's input for `data`, which is a list of paths or an object that exports an Arrow stream. A stream is read
/// into memory at once.
pub fn source(data: &Bound<PyAny>) -> PyResult<Source> {
    if data.is_instance_of::<PyList>() {
        return data.extract().map(Source::Paths);
    }
    let capsule = data.call_method0("__arrow_c_stream__")?.cast_into::<PyCapsule>()?;
    let pointer = capsule.pointer_checked(Some(STREAM))?;
    // SAFETY: a capsule of this name holds a valid stream, which `from_raw` moves out of it.
    let reader = unsafe { RecordBatchStreamReader::from_raw(pointer.as_ptr().cast()) };
    // An empty first batch keeps the schema, even if the stream has no batches.
    let batches =
        reader.and_then(|reader| [Ok(RecordBatch::new_empty(reader.schema()))].into_iter().chain(reader).collect());
    batches
        .map(Source::Frame)
        .map_err(|error| GeoridgeError::new_err(format!("the data frame cannot be read: {error}")))
}

/// A table of results, which any library that reads Arrow streams can import.
#[pyclass(frozen, module = "georidge._native")]
pub struct Batch(pub RecordBatch);

#[pymethods]
impl Batch {
    #[pyo3(signature = (requested_schema = None))]
    fn __arrow_c_stream__<'py>(
        &self,
        py: Python<'py>,
        requested_schema: Option<Bound<'py, PyAny>>,
    ) -> PyResult<Bound<'py, PyCapsule>> {
        // The interface lets a producer ignore the request.
        drop(requested_schema);
        let batches = RecordBatchIterator::new([Ok(self.0.clone())], self.0.schema());
        PyCapsule::new_with_value(py, FFI_ArrowArrayStream::new(Box::new(batches)), STREAM)
    }
}
