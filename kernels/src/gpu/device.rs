//! A thin layer over wgpu that opens a GPU, compiles and caches compute kernels, and runs them on chunks of rows with
//! one thread per row. A *row* is one independent piece of work, such as a curve to fit. A *dispatch* is one launch of
//! a kernel on one chunk. An *adapter* is wgpu's name for a GPU with its driver, and a *device* is an open adapter.

use super::source::Kernel;
use futures_lite::future::block_on;
use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError, mpsc};
use wgpu::util::DeviceExt;
use wgpu::{Buffer, BufferUsages, ComputePipeline};

/// The threads in a workgroup.
pub(super) const WORKGROUP: usize = 64;
/// The most threads in a dispatch. wgpu guarantees 65,535 workgroups.
const MAX_THREADS: usize = 65_535 * WORKGROUP;
/// The target size of a chunk's buffers. Small buffers stay in the host's cache, and let the device start early.
const CHUNK_BYTES: usize = 4 << 20;
/// The most buffers of constants, such as a network's weights, that are kept on the device between calls.
const RESIDENT_BUFFERS: usize = 16;

/// A failure of the adapter or its driver.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
pub struct GpuError(String);

impl GpuError {
    fn new(cause: impl ToString) -> Self {
        Self(cause.to_string())
    }

    /// The error for a dispatch that left its outputs unwritten, as happens when the device is lost.
    pub(super) fn lost() -> Self {
        Self::new("a dispatch ended without its results")
    }
}

/// What has passed between the host and an adapter since it was opened.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Traffic {
    /// Bytes sent to the device.
    pub uploaded_bytes: usize,
    /// Bytes read from it.
    pub downloaded_bytes: usize,
    /// Kernels started.
    pub dispatches: usize,
    /// Times that the host has waited for results.
    pub downloads: usize,
}

/// An open GPU. Any number of threads may use it at once.
pub struct Gpu {
    name: String,
    device: wgpu::Device,
    queue: wgpu::Queue,
    /// The first error that wgpu has reported. Once it is set, no result from the device is trusted.
    failure: Arc<OnceLock<GpuError>>,
    /// The compiled kernels. A `Kernel` holds everything that the WGSL source depends on.
    pipelines: Mutex<HashMap<Kernel, ComputePipeline>>,
    /// Uploaded constants with their buffers, oldest first.
    resident: Mutex<Vec<(Vec<f32>, Buffer)>>,
    traffic: Mutex<Traffic>,
}

/// A dispatch whose results have not been read.
struct Pending {
    submission: wgpu::SubmissionIndex,
    results: Buffer,
    /// Receives a message once the host can read `results`.
    mapped: mpsc::Receiver<Result<(), wgpu::BufferAsyncError>>,
}

/// One launch of a kernel, with `rows` threads. Each thread reads from the `inputs` and writes `outputs_per_row`
/// numbers.
pub(super) struct Dispatch {
    pub inputs: [Buffer; 2],
    pub rows: usize,
    pub outputs_per_row: usize,
}

/// Locks a mutex even if a thread has panicked while holding it. These mutexes guard only caches and counters, which
/// remain usable.
fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The entry point of wgpu, limited to its primary backends, which exclude OpenGL.
fn instance() -> wgpu::Instance {
    let defaults = wgpu::InstanceDescriptor::new_without_display_handle();
    wgpu::Instance::new(wgpu::InstanceDescriptor { backends: wgpu::Backends::PRIMARY, ..defaults })
}

/// The number of rows in a chunk, within the limits on bytes, arithmetic operations and threads.
pub(super) fn chunk_rows(bytes_per_row: usize, work_per_row: usize) -> usize {
    let by_size = CHUNK_BYTES / bytes_per_row.max(1);
    // `MAX_WORK` keeps a dispatch short enough that the driver does not abort it.
    let by_work = super::MAX_WORK / work_per_row.max(1);
    by_size.min(by_work).clamp(1, MAX_THREADS)
}

