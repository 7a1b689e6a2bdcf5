use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail};

use super::Passed;
use super::output::{brief, say};
use super::run::{block_on, stop_signal};
use super::send::{Answer, CHUNK_SIZE, Courier};
use crate::config::{Config, ScanName};
use crate::daemon::mqtt::Endpoint;
use crate::daemon::{Daemon, Embedded};
use crate::formats::write_stl;
use crate::sim::{self, Fault, FaultKind, Line, Process, shapes};
use crate::spc::Control;
use crate::store::{ScanResult, Store};
use crate::web;

const CONFIG: &str = "[parts.panel]\nnominal = \"panel.stl\"\ntolerance_mm = [-0.5, 0.5]\nalarm_clears_after = 100\n";
/// By this many of its standard deviations a part.
const DRIFT: f64 = 0.15;
const LONGEST_DRIFT: u32 = 40;
/// The height of a bead of weld spatter in mm: four times the tolerance.
const SPATTER_HEIGHT: f64 = 2.0;
/// About a third of a camera's or a laser's rays meet the panel, so it gets as many points as from the even scanner.
const RAYS: usize = 60_000;

#[derive(clap::Args)]
pub struct Arguments {
    /// Serve on this address [default: 127.0.0.1:8470, or a free port if that is busy]
    #[arg(long, value_name = "ADDRESS")]
    listen: Option<SocketAddr>,
    /// The embedded broker's address [default: 127.0.0.1:1883, or a free port if that is busy]
    #[arg(long, value_name = "ADDRESS")]
    broker_listen: Option<SocketAddr>,
    /// Milliseconds between parts, once the baseline is learned
    #[arg(long, value_name = "MS", default_value_t = 500)]
    pause: u64,
    /// What looks at the pieces
    #[arg(long, default_value = "even")]
    scanner: sim::Scanner,
    /// Stop after the last part, without waiting for Ctrl-C
    #[arg(long)]
    exit: bool,
}

/// The `given` address; or else the usual one, and a free port if that is busy.
async fn bind<T>(
    given: Option<SocketAddr>,
    usual: SocketAddr,
    bind: impl AsyncFn(SocketAddr) -> Result<T>,
) -> Result<T> {
    anyhow::ensure!(given.is_none_or(|address| address.ip().is_loopback()), "the demo listens on loopback only");
    match bind(given.unwrap_or(usual)).await {
        Err(_) if given.is_none() => bind(SocketAddr::new(usual.ip(), 0)).await,
        bound => bound,
    }
}

pub fn run(arguments: Arguments) -> Result<Passed> {
    let folder =
        tempfile::Builder::new().prefix("formwatch-demo-").tempdir().context("cannot make a temporary folder")?;
    let (mesh, config_path) = (shapes::panel(), folder.path().join("formwatch.toml"));
    std::fs::write(folder.path().join("panel.stl"), write_stl(&mesh))?;
    block_on(async {
        let (stop, usual) = (stop_signal()?, Config::default());
        let listener = bind(arguments.listen, usual.http.listen, web::listen).await?;
        let embedded = bind(arguments.broker_listen, usual.mqtt.embedded_listen, Embedded::start).await?;
        let (http, broker) = (listener.local_addr()?, embedded.address()?);
        std::fs::write(
            &config_path,
            format!("[mqtt]\nurl = \"mqtt://{broker}\"\n\n[http]\nlisten = \"{http}\"\n\n{CONFIG}"),
        )?;
        let config = Config::load(&config_path)?;
        let store = Store::open(&config.data_dir)?;
        let (daemon, events) = Daemon::open(config, store)?;
        say(&format!(
            "A simulated line presses panels and scans each with {} mm of noise.\n  web      http://{http}/\n  metrics  http://{http}/metrics\n  \
             broker   mqtt://{broker}\n  config   {} (removed with its data when the demo stops)",
            Process::default().noise_sd,
            config_path.display()
        ))?;
        let courier = Courier::new(
            Endpoint::new(&daemon.config.mqtt)?,
            daemon.config.mqtt.topics()?,
            CHUNK_SIZE as usize,
            Duration::from_secs(30),
        );
        let mut station = Station {
            line: Arc::new(Line::new(&mesh, process(arguments.scanner), 1)),
            courier,
            piece: 0,
            pause: Duration::ZERO,
        };
        let mut outcome = Ok(());
        let until_done = async {
            tokio::select! {
                () = stop => {}
                told = station.tell_story(&daemon, &arguments) => outcome = told,
            }
        };
        tokio::select! {
            ended = web::serve(listener, daemon.clone()) => ended?,
            ended = daemon.run(events, Some(embedded), until_done) => ended?,
        }
        outcome
    })?;
    Ok(true)
}

