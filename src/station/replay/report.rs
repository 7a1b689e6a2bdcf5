//! What a replay found. The field names here are public: `formwatch replay --json` prints them.

use serde::{Deserialize, Serialize};

use crate::inspect::Conformance;
use crate::spc::Control;
use crate::store::{ReplayId, ScanId, ScanResult, Status, Time};

/// A damaged disk could give one for every scan.
const MOST_NOTES: usize = 200;

#[derive(Default, Serialize)]
pub struct Report {
    #[serde(flatten)]
    pub tally: Tally,
    /// The pieces whose verdicts change, by scan.
    pub changes: Vec<Change>,
    /// Null in a trial.
    pub applied: Option<Applied>,
    /// The scans of streams that cannot be replayed, until they are counted at the end.
    #[serde(skip)]
    pub(super) passed_over_whole: Vec<Verdicts>,
}

#[derive(Serialize)]
pub struct Applied {
    pub replay: ReplayId,
    /// It went on from where an earlier run was stopped. The counts are of both.
    pub resumed: bool,
}

/// Stored as JSON while a replay is applied, so a new field needs a default.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Tally {
    pub scans: usize,
    pub before: Counts,
    pub after: Counts,
    pub rejected_before: usize,
    pub rejected_after: usize,
    /// What the scans were judged again from.
    pub from_maps: usize,
    pub from_files: usize,
    /// Their files are gone, and measuring them today might have given other maps.
    pub from_older_maps: usize,
    /// These have no file and no map that the settings can use. They keep their results, as do those `passed_over`.
    pub neither: usize,
    pub passed_over: usize,
    /// The results that differ in any way, if only in a number.
    pub new_results: usize,
    pub notes: Vec<String>,
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Counts {
    pub pass: usize,
    pub fail: usize,
    pub undecided: usize,
    pub out_of_control: usize,
}

/// What a stored scan is judged again from.
#[derive(Clone, Copy)]
pub(super) enum Basis {
    Map,
    File,
    /// Its file is needed and gone.
    OlderMap,
}

/// What people act on.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Verdicts {
    pub status: Status,
    pub conformance: Option<Conformance>,
    pub control: Option<Control>,
}

#[derive(Serialize, Deserialize)]
pub struct Change {
    pub scan_id: ScanId,
    pub part: String,
    pub station: String,
    pub serial: String,
    pub scanned_at: Time,
    pub before: Verdicts,
    pub after: Verdicts,
    /// The new result's reason, first remark or first signal.
    pub remark: String,
}

impl Verdicts {
    pub(super) fn of(result: &ScanResult) -> Self {
        Self { status: result.status, conformance: result.conformance(), control: result.control }
    }
}

impl Counts {
    fn add(&mut self, verdicts: Verdicts) {
        self.pass += usize::from(verdicts.conformance == Some(Conformance::Pass));
        self.fail += usize::from(verdicts.conformance == Some(Conformance::Fail));
        self.undecided += usize::from(verdicts.conformance == Some(Conformance::Undecided));
        self.out_of_control += usize::from(verdicts.control == Some(Control::OutOfControl));
    }
}

impl Tally {
    pub(super) fn count(&mut self, before: Verdicts, after: Verdicts) {
        self.scans += 1;
        self.before.add(before);
        self.after.add(after);
        self.rejected_before += usize::from(before.status == Status::Rejected);
        self.rejected_after += usize::from(after.status == Status::Rejected);
    }

    pub(super) fn count_basis(&mut self, basis: Basis) {
        *match basis {
            Basis::Map => &mut self.from_maps,
            Basis::File => &mut self.from_files,
            Basis::OlderMap => &mut self.from_older_maps,
        } += 1;
    }

    pub(super) fn pass_over(&mut self, why: Option<String>) {
        self.passed_over += 1;
        why.into_iter().for_each(|why| self.note(why));
    }

    /// A note that it has already is not added again.
    pub(super) fn note(&mut self, note: String) {
        if self.notes.len() < MOST_NOTES && !self.notes.contains(&note) {
            self.notes.push(note);
        }
    }
}

impl Change {
    /// None if the verdicts are the same.
    pub(super) fn between(scan_id: ScanId, old: &ScanResult, new: &ScanResult) -> Option<Self> {
        let before = Verdicts::of(old);
        let after = Verdicts::of(new);
        (before != after).then(|| Self {
            scan_id,
            part: new.part.clone().unwrap_or_default(),
            station: new.station.clone().unwrap_or_default(),
            serial: new.serial.clone(),
            scanned_at: new.scanned_at,
            before,
            after,
            remark: new.remark().to_owned(),
        })
    }
}
