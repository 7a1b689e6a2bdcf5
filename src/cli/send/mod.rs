mod courier;
mod folder;

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};

pub(super) use self::courier::{Answer, Courier};
use self::folder::Folder;
use super::import::files_of_views;
use super::options::modified;
use super::output::{brief, brief_fusion};
use super::run::{block_on, stop_signal};
use super::views::FileName;
use super::{Output, Passed};
use crate::config::{Address, Config, Protocol, ScanName, VIEW_TAG, check_name, check_tags, parse_tag};
use crate::daemon::mqtt::Endpoint;
use crate::formats::{self, Labels};
use crate::store::{Time, read_limited};

/// Under the 128 KiB that AWS IoT takes, the least of the common brokers. No version of MQTT tells of that limit.
pub(super) const CHUNK_SIZE: u32 = 120 << 10;
const POLL: Duration = Duration::from_millis(250);

#[derive(clap::Args)]
pub struct Arguments {
    /// Scan files, or folders of them. Each name gives a serial
    #[arg(required_unless_present = "watch")]
    files: Vec<PathBuf>,
    /// The files are probe points, to fuse with the scans of their serials
    #[arg(long, conflicts_with_all = ["tags", "scanned_at"])]
    probes: bool,
    /// Go on to send every file that appears in this folder, once it is whole
    #[arg(long, value_name = "DIR")]
    watch: Option<PathBuf>,
    /// A config whose [mqtt] table gives the broker, the login and the topics [default: formwatch.toml, if there is one]
    #[arg(long, short, value_name = "FILE", env = "FORMWATCH_CONFIG")]
    config: Option<PathBuf>,
    /// The broker [default: the config's, or mqtt://127.0.0.1:1883]
    #[arg(long)]
    url: Option<Address>,
    #[arg(long)]
    protocol: Option<Protocol>,
    /// May be left out if the config has one part
    #[arg(long)]
    part: Option<String>,
    /// [default: the config's default_station, or line-1]
    #[arg(long)]
    station: Option<String>,
    /// The part's views, as in front,left; files named as in S17_front.ply are then one piece [default: the config's]
    #[arg(long, value_name = "NAMES", value_delimiter = ',', conflicts_with = "probes")]
    views: Vec<String>,
    /// For one file, or one piece's views, in place of the name
    #[arg(long, conflicts_with = "watch")]
    serial: Option<String>,
    /// As in batch=B17; may be repeated
    #[arg(long = "tag", value_name = "NAME=VALUE", value_parser = parse_tag)]
    tags: Vec<(String, String)>,
    /// In RFC 3339 [default: when the file was written; over MQTT 3.1.1, when it arrives]
    #[arg(long, value_name = "TIME", value_parser = Time::exact, conflicts_with = "watch")]
    scanned_at: Option<Time>,
    /// The size of the pieces
    #[arg(long, value_name = "BYTES", default_value_t = CHUNK_SIZE, value_parser = clap::value_parser!(u32).range(1024..))]
    chunk_size: u32,
    /// Send again if no result has come after this long; the wait doubles each time
    #[arg(long, value_name = "SECONDS", default_value = "30", value_parser = seconds)]
    retry_after: Duration,
    /// Give up on a file after this long [default: never]
    #[arg(long, value_name = "SECONDS", value_parser = seconds, conflicts_with = "watch")]
    timeout: Option<Duration>,
    /// A watched file is whole once it has not changed for this long
    #[arg(long, value_name = "SECONDS", default_value = "2", value_parser = seconds)]
    settle: Duration,
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    text.parse()
        .ok()
        .filter(|seconds| (0.01..1e7).contains(seconds))
        .map(Duration::from_secs_f64)
        .ok_or("give a number of seconds above zero")
}

struct Sender {
    arguments: Arguments,
    courier: Courier,
    /// Its serial is empty.
    name: ScanName,
    output: Output,
}

impl Sender {
    fn new(mut arguments: Arguments, output: Output) -> Result<Self> {
        let path = arguments.config.as_deref().or(Some(Path::new("formwatch.toml")).filter(|path| path.exists()));
        let mut config = path.map_or(Ok(Config::default()), Config::load)?;
        config.mqtt.url = arguments.url.clone().or(config.mqtt.url);
        config.mqtt.protocol = arguments.protocol.unwrap_or(config.mqtt.protocol);
        config.mqtt.check()?;
        let only_part = config.part(None).ok().map(|(name, _)| name.to_owned());
        let part = arguments
            .part
            .clone()
            .or(config.mqtt.default_part.clone())
            .or(only_part)
            .context("say which part these scans are of with --part")?;
        let station = arguments.station.clone().or(config.mqtt.default_station.clone()).unwrap_or("line-1".to_owned());
        check_name("part", &part)
            .and(check_name("station", &station))
            .and(check_tags(&arguments.tags.iter().cloned().collect()))
            .map_err(anyhow::Error::msg)?;
        if arguments.views.is_empty() && !arguments.probes {
            arguments.views = config.parts.get(&part).map(|part| part.views.clone()).unwrap_or_default();
        }
        let courier = Courier::new(
            Endpoint::new(&config.mqtt)?,
            config.mqtt.topics()?,
            arguments.chunk_size as usize,
            arguments.retry_after,
        );
        Ok(Self { arguments, courier, name: ScanName { part, station, serial: String::new() }, output })
    }

