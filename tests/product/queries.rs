//! The history's queries, by route and by command.

use base64::Engine;
use serde_json::{Value, json};

use crate::support::Plant;
use crate::{assert_near, assert_says, field};

/// Scans 1 to 26, of which two are 5 minutes apart in each 4 hours from 23:05 local time on 27 March 2026. The
/// clocks go forward on the 29th. Scan 25 has a dent and fails, and scan 27 is rejected.
fn with_history() -> (Plant, String) {
    let mut plant = Plant::new();
    plant.write("formwatch.toml", format!("time_zone = \"Europe/Berlin\"\n{}", plant.text("formwatch.toml")));
    let made = plant.json("simulate . --first 25 --count 1 --points 4000 --dent 1 --dent-sd 5")["scans"][0].clone();
    let files =
        [plant.scans(1..25, ""), vec![made["file"].as_str().unwrap().to_owned()], plant.scans(26..27, "")].concat();
    let start = chrono::DateTime::parse_from_rfc3339("2026-03-27T23:05:00+01:00").unwrap();
    let envelope = |(index, file): (i64, &String)| {
        let (time, file) = (
            start + chrono::TimeDelta::minutes(240 * (index / 2) + 5 * (index % 2)),
            base64::engine::general_purpose::STANDARD.encode(plant.read(file)),
        );
        let envelope = json!({ "scanned_at": time.to_rfc3339(), "tags": { "batch": if index < 10 { "=A\r\nK0001/1 9" } else { "Bä" }, "line": "1" }, "file": file });
        (format!("formwatch/scans/panel/a/={index}"), envelope.to_string().into_bytes())
    };
    let messages: Vec<_> =
        (0..).zip(&files).map(envelope).chain([("formwatch/scans/panel/a/bad".to_owned(), Vec::new())]).collect();
    plant.start_broker();
    plant.start_daemon();
    plant.publish_all(messages, false);
    plant.history(27);
    (plant, made["dent_at_mm"].to_string().trim_matches(['[', ']']).to_owned())
}

fn numbers(rows: &Value, of: impl Fn(&Value) -> &Value) -> Vec<f64> {
    rows.as_array().unwrap().iter().map(|row| of(row).as_f64().unwrap()).collect()
}

#[test]
fn routes_and_commands_give_the_same_answers_whether_or_not_the_daemon_runs() {
    let (mut plant, dent) = with_history();
    let questions = [
        ("scans?conformance=fail".to_owned(), "--conformance fail".to_owned()),
        (
            "numbers?name=rms_mm&name=coverage&tag=batch=B%C3%A4&tag=line=1".to_owned(),
            "numbers rms_mm coverage --tag batch=Bä --tag line=1".to_owned(),
        ),
        (
            "buckets?name=rms_mm&by=shift&to=2026-03-29".to_owned(),
            "buckets rms_mm --by shift --to 2026-03-29".to_owned(),
        ),
        (format!("place?at={dent}"), format!("place {dent}")),
        ("mean-map?first_scan=24&last_scan=25".to_owned(), "mean-map --first-scan 24 --last-scan 25".to_owned()),
        ("capability?name=max_mm&control=learning".to_owned(), "capability max_mm --control learning".to_owned()),
    ];
    let served = questions.each_ref().map(|(route, _)| {
        ["json", "csv", "table"].map(|format| plant.get_text(&format!("/api/v1/{route}&format={format}")))
    });
    plant.daemon = None;
    for ((_, command), served) in questions.iter().zip(&served) {
        let printed = ["json", "csv", "table"].map(|format| {
            String::from_utf8(plant.run(&format!("history {command} --format {format}")).stdout).unwrap()
        });
        assert_eq!(&printed, served, "{command}");
    }
    let [failed, tagged, _, place, mean, capability]: [Value; 6] =
        served.map(|[json, ..]| serde_json::from_str(&json).unwrap());
    assert_eq!(field(failed["scans"].as_array().unwrap(), "serial"), ["=24"]);
    assert_eq!(numbers(&tagged["rows"], |row| &row["scan_id"]), Vec::from_iter((11..27).map(f64::from)));
    let at_dent = numbers(&place["rows"], |row| &row["deviation_mm"]);
    assert!(at_dent.iter().enumerate().all(|(index, deviation)| (*deviation < -0.8) == (index == 24)), "{at_dent:?}");
    let deepest = mean["mean_mm"].as_array().unwrap().iter().filter_map(Value::as_f64).fold(0.0, f64::min);
    assert_near(&deepest.into(), at_dent[23].midpoint(at_dent[24]), 0.03);
    assert_eq!(numbers(&capability["histogram"]["counts"], |count| count).iter().sum::<f64>(), capability["count"]);
    assert_eq!(field(plant.json("history --limit 2")["scans"].as_array().unwrap(), "serial"), ["=25", "bad"]);
}

#[test]
fn buckets_follow_local_days_and_equal_the_sums_of_their_scans() {
    let (plant, _) = with_history();
    let values = numbers(&plant.get("/api/v1/numbers?name=rms_mm")["rows"], |row| &row["values"]["rms_mm"]);
    // The range begins and ends within a quarter of an hour. With the tag, no stored sums can be used.
    for also in ["", "&tag=line=1"] {
        let days = plant.get(&format!("/api/v1/buckets?name=rms_mm&from=2026-03-27T23:07&to=2026-03-30T00:07{also}"))["buckets"].clone();
        assert_eq!(
            field(days.as_array().unwrap(), "end"),
            ["2026-03-27T23:00:00Z", "2026-03-28T23:00:00Z", "2026-03-29T22:00:00Z", "2026-03-30T22:00:00Z"]
        );
        assert_eq!(numbers(&days, |day| &day["count"]), [1.0, 12.0, 10.0, 1.0]);
        let mean = values[2..14].iter().sum::<f64>() / 12.0;
        assert_near(&days[1]["mean"], mean, 1e-12);
        assert_near(
            &days[1]["sd"],
            (values[2..14].iter().map(|value| (value - mean).powi(2)).sum::<f64>() / 11.0).sqrt(),
            1e-12,
        );
    }
}

