//! Translates command-line flags into Python keywords, in help texts and in clap's error messages.
//! The Python package passes its keywords to the command's parser, so it needs that parser's texts in its own terms.

use crate::Error;
use crate::error::{quoted, suggestion};
use crate::message::{Caller, keyword};
use clap::error::{ContextKind, ErrorKind};
use clap::{Arg, Command, CommandFactory};
use std::sync::LazyLock;

/// The whole command line's parser. Building it gives each subcommand the global options too.
static COMMAND: LazyLock<Command> = LazyLock::new(|| {
    let mut command = super::Arguments::command();
    command.build();
    command
});

/// An error's message, with every option in it spelt as a Python keyword.
pub fn python_message(error: &Error) -> String {
    error.spelt_for(Caller::Python)
}

/// The values that an option accepts, if they are a fixed list, and otherwise none.
fn values_of(option: &Arg) -> Vec<String> {
    option.get_possible_values().iter().map(|value| value.get_name().to_owned()).collect()
}

/// The Python keyword and the help text for each option of a subcommand.
pub fn help(command: &str) -> Vec<(String, String)> {
    let Some(command) = COMMAND.find_subcommand(command) else { return Vec::new() };
    let mut entries = Vec::new();
    for option in command.get_arguments() {
        let (Some(flag), Some(help)) = (option.get_long(), option.get_help()) else { continue };
        let values: Vec<String> = values_of(option).iter().map(|value| quoted(value)).collect();
        let text = if values.is_empty() { help.to_string() } else { format!("{help}. One of {}", values.join(", ")) };
        entries.push((keyword(flag), in_keywords(&text)));
    }
    entries
}

/// Rewrites each flag in a text as a keyword: `--date-order dmy` becomes `date_order="dmy"`. Quoted text is left alone.
fn in_keywords(message: &str) -> String {
    let mut written = String::new();
    let mut rest = message;
    let mut is_quoted = false;
    while let Some(letter) = rest.chars().next() {
        let starts_word = written.is_empty() || written.ends_with([' ', '(']);
        if starts_word
            && !is_quoted
            && let Some(after_dashes) = rest.strip_prefix("--")
            && let Some((text, after_flag)) = as_keyword(after_dashes)
        {
            written.push_str(&text);
            rest = after_flag;
            continue;
        }
        // A quotation mark after a backslash is part of the quoted text, and does not end it.
        if letter == '"' && !written.ends_with('\\') {
            is_quoted = !is_quoted;
        }
        written.push(letter);
        rest = &rest[letter.len_utf8()..];
    }
    written
}

/// Translates the flag that `text` begins with (after its dashes), together with its value if one follows.
/// Returns the translation and the remaining text, or `None` if no command has that flag.
fn as_keyword(text: &str) -> Option<(String, &str)> {
    let flag_length = text.find(|letter: char| !letter.is_ascii_lowercase() && letter != '-').unwrap_or(text.len());
    let (flag, rest) = text.split_at(flag_length);
    let option =
        COMMAND.get_subcommands().flat_map(Command::get_arguments).find(|option| option.get_long() == Some(flag))?;
    if !option.get_action().takes_values() {
        // A switch becomes a Boolean keyword. `keyword` gives the Python name, such as `skip_bad_rows` or `from_`.
        return Some((format!("{}=True", keyword(flag)), rest));
    }

    // The next word may be the flag's value, or just the rest of the sentence. It counts as a value if it starts with a
    // digit, contains `=` (as in `spd=c11..c33`), or is one of the option's listed values.
    let word = rest.strip_prefix(' ').and_then(|after| after.split(' ').next()).unwrap_or_default();
    let word = word.trim_end_matches([',', ';', '.', ')']);
    let is_value = word.starts_with(|letter: char| letter.is_ascii_digit())
        || word.contains('=')
        || values_of(option).contains(&word.into());
    if !is_value {
        return Some((format!("{}=", keyword(flag)), rest));
    }
    let value = if word.parse::<f64>().is_ok() { word.into() } else { quoted(word) };
    // The 1 skips the space before the value.
    Some((format!("{}={value}", keyword(flag)), &rest[1 + word.len()..]))
}

/// The message of a parsing error of `command`, on one line and in terms of keywords.
pub(super) fn refusal(error: &clap::Error, command: &Command) -> String {
    // clap names an option as `--flag <VALUE>` or `--flag=value`. This takes the flag alone, as a keyword.
    let keyword_in = |kind: ContextKind| {
        let flag = error.get(kind)?.to_string();
        Some(keyword(flag.strip_prefix("--")?.split([' ', '=']).next()?))
    };
    if error.kind() == ErrorKind::UnknownArgument {
        let name = keyword_in(ContextKind::InvalidArg).unwrap_or_default();
        let known: Vec<String> = command.get_arguments().filter_map(Arg::get_long).map(keyword).collect();
        // `suggestion` names a known keyword with a similar spelling, if there is one.
        return format!("this call has no keyword {}{}", quoted(&name), suggestion(&name, &known));
    }

    let full_text = error.to_string();
    let lines = full_text.lines().take_while(|line| !line.starts_with("Usage:") && !line.starts_with("For more"));
    let mut text = lines.map(str::trim).filter(|line| !line.is_empty()).collect::<Vec<_>>().join(" ");
    // clap's message names the offending flag and, in a conflict, the earlier flag. Both become keywords.
    for kind in [ContextKind::InvalidArg, ContextKind::PriorArg] {
        if let Some((flag, name)) = error.get(kind).zip(keyword_in(kind)) {
            text = text.replace(&flag.to_string(), &name);
        }
    }
    text.trim_start_matches("error: ").into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn flags_become_keywords_and_the_users_text_stays() {
        for (message, expected) in [
            ("give --date-order dmy or --date-order mdy", r#"give date_order="dmy" or date_order="mdy""#),
            ("bad (--skip-bad-rows skips such rows)", "bad (skip_bad_rows=True skips such rows)"),
            ("(--shrinkage 0.01) and --from 2021-08-26.", r#"(shrinkage=0.01) and from_="2021-08-26"."#),
            (r#"a--id.csv: "x --id" or --other; --id names it"#, r#"a--id.csv: "x --id" or --other; id= names it"#),
        ] {
            assert_eq!(in_keywords(message), expected);
        }
    }
}
