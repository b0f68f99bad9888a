//! Messages that name options. The same option is spelt `--date-order dmy` on the command line, and
//! `date_order="dmy"` in Python.
//!
//! Write a constant of this module into any `format!`, as in `format!("choose with {ID}")`. An [`Error`](crate::Error)
//! or a warning made from that text keeps the option separate from the words around it, so that it can later be spelt
//! for either caller.
//!
//! This works because an option formats itself between marker characters, and [`Message::new`] splits the text at them.

use std::fmt::{self, Display};

// Unicode reserves these noncharacters for a program's internal use. They delimit an option within a `String`.
const OPTION_START: char = '\u{FDD0}';
const VALUE_START: char = '\u{FDD1}';
const OPTION_END: char = '\u{FDD2}';

/// The value that marks a *switch*, which is an option that is only present or absent, such as `--skip-bad-rows`.
const SWITCHED_ON: &str = "";

/// An option, by its name on the command line.
#[derive(Clone, Copy)]
pub(crate) struct OptionName {
    name: &'static str,
    is_switch: bool,
}

const fn option(name: &'static str) -> OptionName {
    OptionName { name, is_switch: false }
}

const fn switch(name: &'static str) -> OptionName {
    OptionName { name, is_switch: true }
}

pub(crate) const AT: OptionName = option("at");
pub(crate) const DATE_ORDER: OptionName = option("date-order");
pub(crate) const DECIMAL: OptionName = option("decimal");
pub(crate) const DEVICE: OptionName = option("device");
pub(crate) const ENCODING: OptionName = option("encoding");
pub(crate) const ENGINE: OptionName = option("engine");
pub(crate) const EWMA: OptionName = option("ewma");
pub(crate) const FORMAT: OptionName = option("format");
pub(crate) const FROM: OptionName = option("from");
pub(crate) const HEADER_ROWS: OptionName = option("header-rows");
pub(crate) const HORIZON: OptionName = option("horizon");
pub(crate) const ID: OptionName = option("id");
pub(crate) const KEEP_STRAYS: OptionName = switch("keep-strays");
pub(crate) const LONGEST_GAP: OptionName = option("longest-gap");
pub(crate) const MANIFOLD: OptionName = option("manifold");
pub(crate) const POSITION: OptionName = option("position");
pub(crate) const PRIOR: OptionName = option("prior");
pub(crate) const QUATERNION_ORDER: OptionName = option("quaternion-order");
pub(crate) const SCORE_FROM: OptionName = option("score-from");
pub(crate) const SHEET: OptionName = option("sheet");
pub(crate) const SHRINKAGE: OptionName = option("shrinkage");
pub(crate) const SKIP_BAD_ROWS: OptionName = switch("skip-bad-rows");
pub(crate) const SMOOTHING: OptionName = option("smoothing");
pub(crate) const STEP: OptionName = option("step");
pub(crate) const TIME: OptionName = option("time");
pub(crate) const TIME_TYPE: OptionName = option("time-type");
pub(crate) const TIME_UNIT: OptionName = option("time-unit");
pub(crate) const TIME_ZONE: OptionName = option("time-zone");
pub(crate) const UNTIL: OptionName = option("until");
pub(crate) const YEARS: OptionName = option("years");

impl OptionName {
    /// The option set to a value, for use in a message.
    pub fn with(self, value: impl Display) -> String {
        format!("{OPTION_START}{}{VALUE_START}{value}{OPTION_END}", self.name)
    }
}

impl Display for OptionName {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        if self.is_switch {
            return out.write_str(&self.with(SWITCHED_ON));
        }
        write!(out, "{OPTION_START}{}{OPTION_END}", self.name)
    }
}

/// Who called the library, and so how options are spelt.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Caller {
    /// The command, or a Rust program.
    Command,
    Python,
}

#[derive(Clone, Debug)]
enum Segment {
    Words(String),
    Option { name: String, value: Option<String> },
}

/// The text of a message, as a sequence of plain words and options.
#[derive(Clone, Debug)]
pub(crate) struct Message(Vec<Segment>);

/// The Python keyword argument for an option. `from` and `lambda` are reserved words in Python, so they get a trailing
/// underscore.
pub(crate) fn keyword(name: &str) -> String {
    let suffix = if matches!(name, "from" | "lambda") { "_" } else { "" };
    format!("{}{suffix}", name.replace('-', "_"))
}

impl Message {
    /// Splits `text` at the marker characters into plain words and options.
    pub fn new(text: &str) -> Self {
        let mut segments = Vec::new();
        let mut rest = text;
        while let Some((words, after)) = rest.split_once(OPTION_START)
            && let Some((option, after)) = after.split_once(OPTION_END)
        {
            segments.push(Segment::Words(words.into()));
            segments.push(match option.split_once(VALUE_START) {
                Some((name, value)) => Segment::Option { name: name.into(), value: Some(value.into()) },
                None => Segment::Option { name: option.into(), value: None },
            });
            rest = after;
        }
        segments.push(Segment::Words(rest.into()));
        Self(segments)
    }

    pub fn prefixed(mut self, prefix: &str) -> Self {
        self.0.insert(0, Segment::Words(prefix.into()));
        self
    }

    pub fn spelt_for(&self, caller: Caller) -> String {
        let spell = |segment: &Segment| match (segment, caller) {
            (Segment::Words(words), _) => words.clone(),
            (Segment::Option { name, value }, Caller::Command) => as_flag(name, value.as_deref()),
            (Segment::Option { name, value }, Caller::Python) => as_keyword(name, value.as_deref()),
        };
        self.0.iter().map(spell).collect()
    }
}

impl Display for Message {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(&self.spelt_for(Caller::Command))
    }
}

fn as_flag(name: &str, value: Option<&str>) -> String {
    match value {
        None | Some(SWITCHED_ON) => format!("--{name}"),
        Some(value) => format!("--{name} {value}"),
    }
}

fn as_keyword(name: &str, value: Option<&str>) -> String {
    let keyword = keyword(name);
    match value {
        None => format!("{keyword}="),
        Some(SWITCHED_ON) => format!("{keyword}=True"),
        Some(number) if number.parse::<f64>().is_ok() => format!("{keyword}={number}"),
        Some(text) => format!("{keyword}={text:?}"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_caller_spells_the_options_and_leaves_the_users_text_alone() {
        let (order, shrinkage) = (DATE_ORDER.with("dmy"), SHRINKAGE.with(0.01));
        // The quoted `"x --id"` stands for text from a user. It looks like a flag, but must not be respelt.
        let message = Message::new(&format!("\"x --id\": give {order}, {shrinkage}, {FROM} or {SKIP_BAD_ROWS}"));
        assert_eq!(
            message.spelt_for(Caller::Command),
            "\"x --id\": give --date-order dmy, --shrinkage 0.01, --from or --skip-bad-rows"
        );
        assert_eq!(
            message.spelt_for(Caller::Python),
            "\"x --id\": give date_order=\"dmy\", shrinkage=0.01, from_= or skip_bad_rows=True"
        );
    }
}