#[test]
fn exports_read_back_in_other_tools_and_hold_no_formula_or_stray_field() {
    let (plant, _) = with_history();
    let rms = numbers(&plant.get("/api/v1/numbers?name=rms_mm")["rows"], |row| &row["values"]["rms_mm"]);
    plant.write("all.dfq", plant.run("history --format dfq").stdout);
    let read = plant.peer("read_dfq.py", "all.dfq");
    let (profile, found) = (&read["characteristics"]["profile_mm"], &read["characteristics"]["rms_mm"]);
    assert_eq!(
        [&read["part"], &profile["upper"], &found["times"][0]],
        [&json!("panel"), &json!(1), &json!("2026-03-27T23:05:00")]
    );
    assert!(
        read["characteristics"]
            .as_object()
            .unwrap()
            .values()
            .all(|each| each["values"].as_array().unwrap().len() == 26)
    );
    found["values"].as_array().unwrap().iter().zip(&rms).for_each(|(read, value)| assert_near(read, *value, 1e-8));

    assert_says(
        plant.get_text("/api/v1/scans?format=csv"),
        "\r\n1,2026-03-27T22:05:00Z,panel,a,'=0,measured,learning,pass,-0.0",
    );
    for (route, shape, count) in [
        ("numbers?name=rms_mm", "circle", 25),
        ("buckets?name=rms_mm", "circle", 4),
        ("capability?name=max_mm", "svg", 1),
    ] {
        let svg = plant.get_text(&format!("/api/v1/{route}&format=svg"));
        assert_eq!(
            roxmltree::Document::parse(&svg).unwrap().descendants().filter(|node| node.has_tag_name(shape)).count(),
            count,
            "{route}"
        );
    }

    let file = rusqlite::Connection::open(plant.path("data/formwatch.db")).unwrap();
    let text = |sql: &str| file.query_row(sql, [], |row| row.get::<_, String>(0)).unwrap();
    assert_eq!(
        text("SELECT serial || ' ' || (tags ->> 'batch') FROM scan_history WHERE conformance = 'fail'"),
        "=24 Bä"
    );
    assert_eq!(
        text("SELECT min(scanned_at) || ' ' || count(*) FROM number_history WHERE name = 'rms_mm'"),
        "2026-03-27T22:05:00.000Z 26"
    );
    assert_eq!(
        text("SELECT message FROM signal_history WHERE chart = 'local'"),
        text("SELECT message FROM alarm_history WHERE chart = 'local'")
    );
}

#[test]
fn every_documented_route_answers_as_documented_and_names_a_bad_parameter() {
    let (plant, dent) = with_history();
    let document = plant.get("/api/v1/openapi.json");
    let serial = plant.get("/api/v1/scans/1")["serial"].as_str().unwrap().to_owned();
    plant.json(&format!("send --probes {} --station a --timeout 170", crate::fusion::probes(&plant, &serial, 1)));
    let example = |name: &str, path: &str| match name {
        "id" if path.contains("scans") => "25",
        "id" | "revision" | "scans" | "fusion" => "1",
        "name" => "max_mm",
        "at" => &dent,
        "part" => "panel",
        _ => "a",
    };
    let mut answers = Vec::new();
    for (path, methods) in document["paths"].as_object().unwrap() {
        let (method, operation) = methods.as_object().unwrap().iter().next().unwrap();
        let parameters = operation["parameters"].as_array().unwrap();
        let required = field(
            parameters.iter().filter(|parameter| parameter["required"] == true && parameter["in"] == "query"),
            "name",
        );
        let url = path.replace("{id}", example("id", path))
            + "?"
            + &required.iter().map(|name| format!("{name}={}&", example(name, path))).collect::<String>();
        if method == "post" {
            let fields =
                operation["requestBody"]["content"]["application/json"]["schema"]["required"].as_array().unwrap();
            let body = fields.iter().filter_map(Value::as_str).map(|name| (name, example(name, path))).collect();
            answers.push(json!([path, plant.post(&url, body)]));
            continue;
        }
        answers.push(json!([path, plant.get(&url)]));
        let free_text = ["part", "station", "serial", "id"];
        for name in field(parameters, "name").into_iter().filter(|name| !free_text.contains(name)) {
            let (status, body) = plant.request(&format!("{url}{name}=wrong"), &[], None).unwrap();
            assert!(status == 400 && body.contains(&format!("\"{name}: ")), "{path} {name}: {body}");
        }
    }
    assert_eq!(answers.len(), 30);
    plant.write("answers.json", json!({ "document": document, "answers": answers }).to_string());
    assert_eq!(plant.peer("check_openapi.py", "answers.json"), json!([]));
    assert_says(plant.request("/api/v1/scans?statoin=a", &[], None).unwrap().1, "statoin");
    assert_says(plant.request("/api/v1/place?at=0,0,500", &[], None).unwrap().1, "mm from the surface");
}
