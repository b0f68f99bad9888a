//! Inputs, and the recognition of their formats by content.

use super::Reader;
use super::formats::{arrow, atcf, delimited, hurdat2, partitions, poses, storm};
use super::rows::Rows;
use super::text::Text;
use crate::whole_file::Scratch;
use crate::{Error, Result};
use arrow_array::RecordBatch;
use std::collections::{HashMap, HashSet};
use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

enum Contents {
    File(PathBuf),
    /// A copy of a pipe, since ambiguous or ungrouped input is read twice.
    Spooled(Scratch),
    Embedded(&'static [u8]),
    Frame(Vec<RecordBatch>),
}

pub(crate) struct Input {
    /// For messages.
    pub name: String,
    /// The id of its series if it has no id column.
    pub default_id: String,
    pub bytes: u64,
    contents: Contents,
}

struct Counted<R>(R, Arc<AtomicU64>);

impl<R: Read> Read for Counted<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).inspect(|&count| _ = self.1.fetch_add(count as u64, Ordering::Relaxed))
    }
}

impl Input {
    pub fn embedded(name: &str, bytes: &'static [u8]) -> Self {
        Self {
            name: name.into(),
            default_id: name.into(),
            bytes: bytes.len() as u64,
            contents: Contents::Embedded(bytes),
        }
    }

    /// A data frame; there is at least one batch.
    pub fn frame(batches: Vec<RecordBatch>) -> Self {
        Self {
            name: "the data frame".into(),
            default_id: "series".into(),
            bytes: 0,
            contents: Contents::Frame(batches),
        }
    }

    fn spooled(name: &str, mut source: impl Read) -> io::Result<Self> {
        let scratch = Scratch::new()?;
        let bytes = io::copy(&mut source, &mut scratch.file()?)?;
        Ok(Self { name: name.into(), default_id: name.into(), bytes, contents: Contents::Spooled(scratch) })
    }

    /// The files at and under some paths, folders in order of name. `-` is standard input.
    pub fn find(paths: impl IntoIterator<Item = impl AsRef<Path>>) -> Result<Vec<Self>> {
        let mut inputs = Vec::new();
        for path in paths {
            let (path, before) = (path.as_ref(), inputs.len());
            if path == Path::new("-") {
                inputs
                    .push(Self::spooled("stdin", io::stdin().lock()).map_err(|error| Error::from(error).at("stdin"))?);
                continue;
            }
            Self::gather(path, &mut HashSet::new(), &mut inputs)?;
            if inputs.len() == before {
                return Err(Error::data("the folder holds no data files").at(path.display()));
            }
        }
        if inputs.is_empty() {
            return Err(Error::usage("no input is given"));
        }
        let mut uses: HashMap<String, usize> = HashMap::new();
        inputs.iter().for_each(|input| *uses.entry(input.default_id.clone()).or_default() += 1);
        inputs
            .iter_mut()
            .filter(|input| uses[&input.default_id] > 1)
            .for_each(|input| input.default_id = input.name.clone());
        Ok(inputs)
    }

    fn gather(path: &Path, visited: &mut HashSet<PathBuf>, inputs: &mut Vec<Self>) -> Result<()> {
        let in_file = |error: io::Error| Error::file(path, error);
        let (metadata, name) = (fs::metadata(path).map_err(in_file)?, path.display().to_string());
        if metadata.is_file() {
            let plain = if path.extension().is_some_and(|extension| extension == "gz") {
                path.with_extension("")
            } else {
                path.into()
            };
            let default_id = plain.file_stem().unwrap_or_default().to_string_lossy().into();
            inputs.push(Self { name, default_id, bytes: metadata.len(), contents: Contents::File(path.into()) });
        } else if !metadata.is_dir() {
            inputs.push(File::open(path).and_then(|pipe| Self::spooled(&name, pipe)).map_err(in_file)?);
        } else if visited.insert(fs::canonicalize(path).map_err(in_file)?) {
            let entries = fs::read_dir(path)
                .and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect::<io::Result<Vec<_>>>());
            let mut entries = entries.map_err(in_file)?;
            entries.sort();
            entries
                .iter()
                .filter(|entry| !is_clutter(entry))
                .try_for_each(|entry| Self::gather(entry, visited, inputs))?;
        }
        Ok(())
    }

    /// Opens the input as rows. `progress` counts the bytes read.
    pub(super) fn open(&self, reader: &Reader, progress: Arc<AtomicU64>) -> Result<Box<dyn Rows>> {
        let path = match &self.contents {
            Contents::Frame(batches) => return arrow::of_batches(batches.clone()),
            Contents::Embedded(bytes) => return open_text(Text::open(Box::new(*bytes), reader.encoding)?, reader),
            Contents::File(path) => path,
            Contents::Spooled(scratch) => scratch.path(),
        };
        let mut magic = Vec::new();
        File::open(path)?.take(4).read_to_end(&mut magic)?;
        match magic.as_slice() {
            b"PAR1" => {
                progress.fetch_add(self.bytes, Ordering::Relaxed);
                Ok(partitions::with_path_columns(arrow::of_parquet(File::open(path)?)?, path))
            }
            b"PK\x03\x04" | b"\xD0\xCF\x11\xE0" => {
                Err(Error::data("this is a workbook or a zip archive; save it as CSV, or unpack it"))
            }
            _ => open_text(Text::open(Box::new(Counted(File::open(path)?, progress)), reader.encoding)?, reader),
        }
    }
}

/// Hidden files, notes, and the markers that Spark and Dask leave beside their data.
fn is_clutter(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    name.starts_with(['.', '_'])
        || name.starts_with("readme")
        || name.ends_with(".md")
        || name == "thumbs.db"
        || name == "desktop.ini"
}

fn open_text(text: Text, reader: &Reader) -> Result<Box<dyn Rows>> {
    let lines = || text.head().split(|&byte| byte == b'\n').filter(|line| !line.trim_ascii().is_empty());
    if lines().next().is_none() {
        return Err(Error::data("the file is empty"));
    }
    if text.head().iter().take(4096).any(|&byte| byte == 0) {
        return Err(Error::data("this is neither text nor Parquet"));
    }
    if lines().take(5).any(hurdat2::recognises) {
        return Ok(storm::rows(text, hurdat2::Parser::default()));
    }
    if lines().take(5).any(atcf::recognises) {
        return Ok(storm::rows(text, atcf::Parser::default()));
    }
    let table = delimited::Delimited::open(text)?;
    if reader.names_columns_by_number() { Ok(Box::new(table)) } else { poses::adapt(table) }
}
