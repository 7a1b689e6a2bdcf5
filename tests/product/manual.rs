//! What the manual says, tried on the real binary.

use std::collections::BTreeSet;
use std::path::Path;

use crate::assert_says;
use crate::cad::{CAP, modelled};
use crate::shifts::give_a_forecast;
use crate::streams::by_cavity;
use crate::support::{BINARY, Plant, Running, Workshop, shipped, succeed};

#[test]
fn the_tutorial_leads_from_a_cad_file_and_a_folder_of_scans_to_an_alarm() {
    let (mut plant, mut printed) = (Plant::new(), String::new());
    let holes = "Cylinder(3) = {22, 0, 0, 0, 0, 10, 3}; Cylinder(4) = {-22, 0, 0, 0, 0, 10, 2};
                 BooleanDifference { Volume{1}; Delete; } { Volume{3, 4}; Delete; }";
    plant.write("cap.step", modelled("cap.step", &format!("{CAP} {holes}")).read("cap.step"));
    let path = format!("{}:{}", Path::new(BINARY).parent().unwrap().display(), std::env::var("PATH").unwrap());
    let mut config = format!(
        "mqtt.embedded_listen = \"127.0.0.1:{}\"\nhttp.listen = \"127.0.0.1:{}\"\n",
        plant.mqtt_port, plant.http_port
    );
    for block in shipped("docs/tutorial.md").split("```").skip(1).step_by(2) {
        match block.split_once('\n').unwrap() {
            ("toml", tables) => {
                config += tables;
                plant.write("formwatch.toml", &config);
            }
            ("sh", "formwatch run\n") => {
                plant.daemon = Some(Running::start(&mut plant.program(BINARY, "run"), &plant.path("daemon.log")));
                plant.await_readiness("ready");
            }
            ("sh", script) => printed = succeed(plant.program("sh", "-ec").arg(script).env("PATH", &path)),
            // The figures are left free, since they move with the last digits of a fit.
            (_, output) => output.split(|c: char| c.is_ascii_digit() || c == '\n').for_each(|words| {
                assert_says(&printed, words.trim_matches([' ', '-', '+', '.', ',', '(', ')']));
            }),
        }
    }
    assert_eq!(plant.get("/api/v1/alarms/1")["state"], "acknowledged");
    assert_says(&plant.history(61)[60]["charts"], "feature:bore.position_mm");
}

#[test]
fn the_table_of_metrics_is_that_of_a_scrape() {
    let plant = Plant::running("", &by_cavity());
    plant.send(&plant.scans(40..41, ""), "");
    let files = [plant.scans(1..23, ""), plant.scans(30..31, "--dent 2 --dent-sd 6")].concat();
    give_a_forecast(&plant, plant.send(&files, "--tag cavity=1").last().unwrap());
    let (scrape, page) = (plant.get_text("/metrics"), shipped("docs/http.md"));
    let served = scrape.lines().filter_map(|line| line.strip_prefix("# TYPE formwatch_")?.split(' ').next());
    let table = page.split("\n## ").find(|section| section.starts_with("Metrics")).unwrap();
    let listed =
        table.lines().filter_map(|row| row.split('|').nth(1)).flat_map(|cell| cell.split('`').skip(1).step_by(2));
    assert_eq!(BTreeSet::from_iter(listed), BTreeSet::from_iter(served));
}

#[test]
fn bash_completes_commands_and_flags_and_the_help_has_examples() {
    let workshop = Workshop::new();
    workshop.write("completions", succeed(&mut workshop.program(BINARY, "completions bash")));
    let complete = "source completions; COMP_WORDS=(formwatch \"$@\") COMP_CWORD=$#; \
                    _formwatch formwatch \"${COMP_WORDS[-1]}\" \"${COMP_WORDS[-2]}\"; echo \"${COMPREPLY[@]}\"";
    for (typed, expected) in [("bac", "backup\n"), ("send --wat", "--watch\n")] {
        assert_eq!(succeed(workshop.program("bash", "-c").args([complete, "bash"]).args(typed.split(' '))), expected);
    }
    assert_says(succeed(&mut workshop.program(BINARY, "completions zsh")), "#compdef formwatch");
    assert_says(succeed(&mut workshop.program(BINARY, "send --help")), "Examples:\n  formwatch send");
}
