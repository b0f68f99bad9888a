//! The PyO3 extension module `georidge._native`. It only converts arguments and results; the library does the work.
//!
//! Most functions mirror a subcommand of `georidge` and share these parameters:
//! - `data` is a list of paths, or a data frame that exports an Arrow stream.
//! - `flags` are the subcommand's options, written as on the command line.
//! - `partition` says that the data are one partition of a Dask frame, and so may hold no series.
//!
//! `run(py, flags, partition, work)` does the work on another thread, so that Ctrl-C can cancel it. A literal `true` or
//! `false` in such a call is the value of `partition`.

mod curves;
mod frames;
mod geometry;
mod interruptible;

use frames::{Batch, source};
use georidge::cli::embedding::{Call, Source};
use interruptible::{exception, run};
use pyo3::prelude::*;
use pyo3::types::PyBytes;
use std::path::PathBuf;

pyo3::create_exception!(
    georidge,
    GeoridgeError,
    pyo3::exceptions::PyValueError,
    "Bad data, a bad option, or an engine that cannot serve."
);
pyo3::create_exception!(
    georidge,
    GeoridgeWarning,
    pyo3::exceptions::PyUserWarning,
    "What the command would print as a warning."
);

/// A trained model. It is pickled as the bytes of its model file.
#[pyclass(frozen, module = "georidge._native")]
struct Model(georidge::Model);

#[pymethods]
impl Model {
    #[new]
    fn new(contents: &[u8]) -> PyResult<Self> {
        // The empty list means that no user-defined manifolds are supplied.
        georidge::Model::from_bytes(contents, &[]).map(Self).map_err(exception)
    }

    fn __getnewargs__<'py>(&self, py: Python<'py>) -> PyResult<(Bound<'py, PyBytes>,)> {
        Ok((PyBytes::new(py, &self.0.to_bytes().map_err(exception)?),))
    }

    fn __repr__(&self) -> String {
        format!("{:?}", self.0)
    }

    #[staticmethod]
    fn load(py: Python, path: PathBuf) -> PyResult<Self> {
        py.detach(|| georidge::Model::load(path)).map(Self).map_err(exception)
    }

    #[staticmethod]
    fn train(data: &Bound<PyAny>, flags: Vec<String>) -> PyResult<Self> {
        let source = source(data)?;
        run(data.py(), flags, false, |call| call.train(source)).map(Self)
    }

    fn calibrate(&self, data: &Bound<PyAny>, flags: Vec<String>) -> PyResult<Self> {
        let source = source(data)?;
        run(data.py(), flags, false, |call| call.calibrate(&self.0, source)).map(Self)
    }

    /// The series that a calibration may sample, each as its id, its lot and a count of its observations. A *lot* is a
    /// seeded pseudo-random sort key: the sample takes the series with the smallest lots.
    fn calibration_lots(&self, data: &Bound<PyAny>, flags: Vec<String>) -> PyResult<Vec<(String, u64, usize)>> {
        let source = source(data)?;
        run(data.py(), flags, true, |call| call.calibration_lots(&self.0, source))
    }

    fn save(&self, py: Python, path: PathBuf) -> PyResult<()> {
        py.detach(|| self.0.save(path)).map_err(exception)
    }

    fn horizon(&self) -> String {
        self.0.horizon()
    }

    fn forecast(&self, data: &Bound<PyAny>, flags: Vec<String>, partition: bool) -> PyResult<Batch> {
        let source = source(data)?;
        run(data.py(), flags, partition, |call| call.forecast(&self.0, source)).map(Batch)
    }

    /// Every forecast of a backtest, beside the value that was then observed.
    fn cases(&self, data: &Bound<PyAny>, flags: Vec<String>, partition: bool) -> PyResult<Batch> {
        let source = source(data)?;
        run(data.py(), flags, partition, |call| call.cases(&self.0, source)).map(Batch)
    }

    /// Runs a backtest, and returns its accumulated sums as JSON. The function `scores` turns the sums of one or more
    /// partitions into scores.
    fn backtest(&self, data: &Bound<PyAny>, flags: Vec<String>, partition: bool) -> PyResult<String> {
        let source = source(data)?;
        run(data.py(), flags, partition, |call| call.backtest(&self.0, source))
    }

    /// The HTML report of a backtest if `with_scores`, and otherwise of a forecast. `series` has the ids of the series
    /// to show first.
    fn report(
        &self,
        data: &Bound<PyAny>,
        flags: Vec<String>,
        with_scores: bool,
        series: Vec<String>,
    ) -> PyResult<String> {
        let (source, page) = (source(data)?, if with_scores { Call::backtest_report } else { Call::forecast_report });
        run(data.py(), flags, false, |call| page(call, &self.0, source, &series))
    }

    fn inspect(&self, py: Python) -> PyResult<Batch> {
        run(py, Vec::new(), false, |call| call.inspect(&self.0)).map(Batch)
    }
}

#[pyfunction]
fn read(data: &Bound<PyAny>, flags: Vec<String>) -> PyResult<Batch> {
    let source = source(data)?;
    run(data.py(), flags, false, |call| call.read(source)).map(Batch)
}

