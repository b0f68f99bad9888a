//! Finds the inputs under some paths, and opens each as rows of cells.
//!
//! An input is a file, a member of a zip archive, a pipe, a data frame, or data compiled into the program. It can be
//! opened any number of times, since its first rows are inspected before it is read in full.

pub(crate) mod text;

use super::Reader;
use super::formats::delimited::Delimited;
use super::formats::rows::Rows;
use super::formats::{arrow, partitions, points, recognise, unread, xlsx, xml, zip};
use crate::util::limits;
use crate::util::whole_file::Scratch;
use crate::{Error, Result};
use arrow_array::RecordBatch;
use std::collections::{HashMap, HashSet};
use std::fs::{self, File};
use std::io::{self, Read, Seek};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use text::{Decoded, GZIP_MAGIC, Text, decode};

/// Only a file of at most this many bytes is checked for being empty, which means that it holds only white space.
const SMALL_BYTES: u64 = 400;

enum Contents {
    File(PathBuf),
    /// A copy of a pipe in a temporary file, which unlike the pipe can be read twice.
    Spooled(Scratch),
    Zipped(zip::Member),
    /// Data that are compiled into the program.
    Embedded(&'static [u8]),
    /// A data frame, as Arrow batches.
    Frame(Vec<RecordBatch>),
}

pub(crate) struct Input {
    /// The name by which messages cite the input.
    pub name: String,
    /// The id of its series if it has no id column.
    pub default_id: String,
    /// The size of the input; 0 for a data frame.
    pub bytes: u64,
    pub is_one_of_many: bool,
    contents: Contents,
}

/// Counts the bytes that are read, for a progress bar.
struct Counted<R> {
    source: R,
    bytes_read: Arc<AtomicU64>,
}

impl<R: Read> Read for Counted<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.source.read(buffer)?;
        self.bytes_read.fetch_add(count as u64, Ordering::Relaxed);
        Ok(count)
    }
}

impl Input {
    fn new(name: String, default_id: String, bytes: u64, contents: Contents) -> Self {
        Self { name, default_id, bytes, is_one_of_many: false, contents }
    }

    pub fn embedded(name: &str, bytes: &'static [u8]) -> Self {
        Self::new(name.into(), name.into(), bytes.len() as u64, Contents::Embedded(bytes))
    }

    /// A data frame. `batches` must not be empty.
    pub fn frame(batches: Vec<RecordBatch>) -> Self {
        Self::new("the data frame".into(), "series".into(), 0, Contents::Frame(batches))
    }

    fn spooled(name: &str, mut source: impl Read) -> Result<Self> {
        let scratch = Scratch::new()?;
        let bytes = io::copy(&mut source, &mut scratch.file()?).map_err(|error| Error::from(error).at(name))?;
        Ok(Self::new(name.into(), name.into(), bytes, Contents::Spooled(scratch)))
    }

