//! Saves and loads a model. The file is one JSON object, laid out so that its header can be read alone:
//!
//! ```text
//! {"format":"georidge-model","version":3,"crc32":<checksum of the next line>,"model":
//! <the model, on one line>
//! }
//! ```
//!
//! A file is untrusted. Every size and number is checked before the model is handed out.

use super::version1;
use crate::data::stored::require;
use crate::data::{Clock, Conventions, MAX_TICKS, Schema, UNIT};
use crate::error::quoted;
use crate::forecast::{Forecaster, HeldOut, Model, Provenance, Quantiles, Safeguards};
use crate::manifold::{Factor, Manifold, Notation, PlacedFactor, Space};
use crate::setting::Setting;
use crate::solve::SolverOptions;
use crate::util::limits;
use crate::util::whole_file::WholeFile;
use crate::{Error, Result};
use serde::{Deserialize, Serialize};
use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::sync::Arc;

const FORMAT: &str = "georidge-model";
/// Increment this whenever an older georidge would misread the file. Files of all earlier versions must stay readable.
const VERSION: u32 = 3;
/// The first line must end within this many bytes.
const HEADER_BYTES: usize = 256;

#[derive(Deserialize)]
struct Header {
    format: String,
    version: u32,
    crc32: Option<u32>,
}

/// One factor of the product space: a group of columns, and the manifold that they lie on.
#[derive(Serialize, Deserialize)]
struct StoredFactor {
    kind: String,
    /// Whether the manifold is defined by the user, and so must be supplied when the model is loaded.
    custom: bool,
    dimension: usize,
    columns: Vec<String>,
    unit: Option<String>,
    /// How the columns are written in the input, such as their unit of angle.
    #[serde(default)]
    notation: Notation,
}

/// A model as it is written. Only the forecaster's type, `F`, depends on the format version.
#[derive(Serialize, Deserialize)]
struct StoredModel<F> {
    factors: Vec<StoredFactor>,
    covariates: Vec<String>,
    id_column: Option<String>,
    time_column: Option<String>,
    /// The conventions by which the training data were read. A file of format version 1 does not store them.
    conventions: Option<Conventions>,
    /// The kind of the times, such as dates or plain numbers.
    clock: Clock,
    /// Whether the step is in calendar months.
    #[serde(default)]
    in_months: bool,
    /// The duration of one step, in ticks. `UNIT` ticks make a second, or 1 for times that are plain numbers.
    step: i128,
    /// The longest horizon, in steps.
    leads: usize,
    solver: SolverOptions,
    /// Whether validation held out dates instead of whole series, because the series share one time axis.
    #[serde(default)]
    by_date: bool,
    #[serde(alias = "prior")]
    forecaster: F,
    /// The conformal quantiles, by number of steps ahead and then by forecast quantity.
    calibration: Vec<Vec<Quantiles>>,
    /// The outlier screen, the bounds and the adaptation of regions. A file of format version 1 does not store them.
    safeguards: Option<Safeguards>,
    provenance: Provenance,
}

impl StoredFactor {
    fn restore(self, manifolds: &[Arc<dyn Manifold>]) -> Result<Factor> {
        // `manifolds` holds the user's own manifolds, which a file can only name.
        let factor = if self.custom {
            let found = manifolds.iter().find(|known| known.name() == self.kind && known.dimension() == self.dimension);
            let Some(manifold) = found else {
                return Err(Error::data(format!(
                    "the model needs the custom manifold {} of dimension {}; pass it to Model::load_with",
                    quoted(&self.kind),
                    self.dimension
                )));
            };
            Factor::custom(manifold.clone(), self.columns)
        } else {
            Factor::builtin(&self.kind, self.columns).map_err(damaged)?
        };
        require(self.notation.is_valid(factor.columns.len()), "scales").map_err(damaged)?;
        // `states_angle_unit` only tells a reader to ignore the unit in a file's header, and is not stored.
        Ok(Factor { unit: self.unit, notation: self.notation, states_angle_unit: false, ..factor })
    }
}

