//! Sniffs the dialect of a delimited table from its first lines: its delimiter, and which lines are its header.
//!
//! The lines are split by each possible delimiter. A *value* is a cell that is a number or a time. A delimiter fits if
//! it gives the later lines several cells, some of them values. The header is the line above the data that has the
//! fewest values and the most known names, which are usual column names such as `lat` or `time`.

use super::header_rows::{self, ColumnNames, is_row_of_units, names_every_column};
use crate::io::binding::columns::is_known_name;
use crate::io::cells::{dates, numbers};
use crate::io::input::text::decode;
use crate::message::HEADER_ROWS;
use std::io::{Cursor, SeekFrom};

const SAMPLE_LINES: usize = 200;
/// A quote that stays open for more than this many lines is taken to be a stray one.
const LONGEST_RECORD: usize = 64;
/// In order of precedence: a file with semicolons may well have commas in its numbers.
const DELIMITERS: [u8; 5] = [b'\t', b';', b'|', b',', b' '];

/// How many rows the header has.
#[derive(Clone, Copy)]
pub(crate) enum HeaderRows {
    Unknown,
    /// The user gave this count.
    Given(usize),
    /// A model's training file had this count. It is ignored if the second row of this file is plainly data.
    Remembered(usize),
}

#[derive(Default)]
pub(super) struct Dialect {
    pub delimiter: u8,
    /// The number of lines before the first row of data, including those of the header.
    pub preamble: usize,
    /// `None` if the table has no header.
    pub columns: Option<ColumnNames>,
    /// The cells of each header row as written. They serve to recognise the header if it is repeated later in the file.
    pub header_lines: Vec<Vec<String>>,
    /// Whether the header is written as a comment.
    pub commented: bool,
    /// The usual number of fields in a row.
    pub width: usize,
    pub warning: Option<String>,
}

/// One of the file's first records, split into cells by one candidate delimiter.
struct Line {
    /// The record takes up the lines `number..end` of the file, counted from 0. A quoted field may span several lines.
    number: usize,
    end: usize,
    comment: bool,
    cells: Vec<String>,
    /// The number of cells that are not empty.
    filled: usize,
    /// The number of cells that are numbers or times.
    values: usize,
}

/// Whether a cell is a number or a time, as opposed to a name.
pub(super) fn is_value(cell: &str) -> bool {
    cell.bytes().any(|byte| byte.is_ascii_digit()) && (numbers::looks_numeric(cell) || dates::looks_like_time(cell))
}

fn split(number: usize, line: &str, delimiter: u8, reader: &mut csv::Reader<Cursor<String>>) -> Line {
    let comment = line.trim_start().starts_with(['#', '%']);
    let text = if comment { line.trim_start().trim_start_matches(['#', '%']) } else { line };
    let text = if delimiter == b' ' { text.replace('\t', " ") } else { text.to_owned() };
    *reader.get_mut() = Cursor::new(text);
    let rewound = reader.seek_raw(SeekFrom::Start(0), csv::Position::new()).ok();
    let record = rewound.and_then(|()| reader.records().next()?.ok()).unwrap_or_default();
    let cells: Vec<String> = record
        .iter()
        .map(|cell| cell.trim().trim_matches('"').to_owned())
        .filter(|cell| delimiter != b' ' || !cell.is_empty())
        .collect();
    let filled = cells.iter().filter(|cell| !cell.is_empty()).count();
    let values = cells.iter().filter(|cell| is_value(cell)).count();
    Line { number, end: number + 1 + line.matches('\n').count(), comment, cells, filled, values }
}

/// Whether a quote at the start of a field is still open at the end of the text.
fn ends_in_quotes(text: &str) -> bool {
    let mut is_open = false;
    let mut previous = b',';
    for byte in text.bytes() {
        if byte == b'"' {
            // A quote opens only at the start of a field, or as the second of a doubled pair.
            is_open = !is_open && (DELIMITERS.contains(&previous) || previous == b'"');
        }
        previous = byte;
    }
    is_open
}

