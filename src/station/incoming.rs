//! A file that has arrived, and all that can be known of it without the history.

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, OnceLock};

use anyhow::Result;

use super::{Part, Parts, scan_time, views};
use crate::config::{VIEW_TAG, check_name, check_tags};
use crate::formats::text::quoted;
use crate::formats::{Contents, Labels, SET_CODE_PAGE};
use crate::inspect::{Inspector, Measurement, Rejection};
use crate::store::{Arrival, Db, Files, ScanResult, Store, Time, ViewArrival, ViewFile};

const BUG: &str = "formwatch failed while measuring it, which is a bug; scan the piece again, and report the file";

#[derive(Clone, Copy, PartialEq)]
pub enum Source {
    Live,
    /// An old scan: it is charted, but opens no alarm and moves no metric.
    Import {
        /// Its time, unless the file states one.
        written_at: Time,
    },
}

/// One scan on its way.
pub struct Incoming {
    pub arrival: Arrival,
    pub source: Source,
    /// A reload must not come between measuring a scan and charting it, so it keeps those that it began with.
    pub parts: Arc<Parts>,
    /// It has killed the process too often, and is never to be tried again.
    pub(super) is_rejected_for_good: bool,
    outcome: OnceLock<Outcome>,
}

/// What measuring a file gave.
pub struct Outcome {
    pub scanned_at: Option<Time>,
    pub tags: BTreeMap<String, String>,
    /// Empty for a single scan.
    pub view_files: Vec<ViewFile>,
    pub measured: Result<Measurement, Rejection>,
}

/// One view's file, ready to be read.
pub struct ViewInput {
    pub arrival: ViewArrival,
    /// Or why they cannot be had.
    pub bytes: Result<Vec<u8>, String>,
}

impl Source {
    /// A live scan stays in the spool until its receipt is queued, and that transaction waits for the disk.
    pub(super) fn write<T>(self, store: &Store, work: impl FnOnce(&Db) -> Result<T>) -> Result<T> {
        if self == Self::Live { store.write_lightly(work) } else { store.write(work) }
    }
}

impl Incoming {
    pub fn new(arrival: Arrival, source: Source, parts: Arc<Parts>) -> Self {
        Self { arrival, source, parts, is_rejected_for_good: false, outcome: OnceLock::new() }
    }

    /// It is rejected unread, now and whenever it is sent again.
    pub fn rejected_for_good(self, reason: String) -> Self {
        Self { is_rejected_for_good: true, outcome: Outcome::rejected(reason).into(), ..self }
    }

    /// The work is done once. So callers can measure several scans side by side, and then record them in order.
    pub fn measure(&self, files: &Files) -> &Outcome {
        let properties = &self.arrival.properties;
        self.outcome.get_or_init(|| {
            self.read_and_measure(files).unwrap_or_else(|reason| {
                let mut outcome = Outcome::rejected(reason);
                // It is rejected already, so a fault in its labels adds nothing.
                let _ = outcome.label(Labels::default(), properties);
                outcome
            })
        })
    }

    /// An error says why it is rejected unread.
    fn read_and_measure(&self, files: &Files) -> Result<Outcome, String> {
        let Arrival { views, properties, .. } = &self.arrival;
        if !views.is_empty() {
            let input = |view: &ViewArrival| ViewInput { arrival: view.clone(), bytes: spooled(files, &view.digest) };
            return Ok(Outcome::of_views(&part_of(&self.parts, &self.arrival)?.inspector, views.iter().map(input)));
        }
        let (part, bytes) = open(&self.parts, &self.arrival, files)?;
        if part.settings.has_views() {
            views::view_of(&part.inspector, properties, &bytes)?;
            return Err("it is one view, and was not gathered with the others; send it again".to_owned());
        }
        Ok(Outcome::of(&part.inspector, bytes, properties))
    }

    /// Which view it is, if it is one that has yet to meet the others of its piece.
    pub fn view(&self, files: &Files) -> Option<String> {
        let is_alone = self.arrival.views.is_empty();
        let part = part_of(&self.parts, &self.arrival).ok().filter(|part| part.settings.has_views() && is_alone)?;
        let bytes = spooled(files, &self.arrival.digest).ok()?;
        catch_unwind(AssertUnwindSafe(|| views::view_of(&part.inspector, &self.arrival.properties, &bytes))).ok()?.ok()
    }

    /// Which scan it is, with no outcome yet.
    pub(super) fn named(&self, outcome: &Outcome) -> ScanResult {
        let Arrival { name, digest, received_at, views, .. } = &self.arrival;
        let unstated_time = if let Source::Import { written_at } = self.source { written_at } else { *received_at };
        let scanned_at = outcome.scanned_at.unwrap_or(unstated_time);
        ScanResult {
            time_warning: scan_time::warning(scanned_at, *received_at, self.source),
            part: Some(name.part.clone()),
            station: Some(name.station.clone()),
            received_at: Some(*received_at),
            tags: outcome.tags.clone(),
            view_files: if outcome.view_files.is_empty() {
                views.iter().map(unread).collect()
            } else {
                outcome.view_files.clone()
            },
            ..ScanResult::blank(&name.serial, digest, scanned_at)
        }
    }
}

fn unread(view: &ViewArrival) -> ViewFile {
    ViewFile { name: view.name.clone(), digest: view.digest.clone(), tags: BTreeMap::new() }
}

