//! Keeps the help's examples and the manual's commands true.

use super::definition;
use crate::config::reference::{blocks, first_column, page, pages};

/// Up to a redirection or pipe. None for a line that runs another program.
fn arguments(line: &str) -> Option<Vec<String>> {
    let words = shlex::split(line).unwrap_or_else(|| panic!("a quote is open in: {line}"));
    let start = if words.starts_with(&["sudo", "-u", "formwatch"].map(String::from)) { 3 } else { 0 };
    let own = words.into_iter().skip(start).take_while(|word| !matches!(word.as_str(), ">" | "|" | "&"));
    Some(Vec::from_iter(own)).filter(|words| words.first().is_some_and(|program| program == "formwatch"))
}

fn assert_accepted(words: &[String]) {
    if let Err(error) = definition().try_get_matches_from(words) {
        assert!(!error.use_stderr(), "{words:?}: {error}");
    }
}

#[test]
fn every_commands_help_has_examples_that_it_accepts() {
    for command in definition().get_subcommands() {
        let (name, help) = (command.get_name(), command.get_after_help().map(ToString::to_string));
        let examples = Vec::from_iter(help.iter().flat_map(|help| help.lines()).filter_map(arguments));
        assert!(examples.iter().any(|words| words[1] == name), "add an example of {name} to src/cli/examples.txt");
        examples.iter().for_each(|words| assert_accepted(words));
    }
}

#[test]
fn the_manual_lists_every_command_and_its_examples_are_accepted() {
    let listed = first_column(&page("commands.md"));
    for command in definition().get_subcommands().map(clap::Command::get_name) {
        assert!(listed.iter().any(|usage| usage.split(' ').next() == Some(command)), "commands.md lacks {command}");
    }
    let scripts = pages().flat_map(|text| blocks(&text, "sh")).collect::<String>().replace("\\\n", "");
    let examples = Vec::from_iter(scripts.lines().filter_map(arguments));
    assert!(examples.len() > 20);
    examples.iter().for_each(|words| assert_accepted(words));
}
