//! The pages, in a real browser against the real daemon.

use serde_json::json;

use crate::assert_says;
use crate::support::{Browser, Plant, Workshop, wait_for};

const ENTER: &str = "\u{e007}";
const STATION: &str = "?part=panel&station=line-1";
const REGION: &str =
    "[parts.panel.regions.seat]\nsphere = { centre_mm = [50, 58, 15], radius_mm = 9 }\nprofile_mm = 0.8\n";

/// With 24 good scans in batch A.
fn learned() -> Plant {
    let plant = Plant::running("", &[Workshop::PART, REGION].concat());
    plant.send(&plant.scans(1..25, ""), "--tag batch=A");
    plant
}

fn dent(plant: &Plant, piece: u32) {
    plant.send(&plant.scans(piece..piece + 1, "--dent 0.2 --dent-sd 4"), "--tag batch=B");
}

/// The value under the picture, once it is in these units.
fn reading(browser: &Browser, unit: &str) -> f64 {
    browser.see(".reading", unit).split(' ').next().unwrap().parse().unwrap()
}

#[test]
fn an_engineer_goes_from_an_alarm_to_the_spot_to_the_acknowledgement() {
    let mut plant = learned();
    let browser = Browser::new(&plant, "");
    browser.open("/");
    browser.see(".state", "In control");
    dent(&plant, 30);
    browser.see(".state", "Alarm");
    browser.click(".open-alarms li:last-child a");
    browser.see(".signals", "A dent about");
    browser.see("#spot", "deviation_mm at");
    assert!((-0.26..-0.12).contains(&reading(&browser, "mm at")));
    assert_eq!(
        browser.evaluate(
            "[document.querySelector('.stage').dataset.view, document.querySelectorAll('#spot .current').length]"
        ),
        json!(["solid", 1])
    );
    assert_eq!(browser.printed_pages(), 1);

    let pin = || browser.evaluate("document.querySelector('.stage .pin').style.left");
    let before = pin();
    browser.drag(".stage", 80);
    wait_for("the part to turn", || (pin() != before).then_some(()));
    browser.click(".layers label:last-child input");
    browser.see(".legend", "Standard deviation");
    assert!((0.0..0.02).contains(&reading(&browser, "mm at")));

    for (name, text) in [("cause", "a chip in the die"), ("action", "cleaned it"), ("who", &format!("shift 2{ENTER}"))]
    {
        browser.type_into(&format!(".settlement:last-child [name={name}]"), text);
    }
    assert_says(browser.see(".settlement:last-child", "shift 2 acknowledged"), "Cause: a chip in the die");
    assert_eq!(plant.metric(r#"formwatch_alarm_active{chart="local""#), 0.0);
    assert_eq!(browser.errors(), json!([]));

    browser.open("/");
    plant.daemon = None;
    browser.see("#offline", "does not answer");
}

#[test]
fn charts_lead_to_scans_and_without_webgl_the_flat_map_still_gives_places_and_comparisons() {
    let plant = learned();
    dent(&plant, 30);
    plant.send(&plant.scans(31..35, "--springback 8"), "--tag batch=C");
    let browser = Browser::new(&plant, "--disable-3d-apis");
    browser.open(&format!("/station{STATION}"));
    ["baseline 1", "local: dents", "Percentile"].into_iter().for_each(|words| drop(browser.see("#charts", words)));
    browser.click(".plots a.signal");
    browser.see("h1", "sim-00030");
    browser.see("#spot", "deviation_mm at");
    assert_eq!(browser.evaluate("document.querySelector('.stage').dataset.view"), "flat");

    browser.open(&format!("/place{STATION}"));
    browser.see(".legend", "not scanned");
    browser.drag(".stage", 0);
    browser.see("#spot", "deviation_mm at");
    assert_eq!(browser.evaluate("document.querySelectorAll('#spot svg a').length"), 29);

    browser.open(&format!("/compare{STATION}"));
    browser.type_into("[name=a_tag]", "batch=A");
    browser.type_into("[name=b_tag]", &format!("batch=C{ENTER}"));
    browser.see(".legend", "B (4 scans) less mean of A (24 scans)");
    browser.click(".layers label:nth-child(2) input");
    browser.type_into(".stage", ENTER);
    assert!(reading(&browser, "standard errors").abs() > 4.0);
    assert_eq!(browser.errors(), json!([]));

    browser.open(&format!("/baselines{STATION}"));
    browser.click("[name=scans][value='3']");
    browser.type_into("#exclude [name=reason]", "dropped");
    browser.type_into("#exclude [name=who]", &format!("quality{ENTER}"));
    browser.see("#exclude", "in use until you rebuild: dropped");
    browser.click("#rebuild summary");
    browser.type_into("#rebuild [name=reason]", &format!("tidy{ENTER}"));
    browser.see("main", "needs from 20 to 300 scans, and 19");
    browser.open(&format!("/baselines{STATION}"));
    browser.click("#build summary");
    browser.type_into("#build [name=tag]", "batch=A");
    browser.type_into("#build [name=reason]", &format!("more scans{ENTER}"));
    assert_says(browser.see("main", "2 (in use)"), "Left out: dropped");
}

#[test]
fn other_peoples_text_stays_text_on_every_page_and_each_fits_a_tablet() {
    let plant = learned();
    let hostile = "<img\u{a0}src=x\"onerror='document.title=1'><b>";
    plant.send(
        &plant.scans(30..31, "--dent 0.2 --dent-sd 4"),
        &format!("--serial {} --tag <b>={0}", hostile.replace('\u{a0}', "_")),
    );
    plant.publish(&format!("formwatch/scans/<b>/{hostile}/{hostile}"), hostile);
    plant.history(26);
    plant.post("/api/v1/alarms/1/acknowledge", json!({ "who": hostile, "cause": hostile }));
    plant.post("/api/v1/baselines/exclude", json!({ "scans": [1], "who": hostile, "reason": hostile }));
    let browser = Browser::new(&plant, "");
    browser.resize(768);
    let of_station = ["/station", "/baselines", "/place"].map(|path| format!("{path}{STATION}"));
    for path in ["/", "/alarms", "/scans", "/scans?status=rejected", "/scans?serial=<img", "/scans/25", "/scans/26"]
        .into_iter()
        .chain(of_station.iter().map(String::as_str))
    {
        browser.open(path);
        let facts = "[document.body.textContent.includes('<img'), document.querySelectorAll('main img').length, document.documentElement.scrollWidth <= innerWidth]";
        assert_eq!(browser.evaluate(facts), json!([true, 0, true]), "{path}");
    }
    assert_eq!(browser.errors(), json!([]));
    browser.open("/scans?from=<img>");
    browser.see(".notice", "from: \"<img>\" is not a time");
}

#[test]
fn with_tokens_a_browser_logs_in_and_sees_what_to_do_before_the_first_scan() {
    let mut plant = Plant::new();
    ["read", "write"].into_iter().for_each(|name| plant.write(name, format!("{name}; token")));
    plant.configure("", &format!("read_token_file = \"read\"\nwrite_token_file = \"write\"\n{}", Workshop::PART));
    plant.start_daemon_after("true");
    plant.await_readiness("cannot connect");
    let browser = Browser::new(&plant, "");
    browser.open("/alarms");
    browser.type_into("[name=token]", &format!("guess{ENTER}"));
    browser.see("main", "not the right token");
    browser.type_into("[name=token]", &format!("read; token{ENTER}"));
    browser.see("main", "There are no such alarms");
    browser.open("/");
    browser.see(".card", "formwatch/scans/panel/STATION/SERIAL");
    browser.see("#health", "Cannot connect to the broker");
    assert_eq!(browser.evaluate("document.cookie"), "");
    assert_eq!(
        plant.request("/login?back=//elsewhere.test", &[], Some(&json!({ "token": "read; token" }))).unwrap().0,
        400
    );
}

#[test]
fn a_failed_piece_says_why_in_its_result_in_the_command_and_on_its_page() {
    let plant = Plant::running("", Workshop::PART);
    let scans = plant.scans(1..2, "--scanner camera --points 40000 --fault extra-hole --fault-size 8");
    let result = plant.json(&format!("inspect {}", scans[0]));
    let remark = &result["remarks"][0];
    assert_eq!((&remark["kind"], &remark["conformance"]), (&"missing_material".into(), &"fail".into()));
    let message = remark["message"].as_str().unwrap();
    assert!(String::from_utf8_lossy(&plant.run(&format!("inspect {}", scans[0])).stdout).contains(message));

    plant.send(&scans, "");
    let browser = Browser::new(&plant, "");
    browser.open("/scans/1");
    browser.see(".remarks", &message[1..]);
    browser.click(".remarks .pin");
    browser.see(".stage .pin", "1");
}
