use std::collections::BTreeSet;
use std::fs::File;
use std::net::TcpListener;
use std::path::Path;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::Mutex;
use std::time::{Duration, Instant};

/// Never the same one twice, since a server that is restarted leaves its port free for a moment. It lies below the
/// ports that the system gives to clients, for the same reason.
pub fn free_port() -> u16 {
    static GIVEN: Mutex<BTreeSet<u16>> = Mutex::new(BTreeSet::new());
    let (mut given, first) = (GIVEN.lock().unwrap(), std::process::id() * 97);
    let mut ports = (first..first + 20_000).map(|step| 10_000 + (step % 20_000) as u16);
    ports.find(|port| given.insert(*port) && TcpListener::bind(("127.0.0.1", *port)).is_ok()).unwrap()
}

/// The limit only ends a test that would hang.
#[track_caller]
pub fn wait_for<T>(what: &str, mut found: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + Duration::from_secs(180);
    loop {
        match found() {
            Some(value) => return value,
            None => assert!(Instant::now() < deadline, "waited in vain for {what}"),
        }
        std::thread::sleep(Duration::from_millis(10));
    }
}

/// All that a command prints, which must succeed.
#[track_caller]
pub fn succeed(command: &mut Command) -> String {
    let output = command.output().unwrap_or_else(|error| panic!("{command:?}: {error}; scripts/check installs it"));
    let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    assert!(output.status.success(), "{command:?}: {text}");
    text
}

/// A process that is killed when dropped.
pub struct Running(pub Child);

impl Running {
    pub fn start(command: &mut Command, log: &Path) -> Self {
        let log = File::options().create(true).append(true).open(log).unwrap();
        let child = command.stdin(Stdio::null()).stdout(log.try_clone().unwrap()).stderr(log).spawn();
        Self(child.unwrap_or_else(|error| panic!("{command:?} cannot start ({error}); scripts/check installs it")))
    }

    pub fn signal(&self, name: &str) {
        assert!(
            Command::new("sh").args(["-c", "kill -$0 $1", name, &self.0.id().to_string()]).status().unwrap().success()
        );
    }

    pub fn terminate(mut self) -> ExitStatus {
        self.signal("TERM");
        self.0.wait().unwrap()
    }

    /// The most that it has held in memory, in bytes.
    pub fn peak_memory(&self) -> f64 {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.0.id())).unwrap();
        let line = status.lines().find(|line| line.starts_with("VmHWM")).unwrap();
        1024.0 * line.split_whitespace().nth(1).unwrap().parse::<f64>().unwrap()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}
