//! Takes up a changed config's parts and retention while scans go on.

use std::sync::Arc;

use anyhow::Result;

use super::Daemon;
use crate::config::Config;
use crate::station::Parts;

impl Daemon {
    /// Everything changes or nothing does. Scans in hand finish under the settings that they began with.
    pub async fn reload(self: &Arc<Self>, read: impl FnOnce() -> Result<Config> + Send + 'static) {
        // The first load must not finish after this one, and undo it.
        let _ = self.parts.subscribe().wait_for(Option::is_some).await;
        let reloaded = self.blocking(|daemon| {
            let config = read()?;
            daemon.load_parts(&config)?;
            daemon.retention.send_replace(config.retention);
            Ok(daemon.config.changes_that_need_a_restart(&config))
        });
        let reloaded = reloaded.await.map_err(|error| format!("{error:#}"));
        self.reload_failure.send_replace(reloaded.as_ref().err().cloned());
        match reloaded {
            Ok(left) if left.is_empty() => tracing::info!("config reloaded"),
            Ok(left) => {
                tracing::warn!(unchanged = left.join(", "), "config reloaded, but some settings need a restart")
            }
            Err(why) => tracing::error!(why, "the config is not reloaded, and the old one still runs"),
        }
    }

    /// Why the last reload failed, if it did.
    pub(super) fn reload_failure(&self) -> Option<String> {
        self.reload_failure.borrow().clone()
    }

    pub(super) fn load_parts(&self, config: &Config) -> Result<()> {
        let parts = Parts::load(&config.parts, &self.store)?;
        self.parts.send_replace(Some(Arc::new(parts)));
        self.wake_pipeline();
        Ok(())
    }
}