/// The first records that are not empty, each with the index of its first line. A record is one line, or several if a
/// quoted field contains line ends.
fn records(head: &[u8]) -> Vec<(usize, String)> {
    let lines: Vec<&[u8]> = head.split(|&byte| byte == b'\n').collect();
    let mut records = Vec::new();
    let mut first = 0;
    while first < lines.len() && records.len() < SAMPLE_LINES {
        let joined = |end: usize| decode(&lines[first..end].join(&b'\n')).0.into_owned();
        let is_comment = lines[first].trim_ascii().starts_with(b"# ");
        let mut ends = first + 1..=lines.len().min(first + LONGEST_RECORD);
        let end = ends.find(|&end| is_comment || !ends_in_quotes(&joined(end))).unwrap_or(first + 1);
        let text = joined(end);
        if !text.trim().is_empty() {
            records.push((first, text));
        }
        first = end;
    }
    records
}

fn median(mut numbers: Vec<usize>) -> usize {
    numbers.sort_unstable();
    numbers.get(numbers.len() / 2).copied().unwrap_or(0)
}

/// The later half of the lines that are not comments. These are data, since titles and headers come first.
fn body(lines: &[Line]) -> Vec<&Line> {
    // If every line after the first looks like a comment, the mark is probably part of the data, as in the id `#7`.
    let all_comments = lines.iter().skip(1).all(|line| line.comment);
    let rows: Vec<&Line> = lines.iter().filter(|line| all_comments || !line.comment).collect();
    rows[rows.len() / 2..].to_vec()
}

/// Whether the delimiter splits at least half of the data lines into plausible cells.
fn fits(lines: &[Line]) -> bool {
    // A cell such as "1.5," shows that the real delimiter was left in it.
    let ends_in_delimiter = |cell: &String| cell.strip_suffix([',', ';']).is_some_and(is_value);
    let is_plausible =
        |line: &Line| line.cells.len() > 1 && line.values > 0 && !line.cells.iter().any(ends_in_delimiter);
    let body = body(lines);
    2 * body.iter().filter(|line| is_plausible(line)).count() >= body.len().max(1)
}

/// The records split by a delimiter. To save work, the result is empty for a tab, `;` or `|` that occurs in no record.
fn split_all(records: &[(usize, String)], delimiter: u8) -> Vec<Line> {
    let is_rare = delimiter != b' ' && delimiter != b',';
    if is_rare && !records.iter().any(|(_, text)| text.contains(char::from(delimiter))) {
        return Vec::new();
    }
    // One reader serves all lines, since building it costs far more than splitting one.
    let mut builder = csv::ReaderBuilder::new();
    let mut reader = builder.has_headers(false).flexible(true).delimiter(delimiter).from_reader(Cursor::default());
    let lines = records.iter().map(|(number, text)| split(*number, text, delimiter, &mut reader));
    lines.filter(|line| line.filled > 0).collect()
}

fn sniff_delimiter(records: &[(usize, String)]) -> u8 {
    let fitting: Vec<u8> = DELIMITERS.into_iter().filter(|&delimiter| fits(&split_all(records, delimiter))).collect();
    // Prefer a delimiter under which a header is found. A column of text may hold semicolons in every row, but the
    // header will have none.
    let gives_header = |&delimiter: &u8| {
        delimiter != b' '
            && Dialect::with(delimiter, &split_all(records, delimiter), HeaderRows::Unknown).columns.is_some()
    };
    let delimiter = fitting.iter().copied().find(gives_header).or(fitting.first().copied()).unwrap_or(b',');

    // In "1,5 2,5" the commas are decimal, and spaces delimit.
    if delimiter == b',' && records.iter().any(|(_, text)| text.contains(' ')) {
        let spaced = split_all(records, b' ');
        let has_only_decimal_commas =
            body(&spaced).iter().flat_map(|line| &line.cells).all(|cell| !cell.contains(',') || is_value(cell));
        if fits(&spaced) && has_only_decimal_commas {
            return b' ';
        }
    }
    delimiter
}

impl Dialect {
    /// `head` is the first lines of the text.
    pub fn of(head: &[u8], header_rows: HeaderRows) -> Self {
        let records = records(head);
        // Excel may declare the delimiter in a first line such as "sep=;".
        let declared =
            records.first().and_then(|(_, text)| text.trim_matches('"').strip_prefix("sep=")?.bytes().next());
        match declared {
            Some(delimiter) => Self::with(delimiter, &split_all(&records[1..], delimiter), header_rows),
            None => {
                let delimiter = sniff_delimiter(&records);
                Self::with(delimiter, &split_all(&records, delimiter), header_rows)
            }
        }
    }

