//! The model file: JSON in three lines, a header, the model that its checksum covers, and `}`.
//!
//! A file is untrusted. Every size and number is checked before the model is handed out.

use super::version1;
use crate::data::Conventions;
use crate::data::stored::require;
use crate::data::{Clock, Schema, UNIT};
use crate::error::quoted;
use crate::forecast::{Forecaster, HeldOut, Model, Provenance, Quantiles, Safeguards};
use crate::manifold::{Factor, Manifold, Notation, Space};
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
/// Raise this whenever an older georidge would misread the file, and keep reading the old ones.
const VERSION: u32 = 3;

#[derive(Deserialize)]
struct Header {
    format: String,
    version: u32,
    crc32: Option<u32>,
}

#[derive(Serialize, Deserialize)]
struct StoredFactor {
    kind: String,
    custom: bool,
    dimension: usize,
    columns: Vec<String>,
    unit: Option<String>,
    #[serde(default)]
    notation: Notation,
}

/// Only the form of the forecaster, `F`, depends on the version.
#[derive(Serialize, Deserialize)]
struct Stored<F> {
    factors: Vec<StoredFactor>,
    covariates: Vec<String>,
    id_column: Option<String>,
    time_column: Option<String>,
    /// Format version 1 has none.
    conventions: Option<Conventions>,
    clock: Clock,
    #[serde(default)]
    in_months: bool,
    /// In the clock's ticks.
    step: i128,
    leads: usize,
    solver: SolverOptions,
    #[serde(default)]
    by_date: bool,
    #[serde(alias = "prior")]
    forecaster: F,
    calibration: Vec<Vec<Quantiles>>,
    /// Format version 1 has none.
    safeguards: Option<Safeguards>,
    provenance: Provenance,
}

impl StoredFactor {
    fn restore(self, manifolds: &[Arc<dyn Manifold>]) -> Result<Factor> {
        let factor = match manifolds
            .iter()
            .find(|known| known.name() == self.kind && known.dimension() == self.dimension)
        {
            _ if !self.custom => Factor::builtin(&self.kind, self.columns).map_err(damaged)?,
            Some(manifold) => Factor::custom(manifold.clone(), self.columns),
            None => {
                let (name, dimension) = (quoted(&self.kind), self.dimension);
                return Err(Error::data(format!(
                    "the model needs the custom manifold {name} of dimension {dimension}; pass it to Model::load_with"
                )));
            }
        };
        require(self.notation.is_valid(factor.columns.len()), "scales").map_err(damaged)?;
        Ok(Factor { unit: self.unit, notation: self.notation, states_angle_unit: false, ..factor })
    }
}

impl<F> Stored<F> {
    fn restore(
        self,
        manifolds: &[Arc<dyn Manifold>],
        migrate: impl FnOnce(F, &Setting) -> Result<Forecaster>,
    ) -> Result<Model> {
        let columns = self.factors.iter().map(|factor| factor.columns.len() + 1).sum();
        limits::at_most("the number of columns", columns, limits::COLUMNS).map_err(damaged)?;
        let factors = self.factors.into_iter().map(|factor| factor.restore(manifolds)).collect::<Result<Vec<_>>>()?;
        // Format version 1 called a pose file's numbers seconds whatever they counted.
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
            let (file, mut bytes) = (File::open(path.as_ref())?, Vec::new());
            if file.metadata()?.len() > limits::MODEL_BYTES {
                return Err(too_large());
            }
            (&file).take(256).read_to_end(&mut bytes)?;
            header(&bytes)?;
            file.take(limits::MODEL_BYTES).read_to_end(&mut bytes)?;
            Self::from_bytes(&bytes, manifolds)
        };
        read().map_err(|error| error.at(path.as_ref().display()))
    }

    /// The contents of the model's file.
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        let schema = &self.setting.schema;
        let factor = |factor: &crate::manifold::PlacedFactor| StoredFactor {
            kind: factor.kind.map_or_else(|| factor.manifold.name(), |kind| kind.label()),
            custom: factor.kind.is_none(),
            dimension: factor.tangent.len(),
            columns: factor.definition.columns.clone(),
            unit: factor.definition.unit.clone(),
            notation: factor.definition.notation.clone(),
        };
        let stored = Stored {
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
        let (header, rest) = header(bytes)?;
        let body = rest.trim_ascii().strip_suffix(b"}").map(<[u8]>::trim_ascii);
        let body = body.filter(|body| Some(crc32fast::hash(body)) == header.crc32);
        let body = body.ok_or_else(|| damaged("its checksum does not match, so it was cut off or changed"))?;
        match header.version {
            1 => serde_json::from_slice::<Stored<_>>(body).map_err(damaged)?.restore(manifolds, version1::migrate),
            _ => serde_json::from_slice::<Stored<_>>(body)
                .map_err(damaged)?
                .restore(manifolds, |forecaster, _| Ok(forecaster)),
        }
    }

    pub(crate) fn check(&self) -> Result<()> {
        let setting = &self.setting;
        require(
            (1..=10i128.pow(32)).contains(&setting.step) && (1..=limits::LEADS).contains(&self.leads),
            "step or horizon",
        )?;
        limits::at_most("the number of covariates", setting.schema.covariates.len(), limits::COVARIATES)?;
        require(setting.schema.clock.is_valid(), "clock")?;
        setting.solver.check()?;
        require(
            self.calibration.iter().all(|quantities| quantities.len() == setting.space().quantity_count()),
            "calibration",
        )?;
        self.calibration.iter().flatten().try_for_each(Quantiles::check)?;
        let is_known = |own: &HeldOut| own.quantity < setting.space().quantity_count() && own.lead <= self.leads;
        require(self.provenance.held_out.iter().all(is_known), "validation")?;
        self.forecaster.check(setting, self.leads)?;
        self.safeguards.check(setting.space())
    }
}

/// The first line, and all after it.
fn header(bytes: &[u8]) -> Result<(Header, &[u8])> {
    let end = bytes.iter().take(256).position(|&byte| byte == b'\n').unwrap_or(0);
    let header = serde_json::from_slice::<Header>(&[&bytes[..end], b"null}"].concat())
        .ok()
        .filter(|header| header.format == FORMAT);
    let header = header.ok_or_else(|| Error::data("this is not a georidge model, or its first line is damaged"))?;
    if !(1..=VERSION).contains(&header.version) {
        return Err(Error::data(format!(
            "the model has format version {}, and this georidge reads up to version {VERSION}; upgrade georidge",
            header.version
        )));
    }
    Ok((header, &bytes[end..]))
}
