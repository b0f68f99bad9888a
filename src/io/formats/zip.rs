//! Lists and unpacks the members of a zip archive, with limits on their number and size.
//!
//! A member is unpacked only while it is read, and its name is never used as a path.

use super::unread;
use crate::io::input::text::decode;
use crate::util::limits;
use crate::util::whole_file::temporary_failure;
use crate::{Error, Result};
use std::fs::File;
use std::io::{self, Read, Seek};
use std::sync::{Arc, Mutex, PoisonError};
use zip::ZipArchive;

/// Whether the bytes start with the signature of a zip archive: that of a first member, or that of an empty archive.
pub(crate) fn recognises(start: &[u8]) -> bool {
    start.starts_with(b"PK\x03\x04") || start.starts_with(b"PK\x05\x06")
}

fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::data(format!("the zip archive cannot be read: {cause}"))
}

#[derive(Clone)]
pub(crate) struct Member {
    archive: Arc<Mutex<ZipArchive<File>>>,
    index: usize,
    pub name: String,
    /// The size after unpacking, as the archive states it.
    pub bytes: u64,
}

/// The files of an archive, in order of name. Fails if the archive exceeds a limit, or if the names of its members show
/// that it is a document in a format that is not read.
pub(crate) fn members(file: File) -> Result<Vec<Member>> {
    let mut archive = ZipArchive::new(file).map_err(damaged)?;
    limits::at_most("the number of files in the archive", archive.len(), limits::ZIP_MEMBERS).map_err(Error::data)?;
    let mut listed = Vec::new();
    for index in 0..archive.len() {
        let member = archive.by_index_raw(index).map_err(damaged)?;
        if !member.is_dir() {
            listed.push((decode(member.name_raw()).0.into_owned(), index, member.size()));
        }
    }
    listed.sort();
    let archive = Arc::new(Mutex::new(archive));
    let members: Vec<Member> = listed
        .into_iter()
        .map(|(name, index, bytes)| Member { archive: archive.clone(), index, name, bytes })
        .collect();
    require_size(&members, limits::ZIP_BYTES)?;
    if members.iter().any(|member| member.name == "doc.kml") {
        return Err(unread::refusal("a KMZ file, zipped KML", "convert it to GPX or CSV"));
    }
    if members.iter().any(|member| ["xl/workbook.bin", "META-INF/manifest.xml"].contains(&member.name.as_str())) {
        return Err(unread::refusal("an .xlsb or OpenDocument file", "save it as .xlsx or CSV"));
    }
    Ok(members)
}

/// Fails if the stated sizes of the members sum to more than `limit` bytes.
pub(super) fn require_size(members: &[Member], limit: u64) -> Result<()> {
    match members.iter().fold(0, |total: u64, member| total.saturating_add(member.bytes)) {
        total if total > limit => {
            Err(Error::data(format!("it unpacks to {} MiB, above the limit of {} MiB", total >> 20, limit >> 20)))
        }
        _ => Ok(()),
    }
}

impl Member {
    /// Calls `work` with a reader of the member's unpacked bytes. Fails if there are more bytes than the archive
    /// states.
    pub(super) fn read<T>(&self, work: impl FnOnce(&mut dyn Read) -> Result<T>) -> Result<T> {
        let mut archive = self.archive.lock().unwrap_or_else(PoisonError::into_inner);
        // One byte more than stated is allowed through, so that an excess can be detected.
        let mut bytes = archive.by_index(self.index).map_err(damaged)?.take(self.bytes + 1);
        let result = work(&mut bytes).and_then(|value| {
            // Reading to the end checks the checksum and the size.
            io::copy(&mut bytes, &mut io::sink()).map_err(damaged)?;
            Ok(value)
        });
        // `limit` is the number of bytes that may still be read, so 0 means that the extra byte was read too.
        let is_larger_than_stated = bytes.limit() == 0;
        if is_larger_than_stated { Err(damaged("a file in it is larger than it states")) } else { result }
    }

    /// Unpacks it into a temporary file, which has no name and so cannot be left behind.
    pub fn unpack(&self) -> Result<File> {
        let mut file = tempfile::tempfile().map_err(temporary_failure)?;
        self.read(|bytes| io::copy(bytes, &mut file).map_err(damaged))?;
        file.rewind()?;
        Ok(file)
    }
}
