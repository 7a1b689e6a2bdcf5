//! A progress bar on standard error, if that is a terminal.

use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressFinish, ProgressStyle};

use crate::surface::Progress;

/// Work that is done within this time shows no bar.
const PATIENCE: Duration = Duration::from_millis(300);

pub struct Bar {
    bar: ProgressBar,
    started: Instant,
}

impl Bar {
    pub fn new() -> Self {
        let style = ProgressStyle::with_template("{msg:22} {wide_bar} {percent:>3}% {elapsed}");
        let bar = ProgressBar::hidden().with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()));
        Self { bar: bar.with_finish(ProgressFinish::AndClear), started: Instant::now() }
    }
}

impl Progress for Bar {
    fn stage(&self, name: &'static str, steps: usize) {
        tracing::debug!("{:.3} s: {name}", self.started.elapsed().as_secs_f64());
        self.bar.set_message(name);
        self.bar.set_length(steps as u64);
        self.bar.set_position(0);
        self.advance(0);
    }

    fn advance(&self, steps: usize) {
        if self.started.elapsed() > PATIENCE
            && self.bar.is_hidden()
            && std::io::IsTerminal::is_terminal(&std::io::stderr())
        {
            self.bar.set_draw_target(ProgressDrawTarget::stderr());
        }
        self.bar.inc(steps as u64);
    }
}