impl<F> StoredModel<F> {
    fn restore(
        self,
        manifolds: &[Arc<dyn Manifold>],
        migrate: impl FnOnce(F, &Setting) -> Result<Forecaster>,
    ) -> Result<Model> {
        // The count includes 1 for each factor, so that a file with very many factors but no columns is refused too.
        let columns = self.factors.iter().map(|factor| factor.columns.len() + 1).sum();
        limits::at_most("the number of columns", columns, limits::COLUMNS).map_err(damaged)?;
        let factors = self.factors.into_iter().map(|factor| factor.restore(manifolds)).collect::<Result<Vec<_>>>()?;

        // A file of format version 1 says that the timestamps of pose data are seconds, whatever their real unit. Poses
        // are usually recorded many times a second, so a step of a second (`UNIT`) or more suggests another unit.
        let doubts_seconds = self.clock == Clock::Seconds && self.step >= UNIT;
        let schema = Schema {
            clock: self.clock,
            in_months: self.in_months,
            id_column: self.id_column,
            time_column: self.time_column,
            conventions: self.conventions.unwrap_or_else(|| Conventions { doubts_seconds, ..Conventions::default() }),
            ..Schema::new(Space::new(&factors).map_err(damaged)?, self.covariates)
        };
        let setting = Setting { by_date: self.by_date, ..Setting::new(Arc::new(schema), self.step, self.solver) };

        // `migrate` converts the forecaster from the file's format version to the current one.
        let forecaster = migrate(self.forecaster, &setting).map_err(damaged)?;
        let safeguards = self.safeguards.unwrap_or_else(|| version1::safeguards(&setting, &forecaster));
        Model::new(setting, self.leads, forecaster, self.calibration, safeguards, self.provenance).map_err(damaged)
    }
}

fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::data(format!("the model is damaged: {cause}"))
}

fn too_large() -> Error {
    Error::data(format!("the model is above the limit of {} MB", limits::MODEL_BYTES >> 20))
}

