//! The real binary, as its users drive it.

mod alerts;
mod backups;
mod brokers;
mod cad;
mod clocks;
mod commands;
mod connections;
mod delivery;
mod disks;
mod failed_pieces;
mod features;
mod fusion;
mod helm;
mod history;
mod isolation;
mod limits;
mod main_job;
mod manual;
mod novelty;
mod pages;
mod queries;
mod reload;
mod renewal;
mod replay;
mod retention;
mod shards;
mod shifts;
mod simulation;
mod stations;
mod streams;
#[path = "../support/mod.rs"]
mod support;
mod surfaces;
mod systemd;
mod upgrades;
mod views;

use serde_json::Value;

/// One field of each result, as text.
fn field<'a>(results: impl IntoIterator<Item = &'a Value>, name: &str) -> Vec<&'a str> {
    results.into_iter().map(|result| result[name].as_str().unwrap_or("-")).collect()
}

/// A result as it comes when its scan is sent again.
fn as_stored(result: &Value) -> Value {
    let mut repeat = result.clone();
    repeat["stored"] = true.into();
    repeat
}

#[track_caller]
fn assert_says(text: impl ToString, words: &str) {
    let text = text.to_string();
    assert!(text.contains(words), "{words:?} is not in: {text}");
}

#[track_caller]
fn assert_near(found: &Value, expected: f64, slack: f64) {
    assert!(
        found.as_f64().is_some_and(|found| (found - expected).abs() <= slack),
        "{found} is not {expected} ± {slack}"
    );
}
