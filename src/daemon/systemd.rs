//! Tells systemd that the daemon is ready, how it is, and that its work moves on. Without systemd it does nothing.

use std::convert::Infallible;
use std::time::Duration;

use sd_notify::NotifyState;

use super::Daemon;

const LONGEST_TICK: Duration = Duration::from_secs(1);

fn notify(states: &[NotifyState]) {
    if let Err(error) = sd_notify::notify(states) {
        tracing::debug!(%error, "systemd cannot be notified");
    }
}

/// A line break would begin another message.
fn one_line(text: &str) -> String {
    text.replace(char::is_control, " ")
}

/// It is ready once the nominals are loaded. A lost broker or a full disk shows in the status, but neither holds up
/// the start nor stops the watchdog, since a restart would not mend it.
pub async fn supervise(daemon: &Daemon) -> Infallible {
    let tick = sd_notify::watchdog_enabled().map_or(LONGEST_TICK, |period| (period / 4).min(LONGEST_TICK));
    let (mut announced, mut oldest) = (false, None);
    loop {
        let before = std::mem::replace(&mut oldest, daemon.progress.oldest());
        let slow = oldest.filter(|_| oldest == before);
        let mut remarks = daemon.health.reasons();
        remarks.extend(daemon.reload_failure().map(|why| format!("the old config still runs, as {why}")));
        remarks.extend(slow.map(|step| step.to_string()));
        let status = if remarks.is_empty() { "ready".to_owned() } else { one_line(&remarks.join("; ")) };
        let mut states = vec![NotifyState::Status(&status)];
        states.extend(slow.is_none().then_some(NotifyState::Watchdog));
        if !announced && daemon.parts().is_some() {
            states.push(NotifyState::Ready);
            announced = true;
        }
        notify(&states);
        tokio::time::sleep(tick).await;
    }
}

/// Before the daemon can start.
pub fn waiting(why: &str) {
    notify(&[NotifyState::Status(&one_line(why))]);
}

pub fn stopping() {
    notify(&[NotifyState::Stopping]);
}
