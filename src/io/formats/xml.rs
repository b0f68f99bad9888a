//! Reads XML as events, with limits on its size and depth against malicious files.
//!
//! No entity is expanded but the five that XML itself defines.

use crate::error::quoted;
use crate::util::limits;
use crate::{Error, Result};
use quick_xml::events::{BytesRef, Event};
use std::io::{self, BufRead, BufReader, Read};

/// Counts lines and bytes, and fails if the document or one tag or text in it is too large.
struct LimitedReader<R> {
    source: BufReader<R>,
    line: u64,
    bytes: u64,
    /// The value of `bytes` when the current tag or text began.
    bytes_before_item: u64,
}

impl<R: Read> Read for LimitedReader<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.fill_buf()?.read(buffer)?;
        self.consume(count);
        Ok(count)
    }
}

impl<R: Read> BufRead for LimitedReader<R> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.bytes > limits::XML_BYTES {
            return Err(io::Error::other(too_large()));
        }
        if self.bytes - self.bytes_before_item > limits::LINE_BYTES as u64 {
            return Err(io::Error::other(format!(
                "a tag or a text is longer than the limit of {} bytes",
                limits::LINE_BYTES
            )));
        }
        self.source.fill_buf()
    }

    fn consume(&mut self, count: usize) {
        self.line += memchr::memchr_iter(b'\n', &self.source.buffer()[..count]).count() as u64;
        self.bytes += count as u64;
        self.source.consume(count);
    }
}

pub(crate) fn too_large() -> String {
    format!("the XML is larger than the limit of {} MiB", limits::XML_BYTES >> 20)
}

pub(crate) fn recognises(start: &[u8]) -> bool {
    let start = start.trim_ascii_start();
    [&b"<?xml"[..], b"<gpx", b"<kml", b"<!DOCTYPE", b"<!--", b"<html"].iter().any(|opening| start.starts_with(opening))
}

pub(super) struct Xml<R> {
    reader: quick_xml::Reader<LimitedReader<R>>,
    depth: usize,
}

impl<R: Read> Xml<R> {
    pub fn new(source: R) -> Self {
        let metered = LimitedReader { source: BufReader::new(source), line: 1, bytes: 0, bytes_before_item: 0 };
        let mut reader = quick_xml::Reader::from_reader(metered);
        // `<a/>` then gives a start and an end event, as `<a></a>` does.
        reader.config_mut().expand_empty_elements = true;
        Self { reader, depth: 0 }
    }

    pub fn line(&self) -> u64 {
        self.reader.get_ref().line
    }

    pub fn fault(&self, cause: impl std::fmt::Display) -> Error {
        Error::data(format!("line {}: {cause}", self.line()))
    }

    /// The next event: a start tag, an end tag, a text, or the like. Fails if the document exceeds a limit.
    pub fn next<'a>(&mut self, buffer: &'a mut Vec<u8>) -> Result<Event<'a>> {
        buffer.clear();
        self.reader.get_mut().bytes_before_item = self.reader.get_ref().bytes;
        let event = self.reader.read_event_into(buffer).map_err(|error| self.fault(error))?;
        match event {
            Event::Start(_) if self.depth == limits::XML_DEPTH => {
                return Err(self.fault(format!("elements are nested deeper than the limit of {}", limits::XML_DEPTH)));
            }
            Event::Start(_) => self.depth += 1,
            Event::End(_) => self.depth = self.depth.saturating_sub(1),
            Event::Eof if self.depth > 0 => return Err(self.fault("the file is cut off inside an element")),
            _ => {}
        }
        Ok(event)
    }

    /// The text of `&amp;` or `&#233;`.
    pub fn resolve(&self, reference: &BytesRef) -> Result<String> {
        let character = reference.resolve_char_ref().map_err(|error| self.fault(error))?.map(String::from);
        let predefined = || quick_xml::escape::resolve_xml_entity(reference).map(String::from);
        character
            .or_else(predefined)
            .ok_or_else(|| self.fault(format!("the entity {} is not expanded", quoted(reference))))
    }
}
