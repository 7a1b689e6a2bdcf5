use std::net::TcpStream;
use std::ops::Deref;

use rumqttc::{Client, Event, MqttOptions, Packet, QoS};
use serde_json::Value;

use super::{BINARY, Running, Workshop, free_port, wait_for};

pub fn agent() -> ureq::Agent {
    ureq::Agent::config_builder().proxy(None).http_status_as_error(false).build().into()
}

/// A workshop with Mosquitto and the daemon.
pub struct Plant {
    pub daemon: Option<Running>,
    pub broker: Option<Running>,
    pub mqtt_port: u16,
    pub http_port: u16,
    workshop: Workshop,
}

impl Deref for Plant {
    type Target = Workshop;

    fn deref(&self) -> &Workshop {
        &self.workshop
    }
}

impl Plant {
    /// Nothing is running yet. The broker takes packets of up to 1 MB.
    pub fn new() -> Self {
        let plant = Self {
            daemon: None,
            broker: None,
            mqtt_port: free_port(),
            http_port: free_port(),
            workshop: Workshop::new(),
        };
        plant.configure_broker("allow_anonymous true");
        plant.configure("", Workshop::PART);
        plant
    }

    pub fn running(mqtt: &str, parts: &str) -> Self {
        let mut plant = Self::new();
        plant.configure(mqtt, parts);
        plant.start_broker();
        plant.start_daemon();
        plant
    }

    pub fn configure_broker(&self, more: &str) {
        // Started by root it would change to a user who cannot read this folder; for others the line has no effect.
        let usual = "user root\npersistence true\nmax_queued_messages 0\nmax_packet_size 1000000\nset_tcp_nodelay true";
        self.write("mosquitto.conf", format!("{usual}\nlistener {} 127.0.0.1\n{more}\n", self.mqtt_port));
    }

    /// `rest` begins within `[http]`.
    pub fn configure(&self, mqtt: &str, rest: &str) {
        let url = if mqtt.contains("url =") || mqtt.contains("embedded") {
            String::new()
        } else {
            format!("url = \"mqtt://127.0.0.1:{}\"", self.mqtt_port)
        };
        self.write(
            "formwatch.toml",
            format!("[mqtt]\n{url}\n{mqtt}\n[http]\nlisten = \"127.0.0.1:{}\"\n{rest}", self.http_port),
        );
    }

    pub fn start_broker(&mut self) {
        let mut command = self.program("mosquitto", "-c mosquitto.conf");
        command.env("PATH", format!("{}:/usr/sbin", std::env::var("PATH").unwrap()));
        self.broker = Some(Running::start(&mut command, &self.path("broker.log")));
        wait_for("the broker", || TcpStream::connect(("127.0.0.1", self.mqtt_port)).ok());
    }

    pub fn start_daemon(&mut self) {
        self.start_daemon_after("true");
        self.await_readiness("ready");
    }

    /// `prelude` is a shell command that sets limits or variables.
    pub fn start_daemon_after(&mut self, prelude: &str) {
        self.daemon = None;
        let mut command = self.program("sh", "-c");
        command.args([&format!("{prelude} && exec \"$0\" run --log-format json"), BINARY]);
        self.daemon = Some(Running::start(&mut command, &self.path("daemon.log")));
    }

    /// Sends SIGHUP, and returns the log's line on how that went.
    pub fn reload(&self) -> String {
        let outcomes = || {
            Vec::from_iter(self.text("daemon.log").lines().filter(|line| line.contains("reloaded")).map(str::to_owned))
        };
        let before = outcomes().len();
        self.daemon.as_ref().unwrap().signal("HUP");
        wait_for("the reload", || outcomes().get(before).cloned())
    }

    /// Until `/readyz` holds these words.
    pub fn await_readiness(&mut self, words: &str) -> u16 {
        wait_for(words, || {
            assert!(self.daemon.as_mut().unwrap().0.try_wait().unwrap().is_none(), "{}", self.text("daemon.log"));
            self.request("/readyz", &[], None).filter(|(_, body)| body.contains(words)).map(|(status, _)| status)
        })
    }