/// The built-in storm tracks.
#[pyfunction]
fn storms(py: Python, flags: Vec<String>) -> PyResult<Batch> {
    run(py, flags, false, |call| call.read(Source::Storms)).map(Batch)
}

#[pyfunction]
fn fit(data: &Bound<PyAny>, flags: Vec<String>, partition: bool) -> PyResult<Option<Batch>> {
    let source = source(data)?;
    run(data.py(), flags, partition, |call| call.fit(source)).map(|rows| rows.map(Batch))
}

/// `at` is a table of the times at which to evaluate the splines, given in the same way as `data`.
#[pyfunction]
#[pyo3(signature = (data, flags, partition, at=None))]
fn smooth(
    data: &Bound<PyAny>,
    flags: Vec<String>,
    partition: bool,
    at: Option<&Bound<PyAny>>,
) -> PyResult<Option<Batch>> {
    let (source, at) = (source(data)?, at.map(source).transpose()?);
    run(data.py(), flags, partition, |call| call.smooth(source, at)).map(|rows| rows.map(Batch))
}

#[pyfunction]
fn smoothing_report(data: &Bound<PyAny>, flags: Vec<String>, series: Vec<String>) -> PyResult<String> {
    let source = source(data)?;
    run(data.py(), flags, false, |call| call.smoothing_report(source, &series))
}

/// Each row's series id as text, for a frame that holds only the id columns.
#[pyfunction]
fn id_texts(data: &Bound<PyAny>) -> PyResult<Vec<String>> {
    let source = source(data)?;
    run(data.py(), Vec::new(), false, |call| call.id_texts(source))
}

#[pyfunction]
fn save_page(py: Python, path: PathBuf, page: &str) -> PyResult<()> {
    py.detach(|| georidge::cli::embedding::save_page(&path, page)).map_err(exception)
}

/// The Python keyword and the help text of each option of a subcommand.
#[pyfunction]
fn keyword_help(command: &str) -> Vec<(String, String)> {
    georidge::cli::keywords::help(command)
}

/// Runs the command line, and returns its exit code.
#[pyfunction]
fn command(py: Python, arguments: Vec<std::ffi::OsString>) -> u8 {
    py.detach(|| georidge::cli::main_with(arguments))
}

/// Checks the flags of `train` without reading any data.
#[pyfunction]
fn check_training(py: Python, flags: Vec<String>) -> PyResult<()> {
    run(py, flags, false, |call| call.check_training())
}

/// The series that training may sample, each as its id, its lot and a count of its observations.
/// A lot is a seeded pseudo-random sort key: the sample takes the series with the smallest lots.
#[pyfunction]
fn lots(data: &Bound<PyAny>, flags: Vec<String>) -> PyResult<Vec<(String, u64, usize)>> {
    let source = source(data)?;
    run(data.py(), flags, true, |call| call.lots(source))
}

/// The table of scores, from the sums that `Model.backtest` gave for one or more partitions.
#[pyfunction]
fn scores(py: Python, sums: Vec<String>) -> PyResult<Batch> {
    run(py, Vec::new(), false, |call| call.scores(&sums)).map(Batch)
}

/// The names of the id columns and of the time column, as the reader would choose them.
#[pyfunction]
fn key_columns(
    data: &Bound<PyAny>,
    flags: Vec<String>,
    model: Option<&Model>,
) -> PyResult<(Vec<String>, Option<String>)> {
    let source = source(data)?;
    run(data.py(), flags, false, |call| call.key_columns(model.map(|model| &model.0), source))
}

#[pymodule]
fn _native(module: &Bound<PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add("TRAINING_SAMPLE", georidge::Trainer::SAMPLE)?;
    module.add("GeoridgeError", module.py().get_type::<GeoridgeError>())?;
    module.add("GeoridgeWarning", module.py().get_type::<GeoridgeWarning>())?;
    module.add_class::<Model>()?;
    module.add_class::<Batch>()?;
    module.add_class::<geometry::Geometry>()?;
    module.add_class::<geometry::Solving>()?;
    module.add_class::<curves::Curve>()?;
    module.add_class::<curves::CurvePrior>()?;
    module.add_class::<curves::Spline>()?;
    module.add_function(wrap_pyfunction!(smoothing_report, module)?)?;
    module.add_function(wrap_pyfunction!(fit, module)?)?;
    module.add_function(wrap_pyfunction!(smooth, module)?)?;
    module.add_function(wrap_pyfunction!(read, module)?)?;
    module.add_function(wrap_pyfunction!(check_training, module)?)?;
    module.add_function(wrap_pyfunction!(storms, module)?)?;
    module.add_function(wrap_pyfunction!(id_texts, module)?)?;
    module.add_function(wrap_pyfunction!(save_page, module)?)?;
    module.add_function(wrap_pyfunction!(keyword_help, module)?)?;
    module.add_function(wrap_pyfunction!(command, module)?)?;
    module.add_function(wrap_pyfunction!(lots, module)?)?;
    module.add_function(wrap_pyfunction!(scores, module)?)?;
    module.add_function(wrap_pyfunction!(key_columns, module)?)
}
