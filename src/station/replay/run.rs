//! One run of a replay: whether it is applied, and how far it has come.

use std::sync::atomic::{AtomicUsize, Ordering};

use super::report::Report;
use super::selection::Selected;
use crate::store::{Origin, ReplayId, ReplayStamp, Time};
use crate::surface::Progress;

pub(super) struct Run<'a> {
    /// None in a trial.
    applied: Option<(ReplayId, &'a Origin)>,
    progress: &'a dyn Progress,
    scans: usize,
    done: AtomicUsize,
}

impl<'a> Run<'a> {
    pub fn new(applied: Option<(ReplayId, &'a Origin)>, scans: usize, progress: &'a dyn Progress) -> Self {
        Self { applied, progress, scans, done: AtomicUsize::new(0) }
    }

    pub fn replay_id(&self) -> Option<ReplayId> {
        self.applied.map(|(id, _)| id)
    }

    /// For the results that it replaces now.
    pub fn stamp(&self) -> Option<ReplayStamp> {
        let (id, Origin { reason, by }) = self.applied?;
        Some(ReplayStamp { id, at: Time::now(), by: by.clone(), reason: reason.clone() })
    }

    /// Learning and fusing show stages of their own in between.
    pub fn show_progress(&self) {
        self.progress.stage("judging again", self.scans);
        self.progress.advance(self.done.load(Ordering::Relaxed));
    }

    pub fn count_done(&self, scans: usize) {
        self.done.fetch_add(scans, Ordering::Relaxed);
        self.progress.advance(scans);
    }

    /// These keep their results.
    pub fn pass_over(&self, scans: &[Selected], why: String, report: &mut Report) {
        self.count_done(scans.len());
        report.passed_over_whole.extend(scans.iter().map(|scan| scan.verdicts));
        report.tally.note(why);
    }
}
