//! Rows as JSON objects.

use crate::data::Value;
use std::fmt::Write;

fn push_string(out: &mut String, text: &str) {
    out.push_str(&serde_json::to_string(text).unwrap_or_default());
}

/// Appends a row as the `"name":value` pairs of a JSON object, without the braces. A date becomes a string. A numeric
/// time becomes a number with all its digits, without passing through a float.
pub(super) fn push_members<'a>(out: &mut String, names: impl Iterator<Item = &'a str>, row: &[Value]) {
    for (position, (name, value)) in names.zip(row).enumerate() {
        out.push_str(if position == 0 { "" } else { "," });
        push_string(out, name);
        out.push(':');
        match value {
            Value::Missing => out.push_str("null"),
            Value::Text(text) => push_string(out, text),
            Value::Time(time) if time.is_date => _ = write!(out, "\"{time}\""),
            other => _ = write!(out, "{other}"),
        }
    }
}
