//! Turns the bytes of an input into text.
//!
//! It unpacks gzip, converts UTF-16 and named code pages to UTF-8, makes every line end `\n`, and refuses a line that
//! is too long. The first lines stay in memory, so that a format can be recognised before it is parsed.

use crate::Result;
use crate::util::limits;
use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};
use std::borrow::Cow;
use std::io::{self, Cursor, Read};

pub(crate) const GZIP_MAGIC: [u8; 2] = [0x1F, 0x8B];
/// A binary format is recognised from this many bytes.
const START_BYTES: u64 = 512;
/// A text format is recognised from this many bytes, or from its first four lines if they are longer.
const HEAD_BYTES: usize = 1 << 17;
pub(crate) const BUFFER_BYTES: usize = 1 << 16;

pub(crate) type ByteSource = Box<dyn Read + Send>;

/// Text whose lines all end in `\n`. Bytes that are not UTF-8 pass through, for [`decode`].
pub(crate) struct Text {
    /// Text that has been taken from `rest` and not yet handed out.
    head: Cursor<Vec<u8>>,
    rest: LineEnds,
    /// The number of bytes handed out since the last call of `finish_record`. Reading fails once it exceeds the limit
    /// on the length of a line.
    unfinished: usize,
    /// Whether tabs are handed out as spaces, for a table whose delimiter is any white space.
    pub tabs_as_spaces: bool,
}

/// A cell as a string, and whether it had to be taken as Windows-1252.
pub(crate) fn decode(bytes: &[u8]) -> (Cow<'_, str>, bool) {
    match str::from_utf8(bytes) {
        Ok(text) => (text.into(), false),
        Err(_) => (WINDOWS_1252.decode_without_bom_handling(bytes).0, true),
    }
}

/// The first `count` bytes, and a source that still starts with them.
fn peeked(mut source: ByteSource, count: u64) -> io::Result<(Vec<u8>, ByteSource)> {
    let mut start = Vec::new();
    source.by_ref().take(count).read_to_end(&mut start)?;
    Ok((start.clone(), Box::new(Cursor::new(start).chain(source))))
}

/// Detects UTF-16 that has no byte-order mark. An ASCII character in UTF-16 has one zero byte, so zeros fill most
/// odd offsets and no even ones (little-endian), or the reverse (big-endian).
fn unmarked_utf16(start: &[u8]) -> Option<&'static Encoding> {
    let zeros_from = |first: usize| start.iter().skip(first).step_by(2).filter(|&&byte| byte == 0).count();
    let (at_even, at_odd) = (zeros_from(0), zeros_from(1));
    if at_even == 0 && 3 * at_odd > start.len() {
        Some(UTF_16LE)
    } else if at_odd == 0 && 3 * at_even > start.len() {
        Some(UTF_16BE)
    } else {
        None
    }
}

/// An input unzipped and in UTF-8, as far as its encoding is known.
pub(crate) struct Decoded {
    /// Its first bytes.
    pub start: Vec<u8>,
    source: ByteSource,
    has_known_encoding: bool,
}

impl Decoded {
    pub fn open(source: ByteSource, encoding: Option<&'static Encoding>) -> Result<Self> {
        let (magic, mut source) = peeked(source, 2)?;
        if magic == GZIP_MAGIC {
            source = Box::new(flate2::read::MultiGzDecoder::new(source));
        }
        let (start, source) = peeked(source, 64)?;
        let encoding = encoding.or_else(|| unmarked_utf16(&start));
        let has_known_encoding = encoding.is_some() || Encoding::for_bom(&start).is_some();
        let (start, source) = peeked(decoding(source, encoding), START_BYTES)?;
        Ok(Self { start, source, has_known_encoding })
    }

    /// For XML: applies the encoding that it declares, and drops the declaration so that nothing applies it again.
    pub fn into_utf8(mut self) -> impl Read {
        let declaration = match memchr::memmem::find(&self.start, b"?>") {
            Some(end) if self.start.trim_ascii_start().starts_with(b"<?xml") => &self.start[..end + 2],
            _ => &[],
        };
        let encoding = if self.has_known_encoding { None } else { declared_encoding(declaration) };
        // `source` still begins with the bytes in `start`, so this skips the declaration.
        self.source.read_exact(&mut vec![0; declaration.len()]).expect("the start has been read before");
        decoding(self.source, encoding)
    }
}

/// The encoding in `<?xml version="1.0" encoding="ISO-8859-1"?>`. A declared UTF-16 is ignored: the declaration was
/// just read as ASCII, so the text cannot be in UTF-16.
fn declared_encoding(declaration: &[u8]) -> Option<&'static Encoding> {
    let attribute = &declaration[memchr::memmem::find(declaration, b"encoding")?..];
    let label = attribute.split(|&byte| byte == b'"' || byte == b'\'').nth(1)?;
    Encoding::for_label_no_replacement(label).filter(|encoding| encoding.is_ascii_compatible())
}