    fn with(delimiter: u8, lines: &[Line], header_rows: HeaderRows) -> Self {
        let sample = Sample::new(delimiter, lines);
        let (header, warning) = match header_rows {
            HeaderRows::Unknown => sample.find_header(),
            HeaderRows::Given(count) => (sample.first_rows(count), None),
            HeaderRows::Remembered(count) => match sample.first_rows(count).get(1) {
                Some(second) if sample.is_data(second) => {
                    let warning = format!(
                        "line {} is read as data, though the model's file had {count} header rows; {HEADER_ROWS} says otherwise",
                        second.number + 1
                    );
                    (sample.find_header().0, Some(warning))
                }
                _ => (sample.first_rows(count), None),
            },
        };
        let dialect = Self { delimiter, width: sample.width, warning, ..Self::default() };
        // Without a header, the data start at the first line that is no comment and has over half the usual number of
        // values. Earlier lines are titles.
        let (Some(first), Some(last)) = (header.first(), header.last()) else {
            let first_row = lines.iter().find(|line| !line.comment && 2 * line.values > sample.values);
            return Self { preamble: first_row.map_or(0, |line| line.number), ..dialect };
        };
        Self {
            preamble: last.end,
            columns: Some(sample.combine(header)),
            header_lines: header.iter().map(|line| line.cells.clone()).collect(),
            commented: first.comment,
            ..dialect
        }
    }
}

/// The first lines under one delimiter, and what is typical of the rows among them.
struct Sample<'a> {
    delimiter: u8,
    lines: &'a [Line],
    /// The median numbers of cells, of filled cells and of values in a row.
    width: usize,
    filled: usize,
    values: usize,
}

impl<'a> Sample<'a> {
    fn new(delimiter: u8, lines: &'a [Line]) -> Self {
        let typical = |measure: fn(&Line) -> usize| median(body(lines).into_iter().map(measure).collect());
        Self {
            delimiter,
            lines,
            width: typical(|line| line.cells.len()),
            filled: typical(|line| line.filled),
            values: typical(|line| line.values),
        }
    }

    /// Whether a line is no comment, and has at least as many values and filled cells as a typical row.
    fn is_data(&self, line: &Line) -> bool {
        !line.comment && line.values >= self.values.max(1) && line.filled >= self.filled
    }

    /// Whether any row of data has a cell in this column.
    fn is_used(&self, column: usize) -> bool {
        let has_cell = |line: &Line| line.cells.get(column).is_some_and(|cell| !cell.is_empty());
        self.lines.iter().any(|line| line.values > 0 && !line.comment && has_cell(line))
    }

    fn names_every_column(&self, names: &[String]) -> bool {
        names_every_column(names, &|column| self.is_used(column))
    }

    /// The names and units of the columns, from the lines of the header.
    fn combine(&self, header: &[Line]) -> ColumnNames {
        // A header in a comment may have a remark after the names, so it is cut to the table's width.
        let length = |line: &Line| if line.comment { self.width.min(line.cells.len()) } else { line.cells.len() };
        let rows: Vec<&[String]> = header.iter().map(|line| &line.cells[..length(line)]).collect();
        header_rows::combine(&rows, &|column| self.is_used(column))
    }

    /// Whether a line is as wide as the table, and is no title.
    fn spans_table(&self, line: &Line) -> bool {
        line.cells.len() == self.width && line.filled >= self.width.min(2)
    }

