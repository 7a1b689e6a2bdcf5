//! Headless Chromium, through the WebDriver protocol.

use std::os::unix::fs::MetadataExt;

use base64::Engine;
use serde_json::{Value, json};

use super::plant::agent;
use super::{Plant, Running, free_port, wait_for};

pub struct Browser {
    session: String,
    site: String,
    _driver: Running,
}

fn post(url: &str, body: Value) -> Option<Value> {
    let mut response = agent().post(url).content_type("application/json").send(body.to_string()).ok()?;
    Some(serde_json::from_reader::<_, Value>(response.body_mut().as_reader()).ok()?["value"].take())
}

impl Browser {
    pub fn new(plant: &Plant, flags: &str) -> Self {
        let port = free_port();
        let driver =
            Running::start(&mut plant.program("chromedriver", &format!("--port={port}")), &plant.path("driver.log"));
        let quiet = "--headless --disable-quic --no-first-run --disable-background-networking --disable-component-update --disable-sync";
        // As root, Chromium starts only without its sandbox.
        let sandbox = if plant.path("").metadata().unwrap().uid() == 0 { "--no-sandbox" } else { "" };
        let flags = format!(
            "{quiet} --enable-unsafe-swiftshader --disable-dev-shm-usage --no-proxy-server --window-size=1280,1000 {sandbox} {flags}"
        );
        let wanted = json!({ "goog:chromeOptions": { "args": Vec::from_iter(flags.split_whitespace()) }, "goog:loggingPrefs": { "browser": "SEVERE" } });
        let url = format!("http://127.0.0.1:{port}/session");
        let started = wait_for("chromedriver", || post(&url, json!({ "capabilities": { "alwaysMatch": wanted } })));
        let id = started["sessionId"].as_str().unwrap_or_else(|| panic!("{started}"));
        Self { session: format!("{url}/{id}"), site: format!("http://127.0.0.1:{}", plant.http_port), _driver: driver }
    }

    #[track_caller]
    fn command(&self, path: &str, body: Value) -> Value {
        let value = post(&format!("{}/{path}", self.session), body).unwrap();
        assert!(value.get("error").is_none(), "{path}: {value}");
        value
    }

    pub fn open(&self, path: &str) {
        self.command("url", json!({ "url": format!("{}{path}", self.site) }));
    }

    pub fn evaluate(&self, expression: &str) -> Value {
        self.command("execute/sync", json!({ "script": format!("return {expression}"), "args": [] }))
    }

    /// Waits until the first such element shows these words, and returns all its text.
    #[track_caller]
    pub fn see(&self, selector: &str, words: &str) -> String {
        let script = json!({ "script": "const found = document.querySelector(arguments[0]); return found?.checkVisibility() && (found.innerText ?? found.textContent)", "args": [selector] });
        wait_for(&format!("{words:?} in {selector}"), || {
            post(&format!("{}/execute/sync", self.session), script.clone())?
                .as_str()
                .filter(|text| text.contains(words))
                .map(str::to_owned)
        })
    }

    /// Tries again if the element is not there yet, or a live update has just replaced it.
    #[track_caller]
    fn act(&self, selector: &str, action: impl Fn(&Value, &str) -> (String, Value)) {
        wait_for(selector, || {
            let element =
                post(&format!("{}/element", self.session), json!({ "using": "css selector", "value": selector }))?;
            let (path, body) = action(&element, element["element-6066-11e4-a52e-4f735466cecf"].as_str()?);
            post(&format!("{}/{path}", self.session), body)?.is_null().then_some(())
        });
    }

    #[track_caller]
    pub fn click(&self, selector: &str) {
        self.act(selector, |_, id| (format!("element/{id}/click"), json!({})));
    }

    #[track_caller]
    pub fn type_into(&self, selector: &str, keys: &str) {
        self.act(selector, |_, id| (format!("element/{id}/value"), json!({ "text": keys })));
    }

    /// Presses the mouse in an element's middle, and lets go this far to the right.
    pub fn drag(&self, selector: &str, pixels: i32) {
        self.evaluate(&format!("document.querySelector({selector:?}).scrollIntoView({{ block: 'center' }})"));
        self.act(selector, |element, _| {
            let to = |x: i32| json!({ "type": "pointerMove", "origin": element, "x": x, "y": 0 });
            let steps = json!([to(0), { "type": "pointerDown", "button": 0 }, to(pixels), { "type": "pointerUp", "button": 0 }]);
            ("actions".to_owned(), json!({ "actions": [{ "type": "pointer", "id": "mouse", "actions": steps }] }))
        });
    }

    pub fn resize(&self, width: u32) {
        self.command("window/rect", json!({ "width": width, "height": 1000 }));
    }

    pub fn printed_pages(&self) -> usize {
        let pdf = base64::engine::general_purpose::STANDARD
            .decode(self.command("print", json!({})).as_str().unwrap())
            .unwrap();
        String::from_utf8_lossy(&pdf).matches("/Type /Page\n").count()
    }

    /// What the console has reported since the last call.
    pub fn errors(&self) -> Value {
        self.command("se/log", json!({ "type": "browser" }))
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        let _ = agent().delete(&self.session).call();
    }
}