/// Converts to UTF-8. A byte-order mark outranks `encoding`, and with neither the bytes pass unchanged.
fn decoding(source: ByteSource, encoding: Option<&'static Encoding>) -> ByteSource {
    let mut builder = encoding_rs_io::DecodeReaderBytesBuilder::new();
    Box::new(builder.encoding(encoding).bom_override(true).utf8_passthru(true).strip_bom(true).build(source))
}

impl Text {
    pub fn open(decoded: Decoded) -> Result<Self> {
        // With `last` set to a line end, an empty source stays empty rather than gaining one.
        let mut rest = LineEnds { source: decoded.source, last: b'\n' };
        let mut head = Vec::new();
        // Read until `head` holds four lines, which takes several rounds only for a very wide table. The bound on its
        // size stops this in a file without line ends.
        while head.len() <= 2 * limits::LINE_BYTES && memchr::memchr_iter(b'\n', &head).count() < 4 {
            if rest.by_ref().take(HEAD_BYTES as u64).read_to_end(&mut head)? == 0 {
                break;
            }
        }
        if let Some(long) = head.split(|&byte| byte == b'\n').position(|line| line.len() > limits::LINE_BYTES) {
            return Err(crate::Error::data(format!("line {}: {}", long + 1, too_long())));
        }
        Ok(Self { head: Cursor::new(head), rest, unfinished: 0, tabs_as_spaces: false })
    }

    /// The complete lines that are in memory. Before anything is read, these are the first lines of the text.
    pub fn head(&self) -> &[u8] {
        let head = self.head.get_ref();
        &head[..memchr::memrchr(b'\n', head).map_or(0, |end| end + 1)]
    }

    /// Splits off the next whole lines, of about `bytes` bytes, as a text of their own.
    /// If `is_acceptable` rejects them, they stay here.
    pub fn take_lines(&mut self, bytes: usize, is_acceptable: impl Fn(&[u8]) -> bool) -> Option<Self> {
        let mut lines = Vec::with_capacity(bytes + self.head.get_ref().len());
        lines.extend_from_slice(&self.head.get_ref()[self.head.position() as usize..]);
        if let Err(error) = self.rest.by_ref().take(bytes as u64).read_to_end(&mut lines) {
            self.rest.source = Box::new(Failing(error));
        }
        let end = memchr::memrchr(b'\n', &lines).map_or(0, |last| last + 1);
        if end == 0 || !is_acceptable(&lines[..end]) {
            self.head = Cursor::new(lines);
            return None;
        }
        self.head = Cursor::new(lines.split_off(end));
        let nothing = LineEnds { source: Box::new(io::empty()), last: b'\n' };
        Some(Self { head: Cursor::new(lines), rest: nothing, unfinished: 0, tabs_as_spaces: self.tabs_as_spaces })
    }

    /// The parser calls this between records, to restart the count of bytes towards the limit on a line.
    pub fn finish_record(&mut self) {
        self.unfinished = 0;
    }
}

pub(crate) fn too_long() -> io::Error {
    let message =
        format!("the line is longer than the limit of {} bytes, or a quote is never closed", limits::LINE_BYTES);
    io::Error::new(io::ErrorKind::InvalidData, message)
}

impl Read for Text {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.unfinished > limits::LINE_BYTES {
            return Err(too_long());
        }
        let count = match self.head.read(buffer)? {
            0 => self.rest.read(buffer)?,
            count => count,
        };
        // The CSV parser skips empty lines without ending a record, so a long run of them must not count as one line.
        if buffer[..count].iter().any(|&byte| byte != b'\n') {
            self.unfinished += count;
        }
        if self.tabs_as_spaces {
            for byte in &mut buffer[..count] {
                if *byte == b'\t' {
                    *byte = b' ';
                }
            }
        }
        Ok(count)
    }
}

/// A source that fails with a stored error. It defers a read error until the lines before it have been parsed, so that
/// the message can cite the right line.
struct Failing(io::Error);

impl Read for Failing {
    fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
        Err(io::Error::new(self.0.kind(), self.0.to_string()))
    }
}

/// Turns CRLF and CR into LF, and ends the last line.
struct LineEnds {
    source: ByteSource,
    /// The last byte that came from the source.
    last: u8,
}

impl Read for LineEnds {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let count = self.source.read(buffer)?;
            if count == 0 {
                if buffer.is_empty() || matches!(self.last, b'\n' | b'\r') {
                    return Ok(0);
                }
                self.last = b'\n';
                buffer[0] = b'\n';
                return Ok(1);
            }
            if self.last != b'\r' && memchr::memchr(b'\r', &buffer[..count]).is_none() {
                self.last = buffer[count - 1];
                return Ok(count);
            }
            // Rewrite the buffer in place: each CR becomes LF, and an LF after a CR is dropped.
            let mut kept = 0;
            for position in 0..count {
                let byte = buffer[position];
                let ends_crlf = self.last == b'\r' && byte == b'\n';
                self.last = byte;
                if !ends_crlf {
                    buffer[kept] = if byte == b'\r' { b'\n' } else { byte };
                    kept += 1;
                }
            }
            // Returning 0 would signal the end of the text, so if only a dropped LF was read, the loop reads on.
            if kept > 0 {
                return Ok(kept);
            }
        }
    }
}
