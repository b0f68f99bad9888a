//! The command's flags as Python's keywords, for that package's help and messages.

use crate::Error;
use crate::error::{quoted, suggestion};
use crate::message::{Caller, keyword};
use clap::error::{ContextKind, ErrorKind};
use clap::{Arg, Command, CommandFactory};
use std::sync::LazyLock;

static COMMAND: LazyLock<Command> = LazyLock::new(|| {
    let mut command = super::Arguments::command();
    command.build();
    command
});

/// An error's message, with the options that it names as Python's keywords.
pub fn python_message(error: &Error) -> String {
    error.spelt_for(Caller::Python)
}

fn values_of(option: &Arg) -> Vec<String> {
    option.get_possible_values().iter().map(|value| value.get_name().to_owned()).collect()
}

/// Each keyword of a command, with its help.
pub fn help(command: &str) -> Vec<(String, String)> {
    let describe = |option: &Arg| {
        let values: Vec<String> = values_of(option).iter().map(|value| quoted(value)).collect();
        let values = if values.is_empty() { String::new() } else { format!(". One of {}", values.join(", ")) };
        Some((keyword(option.get_long()?), in_keywords(&format!("{}{values}", option.get_help()?))))
    };
    COMMAND.find_subcommand(command).into_iter().flat_map(Command::get_arguments).filter_map(describe).collect()
}

/// A help text with each flag as a keyword: `--date-order dmy` becomes `date_order="dmy"`. Quoted text is the user's, and stays.
fn in_keywords(message: &str) -> String {
    let (mut written, mut rest, mut is_quoted) = (String::new(), message, false);
    while let Some(letter) = rest.chars().next() {
        let starts_word = written.is_empty() || written.ends_with([' ', '(']);
        if let Some((text, after)) = rest.strip_prefix("--").filter(|_| starts_word && !is_quoted).and_then(as_keyword)
        {
            (written, rest) = (written + &text, after);
            continue;
        }
        is_quoted ^= letter == '"' && !written.ends_with('\\');
        written.push(letter);
        rest = &rest[letter.len_utf8()..];
    }
    written
}

/// The keyword, with any value, for the flag that some text begins with; and the text after those.
fn as_keyword(text: &str) -> Option<(String, &str)> {
    let (flag, rest) =
        text.split_at(text.find(|letter: char| !letter.is_ascii_lowercase() && letter != '-').unwrap_or(text.len()));
    let option =
        COMMAND.get_subcommands().flat_map(Command::get_arguments).find(|option| option.get_long() == Some(flag))?;
    if !option.get_action().takes_values() {
        return Some((format!("{}=True", keyword(flag)), rest));
    }
    let word = rest.strip_prefix(' ').and_then(|after| after.split(' ').next()).unwrap_or_default();
    let word = word.trim_end_matches([',', ';', '.', ')']);
    if !(word.starts_with(|letter: char| letter.is_ascii_digit())
        || word.contains('=')
        || values_of(option).contains(&word.into()))
    {
        return Some((format!("{}=", keyword(flag)), rest));
    }
    let value = if word.parse::<f64>().is_ok() { word.into() } else { quoted(word) };
    Some((format!("{}={value}", keyword(flag)), &rest[1 + word.len()..]))
}

/// Why `command` refused its flags.
pub(super) fn refusal(error: &clap::Error, command: &Command) -> String {
    let named = |kind: ContextKind| {
        let flag = error.get(kind)?.to_string();
        Some(keyword(flag.strip_prefix("--")?.split([' ', '=']).next()?))
    };
    let (name, text) = (named(ContextKind::InvalidArg).unwrap_or_default(), error.to_string());
    if error.kind() == ErrorKind::UnknownArgument {
        let known: Vec<String> = command.get_arguments().filter_map(Arg::get_long).map(keyword).collect();
        return format!("this call has no keyword {}{}", quoted(&name), suggestion(&name, &known));
    }
    let lines = text.lines().take_while(|line| !line.starts_with("Usage:") && !line.starts_with("For more"));
    let mut text = lines.map(str::trim).filter(|line| !line.is_empty()).collect::<Vec<_>>().join(" ");
    for kind in [ContextKind::InvalidArg, ContextKind::PriorArg] {
        if let Some((flag, name)) = error.get(kind).zip(named(kind)) {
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
