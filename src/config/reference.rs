//! Keeps the manual's config reference and its examples true.

use std::collections::BTreeSet;
use std::path::Path;

use super::Config;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");
const PART: &str = "[parts.panel]\nnominal = \"panel.stl\"\n";

pub fn page(name: &str) -> String {
    std::fs::read_to_string(Path::new(ROOT).join("docs").join(name)).unwrap()
}

/// With the README.
pub fn pages() -> impl Iterator<Item = String> {
    let names = Path::new(ROOT).join("docs").read_dir().unwrap().map(|entry| entry.unwrap().file_name());
    let names = names.filter_map(|name| name.into_string().ok()).filter(|name| name.ends_with(".md"));
    names.chain(["../README.md".to_owned()]).map(|name| page(&name))
}

/// The fenced code in one language.
pub fn blocks(text: &str, language: &str) -> Vec<String> {
    let fenced = text.split("```").skip(1).step_by(2);
    fenced.filter_map(|block| block.strip_prefix(language)?.strip_prefix('\n')).map(str::to_owned).collect()
}

fn code_in(text: &str) -> impl Iterator<Item = String> {
    text.split('`').skip(1).step_by(2).map(str::to_owned)
}

fn rows(text: &str) -> impl Iterator<Item = Vec<&str>> {
    text.lines().filter_map(|line| Some(line.strip_prefix('|')?.split('|').map(str::trim).collect()))
}

/// All that is set as code in the first column of the text's tables.
pub fn first_column(text: &str) -> BTreeSet<String> {
    rows(text).flat_map(|cells| code_in(cells[0])).collect()
}

fn parse(text: &str) -> anyhow::Result<Config> {
    Config::parse(text.as_bytes(), Path::new(""))
}

/// The parser lists them when it refuses an unknown one.
fn keys_of(table: &str) -> BTreeSet<String> {
    let refusal = parse(&format!("{table}\nunknown = 1")).unwrap_err().to_string();
    code_in(refusal.split_once("expected").unwrap().1).collect()
}

/// The reference's text for each table, with the lines that open that table in a config.
fn sections() -> Vec<(String, String)> {
    let section = |text: &str| {
        let heading = code_in(text.lines().next().unwrap()).next().unwrap_or_default();
        (if heading == "[parts.NAME]" { PART.to_owned() } else { heading }, text.to_owned())
    };
    page("config.md").split("\n## ").map(section).collect()
}

#[test]
fn the_reference_has_every_key_and_no_other() {
    let sections = sections();
    let tables = sections.iter().filter_map(|(opening, _)| opening.split(['[', ']', '.']).nth(1).map(str::to_owned));
    for (opening, text) in &sections {
        let inner = if opening.is_empty() { tables.clone().collect() } else { Vec::new() };
        assert_eq!(BTreeSet::from_iter(first_column(text).into_iter().chain(inner)), keys_of(opening), "in {opening}");
    }
    let text = page("config.md");
    let words = BTreeSet::from_iter(text.split(|c: char| !c.is_alphanumeric() && c != '_'));
    for key in ["[parts.panel.regions.a]", "[parts.panel.charts.a]"].into_iter().flat_map(keys_of) {
        assert!(words.contains(key.as_str()), "config.md lacks {key}");
    }
}

#[test]
fn the_references_defaults_are_the_programs() {
    let mut compared = 0;
    for (opening, text) in sections() {
        for cells in rows(&text).filter(|cells| cells[1].starts_with('`') && cells[1].ends_with('`')) {
            for key in code_in(cells[0]) {
                let stated = parse(&format!("{opening}\n{key} = {}", cells[1].trim_matches('`'))).unwrap();
                assert_eq!(format!("{stated:?}"), format!("{:?}", parse(&opening).unwrap()), "{key}");
                compared += 1;
            }
        }
    }
    assert!(compared > 15);
}

#[test]
fn the_manuals_configs_are_valid_as_they_stand_or_within_a_part() {
    let examples = Vec::from_iter(pages().flat_map(|text| blocks(&text, "toml")));
    assert!(examples.len() > 5);
    for example in examples {
        let named = example.strip_prefix("[parts.").and_then(|rest| rest.split('.').next()).unwrap_or("panel");
        let before = if example.contains("nominal =") { String::new() } else { PART.replace("panel", named) };
        parse(&format!("{before}{example}")).unwrap_or_else(|error| panic!("{example}\n{error:#}"));
    }
}
