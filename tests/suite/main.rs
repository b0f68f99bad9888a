//! All tests, in one binary. Those that need `../shared` or a GPU are ignored by default.

mod accuracy;
mod angles;
mod archives;
mod calibration;
mod clocks;
mod command;
mod curves;
mod domains;
mod engines;
mod fallbacks;
mod far_and_wide;
mod faults;
mod forecasts;
mod formats;
mod geometry;
#[cfg(feature = "gpu")]
mod gpu;
mod gradients;
mod keys;
mod large_spaces;
mod laws;
mod minimiser;
mod model_files;
mod mutations;
mod noise;
mod outputs;
mod panels;
mod pose_files;
mod recorded;
mod regression;
mod scoring;
mod screen;
mod shared_clock;
mod smoothing;
mod splines;
mod stationarity;
mod storm_files;
mod strays;
mod support;
mod symmetries;
mod tables;
#[path = "../../examples/torus/torus.rs"]
mod torus;
mod tracks;
mod training;
mod transport;