    /// The files at and under some paths, folders in order of name. `-` is standard input.
    pub fn find(paths: impl IntoIterator<Item = impl AsRef<Path>>) -> Result<Vec<Self>> {
        let mut inputs = Vec::new();
        for path in paths {
            let path = path.as_ref();
            let before = inputs.len();
            if path == Path::new("-") {
                Self::spooled("stdin", io::stdin().lock())?.add_to(&mut inputs)?;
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
        let mut uses_of_id: HashMap<String, usize> = HashMap::new();
        for input in &inputs {
            *uses_of_id.entry(input.default_id.clone()).or_default() += 1;
        }
        let is_one_of_many = inputs.len() > 1;
        for input in &mut inputs {
            input.is_one_of_many = is_one_of_many;
            // Files of the same name in different folders are told apart by their whole paths.
            if uses_of_id[&input.default_id] > 1 {
                input.default_id = input.name.clone();
            }
        }
        Ok(inputs)
    }

    /// Adds the file or pipe at `path`, or all files under it if it is a folder. `visited` holds the folders seen so
    /// far, so that a cycle of symbolic links is not followed for ever.
    fn gather(path: &Path, visited: &mut HashSet<PathBuf>, inputs: &mut Vec<Self>) -> Result<()> {
        let in_file = |error: io::Error| Error::file(path, error);
        let metadata = fs::metadata(path).map_err(in_file)?;
        let name = path.display().to_string();
        if metadata.is_file() {
            return Self::new(name, stem(path), metadata.len(), Contents::File(path.into())).add_to(inputs);
        }
        if !metadata.is_dir() {
            return Self::spooled(&name, File::open(path).map_err(in_file)?)?.add_to(inputs);
        }
        if !visited.insert(fs::canonicalize(path).map_err(in_file)?) {
            return Ok(());
        }

        let mut entries = Vec::new();
        for entry in fs::read_dir(path).map_err(in_file)? {
            let entry = entry.map_err(in_file)?;
            // This refuses the folder of a Delta Lake or Hudi table, whose files hold deleted rows too.
            unread::check_folder_entry(&entry.file_name()).map_err(|error| error.at(&name))?;
            entries.push(entry.path());
        }
        entries.sort();
        for entry in entries.iter().filter(|entry| !is_clutter(entry)) {
            Self::gather(entry, visited, inputs)?;
        }
        Ok(())
    }

    /// The members of this file, if it is a zip archive other than a workbook.
    fn archive_members(&self) -> Result<Option<Vec<zip::Member>>> {
        let mut file = self.file()?;
        if !zip::recognises(&magic(&mut file)?) {
            return Ok(None);
        }
        let members = zip::members(file)?;
        Ok(if xlsx::is_workbook(&members) { None } else { Some(members) })
    }

    /// Adds this file to the inputs, or the files in it if it is a zip archive.
    fn add_to(self, inputs: &mut Vec<Self>) -> Result<()> {
        let Some(members) = self.archive_members().map_err(|error| error.at(&self.name))? else {
            inputs.push(self);
            return Ok(());
        };
        let before = inputs.len();
        for member in members {
            let path = Path::new(&member.name);
            for part in path {
                unread::check_folder_entry(part).map_err(|error| error.at(&self.name))?;
            }
            if !path.iter().any(|part| is_clutter(part.as_ref())) {
                let name = format!("{}/{}", self.name, member.name.replace(char::is_control, " "));
                inputs.push(Self::new(name, stem(path), member.bytes, Contents::Zipped(member)));
            }
        }
        if inputs.len() == before {
            return Err(Error::data("the archive holds no data files").at(self.name));
        }
        Ok(())
    }

    fn file(&self) -> Result<File> {
        match &self.contents {
            Contents::File(path) => Ok(File::open(path)?),
            Contents::Spooled(scratch) => Ok(File::open(scratch.path())?),
            Contents::Zipped(member) => member.unpack(),
            Contents::Embedded(_) | Contents::Frame(_) => Err(Error::data("this is no file")),
        }
    }

    /// Whether it is a file of nothing but white space.
    pub(super) fn is_empty(&self, reader: &Reader) -> Result<bool> {
        if self.bytes > SMALL_BYTES || matches!(self.contents, Contents::Embedded(_) | Contents::Frame(_)) {
            return Ok(false);
        }
        let start = Decoded::open(Box::new(self.file()?), reader.encoding)?.start;
        // `start` is the first 512 bytes after unpacking. If it is shorter than that, it is the whole file.
        Ok(start.len() as u64 <= SMALL_BYTES && start.trim_ascii().is_empty())
    }

    /// Opens the input as rows, with a column of geometries split into `lat` and `lon` if those are needed.
    /// `progress` counts the bytes read.
    pub(super) fn open(&self, reader: &Reader, progress: Arc<AtomicU64>) -> Result<Box<dyn Rows>> {
        let rows = self.open_as_written(reader, progress)?;
        if !points::are_wanted(reader, rows.header())? {
            return Ok(rows);
        }
        // The second opening lets `adapt` sample the first rows without consuming `rows`.
        points::adapt(rows, self.open_as_written(reader, Arc::default())?.as_mut(), reader)
    }

    /// Fails if an XML file, once unpacked, is over the size limit. The parser would find that too, but far more
    /// slowly.
    fn check_xml_size(&self) -> Result<()> {
        let mut file = self.file()?;
        let mut bytes = self.bytes;
        if magic(&mut file)?.starts_with(&GZIP_MAGIC) {
            let mut unpacked = flate2::read::MultiGzDecoder::new(file).take(limits::XML_BYTES + 1);
            // An error is ignored here, since the parser will meet it too and can cite its line.
            bytes = io::copy(&mut unpacked, &mut io::sink()).unwrap_or(0);
        }
        if bytes > limits::XML_BYTES { Err(Error::data(xml::too_large())) } else { Ok(()) }
    }

    /// Opens the input as rows, with just the columns that it has.
    pub(super) fn open_as_written(&self, reader: &Reader, progress: Arc<AtomicU64>) -> Result<Box<dyn Rows>> {
        let mut file = match &self.contents {
            Contents::Frame(batches) => return arrow::of_batches(batches.clone(), reader),
            Contents::Embedded(bytes) => {
                return recognise::open_text(
                    Decoded::open(Box::new(*bytes), reader.encoding)?,
                    reader,
                    &self.default_id,
                );
            }
            _ => self.file()?,
        };
        let magic = magic(&mut file)?;
        // A Parquet file starts with `PAR1`, and a workbook is a zip archive. Anything else is read as text.
        if magic != b"PAR1" && !zip::recognises(&magic) {
            let decoded = Decoded::open(Box::new(Counted { source: file, bytes_read: progress }), reader.encoding)?;
            if xml::recognises(&decoded.start) {
                self.check_xml_size()?;
            }
            return recognise::open_text(decoded, reader, &self.default_id);
        }
        // These formats are not read as a stream of bytes, so the whole file counts as read at once.
        progress.fetch_add(self.bytes, Ordering::Relaxed);
        if magic == b"PAR1" {
            // Folders with names like `year=2021` in the file's path become further columns.
            return Ok(partitions::with_path_columns(arrow::of_parquet(file, reader)?, self.name.as_ref()));
        }
        let members = zip::members(file.try_clone()?)?;
        if !xlsx::is_workbook(&members) {
            // `add_to` has already replaced each archive by its members, so this archive was inside another.
            return Err(Error::data("archives are nested deeper than the limit of 1; unpack the outer one"));
        }
        // The sheet is converted to delimited text, and then read like any other table.
        let sheet = xlsx::read(file, &members, reader.sheet.as_deref())?;
        let mut table =
            Delimited::open(Text::open(Decoded::open(Box::new(io::Cursor::new(sheet.text)), None)?)?, reader)?;
        table.header.format = "a workbook";
        table.header.is_workbook = true;
        table.header.warnings.extend(sheet.warning);
        recognise::open_table(table, reader)
    }
}

/// The first four bytes of a file, which is left at its start.
fn magic(file: &mut File) -> io::Result<Vec<u8>> {
    let mut magic = Vec::new();
    file.take(4).read_to_end(&mut magic)?;
    file.rewind()?;
    Ok(magic)
}

/// A file's name without its extensions.
fn stem(path: &Path) -> String {
    let plain =
        if path.extension().is_some_and(|extension| extension == "gz") { path.with_extension("") } else { path.into() };
    decode(plain.file_stem().unwrap_or_default().as_encoded_bytes()).0.into()
}

/// Hidden files, notes, and the markers that Spark and Dask leave beside their data.
fn is_clutter(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    name.starts_with(['.', '_'])
        || name.starts_with("~$")
        || name.starts_with("readme")
        || name.ends_with(".md")
        || name == "thumbs.db"
        || name == "desktop.ini"
}