impl Gpu {
    /// Opens the most powerful adapter. The tensor library burn, which georidge also uses, makes the same choice.
    pub fn open() -> Result<Self, GpuError> {
        let open = || {
            let power_preference = wgpu::PowerPreference::HighPerformance;
            let options = wgpu::RequestAdapterOptions { power_preference, ..Default::default() };
            let adapter = block_on(instance().request_adapter(&options)).map_err(GpuError::new)?;
            Self::on(&adapter)
        };

        // The driver's threads inherit the opening thread's name, so a profiler can tell them from the program's own.
        std::thread::scope(|scope| {
            let builder = std::thread::Builder::new().name("gpu-driver".into());
            let opening = builder.spawn_scoped(scope, open).map_err(GpuError::new)?;
            opening.join().map_err(|_| GpuError::new("the driver panicked"))?
        })
    }

    /// Tries to open every adapter.
    pub fn all() -> Vec<Result<Self, GpuError>> {
        block_on(instance().enumerate_adapters(wgpu::Backends::PRIMARY)).iter().map(Self::on).collect()
    }

    /// Opens the device of this adapter.
    fn on(adapter: &wgpu::Adapter) -> Result<Self, GpuError> {
        let descriptor = wgpu::DeviceDescriptor { required_limits: adapter.limits(), ..Default::default() };
        let (device, queue) = block_on(adapter.request_device(&descriptor)).map_err(GpuError::new)?;
        let failure = Arc::new(OnceLock::new());
        let reported = failure.clone();
        device.on_uncaptured_error(Arc::new(move |error| {
            reported.get_or_init(|| GpuError::new(error));
        }));
        Ok(Self {
            name: adapter.get_info().name,
            device,
            queue,
            failure,
            pipelines: Mutex::default(),
            resident: Mutex::default(),
            traffic: Mutex::default(),
        })
    }

    /// The adapter's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The traffic so far.
    pub fn traffic(&self) -> Traffic {
        *locked(&self.traffic)
    }

    pub(super) fn upload(&self, numbers: &[f32]) -> Buffer {
        // wgpu cannot bind an empty buffer to a kernel, so one zero f32 stands in for no numbers.
        let contents: &[u8] = if numbers.is_empty() { &[0; 4] } else { pulp::bytemuck::cast_slice(numbers) };
        locked(&self.traffic).uploaded_bytes += contents.len();
        let descriptor = wgpu::util::BufferInitDescriptor { label: None, contents, usage: BufferUsages::STORAGE };
        self.device.create_buffer_init(&descriptor)
    }

    /// A device buffer that holds `numbers`. If an earlier call has left a buffer with the same numbers on the device,
    /// that buffer is reused.
    pub(super) fn resident(&self, numbers: Vec<f32>) -> Buffer {
        let mut resident = locked(&self.resident);
        if let Some((_, buffer)) = resident.iter().find(|(known, _)| *known == numbers) {
            return buffer.clone();
        }
        if resident.len() == RESIDENT_BUFFERS {
            // The cache is full, so the oldest buffer makes room.
            resident.remove(0);
        }
        let buffer = self.upload(&numbers);
        resident.push((numbers, buffer.clone()));
        buffer
    }