fn rejecting_on_panic(measure: impl FnOnce() -> Result<Measurement, Rejection>) -> Result<Measurement, Rejection> {
    catch_unwind(AssertUnwindSafe(measure)).unwrap_or_else(|_| Err(Rejection(BUG.to_owned())))
}

impl Outcome {
    fn rejected(reason: String) -> Self {
        Self { scanned_at: None, tags: BTreeMap::new(), view_files: Vec::new(), measured: Err(Rejection(reason)) }
    }

    /// Reads and measures a file. `properties` override the labels within it.
    pub fn of(inspector: &Inspector, bytes: Vec<u8>, properties: &[(String, String)]) -> Self {
        let mut outcome = Self::rejected(String::new());
        outcome.measured =
            rejecting_on_panic(|| inspector.measure_contents(outcome.read(inspector, None, bytes, properties)?));
        outcome
    }

    /// Reads and measures the views of one piece.
    pub fn of_views(inspector: &Inspector, views: impl Iterator<Item = ViewInput>) -> Self {
        let mut piece = Self::rejected(String::new());
        piece.measured = rejecting_on_panic(|| {
            let mut files = Vec::new();
            for ViewInput { arrival, bytes } in views {
                let name = &arrival.name;
                let mut own = Self::rejected(String::new());
                let file = bytes
                    .map_err(Rejection)
                    .and_then(|bytes| own.read(inspector, Some(name), bytes, &arrival.properties));
                files.push(
                    file.map(|file| (name.clone(), file)).map_err(|why| Rejection(format!("view {name}: {why}"))),
                );
                own.tags.remove(VIEW_TAG);
                piece.scanned_at = piece.scanned_at.into_iter().chain(own.scanned_at).min();
                piece.view_files.push(ViewFile { tags: own.tags, ..unread(&arrival) });
            }
            piece.take_agreed_tags();
            check_tags(&piece.tags).map_err(Rejection)?;
            inspector.measure_views(files.into_iter().collect::<Result<_, _>>()?)
        });
        piece
    }

    /// Moves to the piece each tag to which no view gives another value.
    fn take_agreed_tags(&mut self) {
        let views = &self.view_files;
        let is_agreed = |(name, value): &(&String, &String)| {
            views.iter().all(|view| view.tags.get(*name).is_none_or(|other| other == *value))
        };
        let agreed = views.iter().flat_map(|view| &view.tags).filter(is_agreed);
        self.tags = agreed.map(|(name, value)| (name.clone(), value.clone())).collect();
        self.view_files.iter_mut().for_each(|view| view.tags.retain(|name, _| !self.tags.contains_key(name)));
    }

    /// Takes the file's labels, and returns the rest.
    fn read(
        &mut self,
        inspector: &Inspector,
        view: Option<&str>,
        bytes: Vec<u8>,
        properties: &[(String, String)],
    ) -> Result<Contents, Rejection> {
        let mut contents = inspector.read_view(&{ bytes }, view);
        let labels = contents.as_mut().map(|contents| std::mem::take(&mut contents.labels));
        self.label(labels.unwrap_or_default(), properties).map_err(Rejection)?;
        contents
    }

    fn label(&mut self, labels: Labels, properties: &[(String, String)]) -> Result<(), String> {
        let is_overridden = |tag: &&String| properties.iter().any(|(name, _)| name == *tag);
        if let Some(tag) = labels.doubtful_tags.iter().find(|tag| !is_overridden(tag)) {
            return Err(format!(
                "its tag {} is not in UTF-8, and could be read in several ways; {SET_CODE_PAGE}",
                quoted(tag)
            ));
        }
        let mut tags = labels.tags;
        tags.extend(properties.iter().cloned());
        tags.remove("serial");
        let scanned_at = tags.remove("scanned_at").or(labels.scanned_at);
        check_tags(&tags)?;
        self.tags = tags;
        self.scanned_at = scanned_at
            .map(|text| Time::exact(&text).map_err(|fault| format!("its scanned_at is wrong: {fault}")))
            .transpose()?;
        Ok(())
    }
}

/// An arrival's part, or why it is rejected unread.
fn part_of<'a>(parts: &'a Parts, arrival: &Arrival) -> Result<&'a Part, String> {
    arrival.refusal.clone().map_or(Ok(()), Err)?;
    let part = parts.get(&arrival.name.part).map_err(|refusal| refusal.to_string())?;
    check_name("station", &arrival.name.station)?;
    check_name("serial", &arrival.name.serial)?;
    Ok(part)
}

/// A spooled file and its part, or why it is rejected unread.
pub(super) fn open<'a>(parts: &'a Parts, arrival: &Arrival, files: &Files) -> Result<(&'a Part, Vec<u8>), String> {
    Ok((part_of(parts, arrival)?, spooled(files, &arrival.digest)?))
}

/// The bytes that came, or why they cannot be had. Sending the file again writes it anew.
fn spooled(files: &Files, digest: &str) -> Result<Vec<u8>, String> {
    const REMEDY: &str = "check the disk, and send it again";
    let bytes = files.read_intact(digest).map_err(|error| format!("{error}; {REMEDY}"))?;
    bytes.ok_or_else(|| format!("its file is gone or damaged since it was stored; {REMEDY}"))
}