    /// With a body, it is a POST. None if nothing answers.
    pub fn request(&self, path: &str, headers: &[(&str, &str)], body: Option<&Value>) -> Option<(u16, String)> {
        let agent = agent();
        let request = ureq::http::Request::builder().uri(format!("http://127.0.0.1:{}{path}", self.http_port));
        let request = headers.iter().fold(request, |request, (name, value)| request.header(*name, *value));
        let mut response = match body {
            Some(body) => agent
                .run(request.method("POST").header("content-type", "application/json").body(body.to_string()).unwrap()),
            None => agent.run(request.body(()).unwrap()),
        }
        .ok()?;
        Some((response.status().as_u16(), response.body_mut().with_config().read_to_string().ok()?))
    }

    #[track_caller]
    pub fn get_text(&self, path: &str) -> String {
        let (status, body) = self.request(path, &[], None).unwrap();
        assert_eq!(status, 200, "{path}: {body}");
        body
    }

    #[track_caller]
    pub fn get(&self, path: &str) -> Value {
        serde_json::from_str(&self.get_text(path)).unwrap()
    }

    #[track_caller]
    pub fn post(&self, path: &str, body: Value) -> Value {
        let (status, body) = self.request(path, &[], Some(&body)).unwrap();
        assert_eq!(status, 200, "{path}: {body}");
        serde_json::from_str(&body).unwrap()
    }

    /// The sum of the series whose lines begin so.
    #[track_caller]
    pub fn metric(&self, start: &str) -> f64 {
        let scrape = self.get_text("/metrics");
        let values = scrape
            .lines()
            .filter(|line| line.starts_with(start))
            .map(|line| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap());
        values.reduce(|sum, value| sum + value).unwrap_or_else(|| panic!("no {start} in {scrape}"))
    }

    /// By id, once it holds at least `count` scans and none is waiting.
    pub fn history(&self, count: usize) -> Vec<Value> {
        let scans = || self.get("/api/v1/scans?limit=1000")["scans"].as_array().cloned();
        wait_for("the scans", || {
            scans().filter(|scans| scans.len() >= count && self.metric("formwatch_backlog_scans") == 0.0)
        });
        let mut scans = scans().unwrap();
        scans.sort_by_key(|scan| scan["id"].as_i64());
        scans
    }

    /// The results that `formwatch send` gets.
    #[track_caller]
    pub fn send(&self, files: &[String], flags: &str) -> Vec<Value> {
        self.json(&format!("send {} --timeout 170 {flags}", files.join(" ")))["scans"].as_array().unwrap().clone()
    }

    pub fn client(&self) -> (Client, rumqttc::Connection) {
        let mut options = MqttOptions::new(format!("scanner-{}", free_port()), "127.0.0.1", self.mqtt_port);
        options.set_max_packet_size(1 << 28, 1 << 28);
        let (client, mut connection) = Client::new(options, 32);
        let mut network = rumqttc::NetworkOptions::new();
        network.set_tcp_nodelay(true);
        connection.eventloop.set_network_options(network);
        (client, connection)
    }

    /// Returns once the broker has them all.
    pub fn publish_all(&self, messages: impl IntoIterator<Item = (String, Vec<u8>)>, retain: bool) {
        let (client, mut connection) = self.client();
        for (topic, payload) in messages {
            client.publish(topic, QoS::AtLeastOnce, retain, payload).unwrap();
            connection.iter().map(Result::unwrap).find(|event| matches!(event, Event::Incoming(Packet::PubAck(_))));
        }
    }

    pub fn publish(&self, topic: &str, payload: impl AsRef<[u8]>) {
        self.publish_all([(topic.to_owned(), payload.as_ref().to_vec())], false);
    }
}