    /// The compiled kernel, from the cache if it has been compiled before.
    fn pipeline(&self, kernel: &Kernel) -> Result<ComputePipeline, GpuError> {
        let mut pipelines = locked(&self.pipelines);
        if let Some(pipeline) = pipelines.get(kernel) {
            return Ok(pipeline.clone());
        }
        let source = wgpu::ShaderSource::Wgsl(kernel.source().map_err(GpuError::new)?.into());
        let module = self.device.create_shader_module(wgpu::ShaderModuleDescriptor { label: None, source });
        let pipeline = self.device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
            label: None,
            // With `None`, wgpu derives the layout from the source, and uses its only entry point.
            layout: None,
            module: &module,
            entry_point: None,
            compilation_options: Default::default(),
            cache: None,
        });
        self.check()?;
        pipelines.insert(kernel.clone(), pipeline.clone());
        Ok(pipeline)
    }

    /// Fails if wgpu has reported an error.
    fn check(&self) -> Result<(), GpuError> {
        match self.failure.get() {
            Some(error) => Err(error.clone()),
            None => Ok(()),
        }
    }

    /// Runs a kernel on each chunk, and gives `read` the chunk with its outputs. The next chunk is prepared and
    /// queued while the previous one runs.
    pub(super) fn run<Chunk>(
        &self,
        kernel: &Kernel,
        chunks: impl Iterator<Item = Chunk>,
        prepare: impl Fn(&Chunk) -> Dispatch,
        mut read: impl FnMut(Chunk, &[f32]) -> Result<(), GpuError>,
    ) -> Result<(), GpuError> {
        let pipeline = self.pipeline(kernel)?;
        let mut running: Option<(Chunk, Pending)> = None;
        for chunk in chunks {
            let pending = self.submit(&pipeline, &prepare(&chunk));
            if let Some((earlier, pending)) = running.replace((chunk, pending)) {
                self.wait(pending, |outputs| read(earlier, outputs))?;
            }
        }
        match running {
            Some((last, pending)) => self.wait(pending, |outputs| read(last, outputs)),
            None => Ok(()),
        }
    }

    /// Queues a dispatch, and a copy of its outputs into a buffer that the host can read.
    fn submit(&self, pipeline: &ComputePipeline, dispatch: &Dispatch) -> Pending {
        let size = (size_of::<f32>() * dispatch.rows * dispatch.outputs_per_row) as u64;
        let buffer = |usage: BufferUsages| {
            self.device.create_buffer(&wgpu::BufferDescriptor { label: None, size, usage, mapped_at_creation: false })
        };
        let outputs = buffer(BufferUsages::STORAGE | BufferUsages::COPY_SRC);
        let results = buffer(BufferUsages::MAP_READ | BufferUsages::COPY_DST);

        // Every shader declares its two inputs as bindings 0 and 1, and its outputs as binding 2.
        let mut entries = Vec::new();
        for (binding, buffer) in (0..).zip(dispatch.inputs.iter().chain([&outputs])) {
            entries.push(wgpu::BindGroupEntry { binding, resource: buffer.as_entire_binding() });
        }
        let layout = &pipeline.get_bind_group_layout(0);
        let bindings =
            self.device.create_bind_group(&wgpu::BindGroupDescriptor { label: None, layout, entries: &entries });

        let mut encoder = self.device.create_command_encoder(&Default::default());
        let mut pass = encoder.begin_compute_pass(&Default::default());
        pass.set_pipeline(pipeline);
        pass.set_bind_group(0, &bindings, &[]);
        pass.dispatch_workgroups(dispatch.rows.div_ceil(WORKGROUP) as u32, 1, 1);
        // Dropping the pass ends it, and releases the encoder for the copy.
        drop(pass);
        encoder.copy_buffer_to_buffer(&outputs, 0, &results, 0, size);

        let (sender, mapped) = mpsc::channel();
        // The result of `send` is ignored. It fails only if an earlier chunk has failed, so that nobody waits for this
        // one.
        encoder.map_buffer_on_submit(&results, wgpu::MapMode::Read, .., move |result| drop(sender.send(result)));
        locked(&self.traffic).dispatches += 1;
        Pending { submission: self.queue.submit([encoder.finish()]), results, mapped }
    }

    /// Sleeps until a dispatch has ended, and passes its outputs to `read`.
    fn wait(&self, pending: Pending, read: impl FnOnce(&[f32]) -> Result<(), GpuError>) -> Result<(), GpuError> {
        self.check()?;
        let until_done = wgpu::PollType::Wait { submission_index: Some(pending.submission), timeout: None };
        self.device.poll(until_done).map_err(GpuError::new)?;
        self.check()?;
        // The first error is that of the channel, and the second that of mapping the buffer.
        pending.mapped.recv().map_err(GpuError::new)?.map_err(GpuError::new)?;
        let bytes = pending.results.get_mapped_range(..).map_err(GpuError::new)?;

        let mut traffic = locked(&self.traffic);
        traffic.downloads += 1;
        traffic.downloaded_bytes += bytes.len();
        drop(traffic);
        read(pulp::bytemuck::cast_slice(&bytes))
    }
}