    /// Returns the result, and whether it is a failure.
    async fn send(&mut self, path: &Path, mut bytes: Vec<u8>) -> Result<(Value, bool)> {
        let Arguments { serial, tags, scanned_at, timeout, probes, views, .. } = &self.arguments;
        let file = FileName::of(path, views);
        let name = ScanName { serial: serial.clone().unwrap_or(file.serial), ..self.name.clone() };
        check_name("serial", &name.serial)
            .map_err(anyhow::Error::msg)
            .with_context(|| format!("cannot send {}", path.display()))?;
        let timeout = timeout.unwrap_or(Duration::MAX);
        let late =
            || format!("{} has no result yet; check the broker and the daemon, and send it again", path.display());
        // An empty message may be taken to clear a retained one, and would then get no answer.
        if bytes.is_empty() {
            bytes = formats::write_envelope(&bytes, &Labels::default());
        }
        if *probes {
            let delivery = tokio::time::timeout(timeout, self.courier.deliver_probes(&name, bytes.into()));
            let result = delivery.await.ok().with_context(late)??;
            self.output.progress(&brief_fusion(&result))?;
            return Ok((json!(result), result.is_failure()));
        }
        // An envelope may state its own time, which the file's must not override.
        let time =
            scanned_at.or_else(|| (!formats::is_envelope(&bytes)).then(|| modified(path))).map(|time| time.to_string());
        // A view among the tags wins over that of the name.
        let mut properties =
            Vec::from_iter(file.view.map(|view| (VIEW_TAG.to_owned(), view)).into_iter().chain(tags.clone()));
        if self.courier.carries_properties() {
            properties.extend(
                [("serial".to_owned(), name.serial.clone())]
                    .into_iter()
                    .chain(time.map(|time| ("scanned_at".to_owned(), time))),
            );
        } else if !properties.is_empty() || scanned_at.is_some() {
            bytes = formats::write_envelope(
                &bytes,
                &Labels {
                    scanned_at: time,
                    tags: std::mem::take(&mut properties).into_iter().collect(),
                    ..Labels::default()
                },
            );
        }
        let delivery = tokio::time::timeout(timeout, self.courier.deliver(&name, bytes.into(), &properties));
        match delivery.await.ok().with_context(late)? {
            Answer::Result(result) => {
                self.output.progress(&brief(&result))?;
                Ok((result.to_json(), result.is_failure()))
            }
            Answer::Waiting(receipt) => {
                self.output.progress(&format!(
                    "{}  {}",
                    name.serial,
                    receipt["reason"].as_str().unwrap_or_default()
                ))?;
                Ok((receipt, false))
            }
        }
    }

    async fn watch(&mut self, mut folder: Folder) -> Result<()> {
        let mut last_fault = String::new();
        loop {
            match folder.next_whole() {
                Ok(Some(mut file)) => {
                    if let Err(error) = self.send(&file.path, std::mem::take(&mut file.bytes)).await {
                        tracing::error!("{error:#}");
                    }
                    folder.mark_sent(file);
                    continue;
                }
                Err(error) if last_fault != format!("{error:#}") => {
                    last_fault = format!("{error:#}");
                    tracing::warn!("{last_fault}; still watching");
                }
                _ => {}
            }
            tokio::time::sleep(POLL).await;
        }
    }
}

pub fn run(arguments: Arguments, output: Output) -> Result<Passed> {
    let (mut sender, mut results) = (Sender::new(arguments, output)?, Vec::new());
    let Arguments { files, views, watch, settle, .. } = &sender.arguments;
    let paths = files_of_views(files, views)?;
    let folder = watch.as_deref().map(|path| Folder::new(path, *settle, views)).transpose()?;
    let views = BTreeSet::from_iter(paths.iter().filter_map(|path| FileName::of(path, &sender.arguments.views).view));
    let is_one_piece = paths.len() == 1 || views.len() == paths.len();
    ensure!(
        sender.arguments.serial.is_none() || is_one_piece,
        "--serial names one piece, so give one file with it, or one for each view"
    );
    block_on(async {
        for path in &paths {
            results.push(sender.send(path, read_limited(path)?).await?);
        }
        let Some(folder) = folder else { return Ok(()) };
        tokio::select! {
            biased;
            () = stop_signal()? => Ok(()),
            ended = sender.watch(folder) => ended,
        }
    })?;
    if output.json {
        let kind = if sender.arguments.probes { "fusions" } else { "scans" };
        output.report(&json!({ kind: Vec::from_iter(results.iter().map(|(result, _)| result)) }), String::new)?;
    }
    Ok(!results.iter().any(|(_, failed)| *failed))
}