    /// The first `count` lines that follow any titles.
    fn first_rows(&self, count: usize) -> &'a [Line] {
        let start = self.lines.iter().position(|line| self.spans_table(line)).unwrap_or(0);
        &self.lines[start..self.lines.len().min(start.saturating_add(count))]
    }

    /// Whether a line could be one of several in a header. A row of missing values could not.
    fn is_header_row(&self, line: &Line) -> bool {
        let is_missing = |cell: &String| numbers::is_missing(cell.as_bytes()) || cell.eq_ignore_ascii_case("nan");
        let has_missing_value = line.cells.iter().any(|cell| !cell.is_empty() && cell != "-" && is_missing(cell));
        // A header row holds no numbers, with one exception: the storm archive IBTrACS writes `1` as the unit of a
        // dimensionless column.
        let units_of_one =
            if is_row_of_units(&line.cells) { line.cells.iter().filter(|cell| *cell == "1").count() } else { 0 };
        self.spans_table(line) && line.values == units_of_one && !has_missing_value
    }

    /// The position of the line above the data that is most like a header.
    fn likeliest_header(&self) -> Option<usize> {
        let data_start = self.lines.iter().position(|line| self.is_data(line)).unwrap_or(self.lines.len());
        // A header may lack a name for an index column, or for the clock time after a date.
        let may_be_header = |line: &Line| {
            let is_wide =
                line.filled >= self.filled.min(2) || (line.cells.len() == self.width && line.cells[0].is_empty());
            line.filled + 1 >= self.filled && is_wide && line.values < line.filled
        };
        // A comment can be the header if it is as wide as the table. It may also be wider if it starts with a known
        // name for every column, as in `# time x y z qx qy qz qw (camera frame)`.
        let has_all_names = |line: &Line| {
            !line.comment
                || line.cells.len() == self.width
                || line.cells.get(..self.width).is_some_and(|cells| cells.iter().all(|cell| is_known_name(cell)))
        };
        // A row of units below another header row does not name the columns, so it ranks last.
        let is_units = |position: usize| {
            position > 0
                && self.is_header_row(&self.lines[position - 1])
                && is_row_of_units(&self.lines[position].cells)
        };
        // These criteria are compared in order, and the greatest wins.
        let merit = |&position: &usize| {
            let line = &self.lines[position];
            let known = line.cells.iter().filter(|cell| is_known_name(cell)).count();
            // Ties go to the first line. But titles and remarks can pass for a header if spaces delimit or if the line
            // is a comment, so there ties go to the last line, which is nearest the data.
            let place = if self.delimiter == b' ' || line.comment { line.number } else { usize::MAX - line.number };
            (
                !is_units(position),
                // Few numbers and times, where each known name makes up for one.
                std::cmp::Reverse(line.values.saturating_sub(known)),
                // Many known names. A comment may contain one or two by chance, so there fewer than three count as
                // none.
                if line.comment && known < 3 { 0 } else { known },
                !line.comment,
                line.cells.len() == self.width,
                place,
            )
        };
        let is_candidate =
            |&position: &usize| may_be_header(&self.lines[position]) && has_all_names(&self.lines[position]);
        (0..data_start).filter(is_candidate).max_by_key(merit)
    }

    /// The lines of the header, if there is one, and a warning if some of them are passed over.
    fn find_header(&self) -> (&'a [Line], Option<String>) {
        let lines = self.lines;
        // pandas names unnamed columns 0, 1, 2, …
        let is_counting = |line: &Line| {
            line.filled > 2
                && line.cells.iter().filter(|cell| !cell.is_empty()).enumerate().all(|(k, cell)| *cell == k.to_string())
        };
        if lines.first().is_some_and(is_counting) {
            return (&lines[..1], None);
        }
        let Some(likeliest) = self.likeliest_header() else { return (&[], None) };

        // Widen it to the adjoining lines that hold no values, which may be further rows of the header.
        let belongs = |line: &Line| {
            self.is_header_row(line) && (line.comment == lines[likeliest].comment || is_row_of_units(&line.cells))
        };
        let adjoin = |upper: usize| lines[upper].end == lines[upper + 1].number;
        let mut start = likeliest;
        let mut end = likeliest + 1;
        while start > 0 && belongs(&lines[start - 1]) && adjoin(start - 1) {
            start -= 1;
        }
        while end + 1 < lines.len() && belongs(&lines[end]) && adjoin(end - 1) {
            end += 1;
        }

        // The adjoining lines join the header only if the likeliest line alone is not enough, and the lines together
        // name every column. Otherwise the header is the likeliest line and any rows of units below it.
        let only_units_follow = lines[likeliest + 1..end].iter().all(|line| is_row_of_units(&line.cells));
        let is_enough = only_units_follow && self.names_every_column(&lines[likeliest].cells);
        if is_enough || !self.names_every_column(&self.combine(&lines[start..end]).names) {
            let units = lines[likeliest + 1..end].iter().take_while(|line| is_row_of_units(&line.cells)).count();
            return (&lines[likeliest..=likeliest + units], None);
        }
        let warning = self.names_every_column(&lines[start].cells).then(|| {
            let (first, last) = (lines[start].number + 1, lines[end - 1].end);
            format!("lines {first} to {last} are taken as the header, and the first names the columns; {HEADER_ROWS} says otherwise")
        });
        (&lines[start..end], warning)
    }
}