impl Model {
    /// Writes the model. The file appears whole or not at all.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        WholeFile::write(path.as_ref(), &self.to_bytes()?)
    }

    /// Reads a model saved by this or any earlier release.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        Self::load_with(path, &[])
    }

    /// Reads a model whose custom manifolds are among `manifolds`, matched by name and dimension.
    pub fn load_with(path: impl AsRef<Path>, manifolds: &[Arc<dyn Manifold>]) -> Result<Self> {
        let read = || {
            let file = File::open(path.as_ref())?;
            if file.metadata()?.len() > limits::MODEL_BYTES {
                return Err(too_large());
            }
            // A file of another kind is refused before the rest of it is read.
            let mut bytes = Vec::new();
            (&file).take(HEADER_BYTES as u64).read_to_end(&mut bytes)?;
            split_header(&bytes)?;
            file.take(limits::MODEL_BYTES).read_to_end(&mut bytes)?;
            Self::from_bytes(&bytes, manifolds)
        };
        read().map_err(|error| error.at(path.as_ref().display()))
    }

    /// The contents of the model's file.
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        let schema = &self.setting.schema;
        let factor = |factor: &PlacedFactor| StoredFactor {
            // Only a built-in manifold has a `kind`. A custom one is stored by its name.
            kind: factor.kind.map_or_else(|| factor.manifold.name(), |kind| kind.label()),
            custom: factor.kind.is_none(),
            dimension: factor.tangent.len(),
            columns: factor.definition.columns.clone(),
            unit: factor.definition.unit.clone(),
            notation: factor.definition.notation.clone(),
        };
        let stored = StoredModel {
            factors: schema.space.factors.iter().map(factor).collect(),
            covariates: schema.covariates.clone(),
            id_column: schema.id_column.clone(),
            time_column: schema.time_column.clone(),
            conventions: Some(schema.conventions.clone()),
            clock: schema.clock,
            in_months: schema.in_months,
            step: self.setting.step,
            leads: self.leads,
            solver: self.setting.solver,
            by_date: self.setting.by_date,
            forecaster: &self.forecaster,
            calibration: self.calibration.clone(),
            safeguards: Some(self.safeguards.clone()),
            provenance: self.provenance.clone(),
        };
        let body = serde_json::to_string(&stored).map_err(Error::data)?;
        let checksum = crc32fast::hash(body.as_bytes());
        let text =
            format!("{{\"format\":\"{FORMAT}\",\"version\":{VERSION},\"crc32\":{checksum},\"model\":\n{body}\n}}\n");
        if text.len() as u64 > limits::MODEL_BYTES { Err(too_large()) } else { Ok(text.into_bytes()) }
    }

    /// The inverse of [`to_bytes`](Self::to_bytes); `manifolds` as in [`load_with`](Self::load_with).
    pub fn from_bytes(bytes: &[u8], manifolds: &[Arc<dyn Manifold>]) -> Result<Self> {
        if bytes.len() as u64 > limits::MODEL_BYTES {
            return Err(too_large());
        }
        let (header, rest) = split_header(bytes)?;
        let body = match rest.trim_ascii().strip_suffix(b"}").map(<[u8]>::trim_ascii) {
            Some(body) if header.crc32 == Some(crc32fast::hash(body)) => body,
            _ => return Err(damaged("its checksum does not match, so it was cut off or changed")),
        };

        if header.version == 1 {
            let stored: StoredModel<_> = serde_json::from_slice(body).map_err(damaged)?;
            stored.restore(manifolds, version1::migrate)
        } else {
            let stored: StoredModel<Forecaster> = serde_json::from_slice(body).map_err(damaged)?;
            stored.restore(manifolds, |forecaster, _| Ok(forecaster))
        }
    }

    /// Validates every size and number that forecasting relies on.
    pub(crate) fn check(&self) -> Result<()> {
        let setting = &self.setting;
        require(
            (1..=MAX_TICKS).contains(&setting.step) && (1..=limits::LEADS).contains(&self.leads),
            "step or horizon",
        )?;
        limits::at_most("the number of covariates", setting.schema.covariates.len(), limits::COVARIATES)?;
        require(setting.schema.clock.is_valid(), "clock")?;
        setting.solver.check()?;

        let quantities = setting.space().quantity_count();
        require(self.calibration.iter().all(|by_quantity| by_quantity.len() == quantities), "calibration")?;
        for quantiles in self.calibration.iter().flatten() {
            quantiles.check()?;
        }
        // `held_out` lists the mean validation errors, each for one quantity and one number of steps ahead.
        let is_in_range = |errors: &HeldOut| errors.quantity < quantities && errors.lead <= self.leads;
        require(self.provenance.held_out.iter().all(is_in_range), "validation")?;

        self.forecaster.check(setting, self.leads)?;
        self.safeguards.check(setting.space())
    }
}

/// Parses the first line, and returns it with the rest of the file.
fn split_header(bytes: &[u8]) -> Result<(Header, &[u8])> {
    // If there is no line break, the line is taken as empty, and is refused below.
    let end = bytes.iter().take(HEADER_BYTES).position(|&byte| byte == b'\n').unwrap_or(0);
    // The line ends in `"model":`, so it needs a value and a closing brace to be JSON.
    let completed_line = [&bytes[..end], b"null}"].concat();
    let header = match serde_json::from_slice::<Header>(&completed_line) {
        Ok(header) if header.format == FORMAT => header,
        _ => return Err(Error::data("this is not a georidge model, or its first line is damaged")),
    };
    if !(1..=VERSION).contains(&header.version) {
        return Err(Error::data(format!(
            "the model has format version {}, and this georidge reads up to version {VERSION}; upgrade georidge",
            header.version
        )));
    }
    Ok((header, &bytes[end..]))
}