fn process(scanner: sim::Scanner) -> Process {
    match scanner {
        sim::Scanner::Even => Process::default(),
        _ => Process { scanner, points: RAYS, ..Process::default() },
    }
}

struct Station {
    line: Arc<Line>,
    courier: Courier,
    piece: u64,
    pause: Duration,
}

impl Station {
    async fn scan(&mut self, fault: Fault) -> Result<ScanResult> {
        let line = self.line.clone();
        let piece = self.piece + 1;
        self.deliver(tokio::task::spawn_blocking(move || line.scan_file(piece, &fault)).await?).await
    }

    /// Sends the next piece's scan, and prints its result.
    async fn deliver(&mut self, bytes: Vec<u8>) -> Result<ScanResult> {
        self.piece += 1;
        let piece = self.piece;
        let name = ScanName { part: "panel".to_owned(), station: "line-1".to_owned(), serial: format!("P-{piece:04}") };
        let tags = [("batch".to_owned(), format!("B{}", 1 + piece / 25))];
        let Answer::Result(result) = self.courier.deliver(&name, bytes.into(), &tags).await else {
            bail!("the demo's scan was taken for one of several views");
        };
        say(&brief(&result))?;
        tokio::time::sleep(self.pause).await;
        Ok(*result)
    }

    async fn good_parts(&mut self, count: usize) -> Result<()> {
        for _ in 0..count {
            self.scan(Fault::default()).await?;
        }
        Ok(())
    }

    async fn dent(&mut self, depth: f64, sd: f64, remark: &str) -> Result<()> {
        let mark = self.line.mark(self.piece + 1, -depth, sd, 0.0);
        say(&format!(
            "\nInjected: a dent {depth} mm deep at ({:.1}, {:.1}, {:.1}), {remark}.",
            mark.centre.x, mark.centre.y, mark.centre.z
        ))?;
        self.scan(Fault { mark: Some(mark), ..Fault::default() }).await?;
        self.good_parts(4).await
    }

    async fn spatter(&mut self) -> Result<()> {
        let line = self.line.clone();
        let piece = self.piece + 1;
        let make = move || line.scan_faulty(piece, &Fault::default(), FaultKind::Spatter, Some(SPATTER_HEIGHT));
        let made = tokio::task::spawn_blocking(make).await??;
        let at = made.fault.bounds.centre();
        say(&format!(
            "\nInjected: weld spatter {SPATTER_HEIGHT} mm high at ({:.1}, {:.1}, {:.1}), which is extra material.",
            at.x, at.y, at.z
        ))?;
        self.deliver(made.scan.file()).await?;
        self.good_parts(4).await
    }

    async fn tell_story(&mut self, daemon: &Daemon, arguments: &Arguments) -> Result<()> {
        while !daemon.health.reasons().is_empty() {
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
        say("\nThe first 50 parts make the baseline.")?;
        while self.scan(Fault::default()).await?.control == Some(Control::Learning) {}
        self.pause = Duration::from_millis(arguments.pause);
        self.good_parts(5).await?;
        self.dent(0.06, 1.5, "three times the noise and well within tolerance").await?;
        self.dent(0.9, 3.0, "outside the tolerance of 0.5 mm").await?;
        self.spatter().await?;
        say(&format!(
            "\nInjected: a drift. From the next part on, the springback grows by {DRIFT} of its standard deviation a part."
        ))?;
        for step in 1..=LONGEST_DRIFT {
            if !self.scan(Fault { springback: DRIFT * f64::from(step), ..Fault::default() }).await?.signals.is_empty() {
                break;
            }
        }
        say("\nThe line has stopped.")?;
        if !arguments.exit {
            say("Its history and alarms stay at the addresses above until you press Ctrl-C.")?;
            std::future::pending::<()>().await;
        }
        Ok(())
    }
}
