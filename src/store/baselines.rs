//! Baselines, the scans that they came from, and where each station stands.

use anyhow::{Context, Result};
use rusqlite::params;
use serde::Serialize;

use super::alarms::LONGEST_NOTE;
use super::{BaselineId, Db, Refusal, RevisionId, ScanId, StationId, Time, blobs};
use crate::spc::{Baseline, Learned, Memory};

/// Why a baseline was made, and by whom if by a person.
#[derive(Clone, Debug, Default)]
pub struct Origin {
    pub reason: String,
    pub by: Option<String>,
}

impl Origin {
    pub fn by_person(who: String, reason: String) -> Result<Self> {
        for (name, text) in [("who", &who), ("reason", &reason)] {
            if text.trim().is_empty() || text.len() > LONGEST_NOTE {
                return Err(
                    Refusal::Invalid(format!("{name}: it must hold some text, up to {LONGEST_NOTE} bytes")).into()
                );
            }
        }
        Ok(Self { reason, by: Some(who) })
    }
}

/// One station on one revision.
pub struct Monitor {
    pub station_id: StationId,
    pub revision_id: RevisionId,
    /// None while it is learning.
    pub baseline_id: Option<BaselineId>,
    pub learning_after: ScanId,
    /// Of the baseline that it is learning.
    pub origin: Origin,
    pub memory: Memory,
}

/// A scan that was considered for a baseline.
#[derive(Clone, Debug)]
pub struct Member {
    pub scan_id: ScanId,
    /// Why it is not used; None if it is.
    pub left_out: Option<String>,
}

impl Member {
    pub fn used(members: &[Self]) -> Vec<ScanId> {
        members.iter().filter(|member| member.left_out.is_none()).map(|member| member.scan_id).collect()
    }
}

#[derive(Debug, Serialize, schemars::JsonSchema)]
pub struct LeftOut {
    pub scan_id: ScanId,
    pub reason: String,
}

#[derive(Debug, Serialize, schemars::JsonSchema)]
pub struct BaselineRecord {
    pub part: String,
    pub station: String,
    pub version: u32,
    pub revision: u32,
    /// Whether scans of its revision are judged by it.
    pub in_use: bool,
    pub created_at: Time,
    pub created_by: Option<String>,
    pub reason: String,
    pub parts_per_false_alarm: f64,
    pub warnings: Vec<String>,
    pub scans: Vec<ScanId>,
    pub left_out: Vec<LeftOut>,
}

impl Db<'_> {
    pub fn monitor(&self, station_id: StationId, revision_id: RevisionId) -> Result<Monitor> {
        let stored = self.first(
            "SELECT * FROM monitors WHERE station_id = ? AND revision_id = ?",
            (station_id, revision_id),
            |row| {
                Ok(Monitor {
                    baseline_id: row.get("baseline_id")?,
                    learning_after: row.get("learning_after")?,
                    origin: Origin { reason: row.get("learning_reason")?, by: row.get("learning_by")? },
                    memory: blobs::unpack(row.get_ref("memory")?.as_blob()?)?,
                    station_id,
                    revision_id,
                })
            },
        )?;
        let origin = Origin { reason: "the first scans of this revision".to_owned(), by: None };
        Ok(stored.unwrap_or(Monitor {
            station_id,
            revision_id,
            baseline_id: None,
            learning_after: ScanId::BEFORE_ALL,
            origin,
            memory: Memory::default(),
        }))
    }

    pub fn save_monitor(&self, monitor: &Monitor) -> Result<()> {
        let Monitor { station_id, revision_id, baseline_id, learning_after, origin, memory } = monitor;
        let values = params![
            station_id,
            revision_id,
            baseline_id,
            learning_after,
            origin.reason,
            origin.by,
            blobs::pack(memory)?
        ];
        self.run("INSERT OR REPLACE INTO monitors VALUES (?, ?, ?, ?, ?, ?, ?)", values).map(drop)
    }

    /// The scans that a station has had since it began learning, oldest first.
    pub fn learning_scans(&self, monitor: &Monitor, station: &str) -> Result<Vec<ScanId>> {
        let sql = "SELECT id FROM scans INDEXED BY scans_learning WHERE control = 'learning' AND revision_id = ? AND station = ? AND id > ? ORDER BY id";
        self.all(sql, params![monitor.revision_id, station, monitor.learning_after], |row| Ok(row.get(0)?))
    }

    /// Stores a baseline and puts it to use. `scans` are all that were considered, each with why it was left out.
    pub fn add_baseline(
        &self,
        monitor: &mut Monitor,
        learned: &Learned,
        origin: &Origin,
        scans: &[Member],
    ) -> Result<()> {
        let version =
            self.count("SELECT max(version) FROM baselines WHERE station_id = ?", [monitor.station_id])? as u32 + 1;
        let (budget, warnings) =
            (learned.baseline.settings.parts_per_false_alarm, serde_json::to_string(&learned.warnings)?);
        let id = self.insert(
            "INSERT INTO baselines VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
            params![
                monitor.station_id,
                monitor.revision_id,
                version,
                Time::now(),
                origin.by,
                origin.reason,
                budget,
                warnings,
                blobs::pack(&learned.baseline)?
            ],
        )?;
        for Member { scan_id, left_out } in scans {
            self.run("INSERT INTO baseline_scans VALUES (?, ?, ?)", params![id, scan_id, left_out])?;
        }
        (monitor.baseline_id, monitor.memory) = (Some(id), Memory::default());
        self.save_monitor(monitor)
    }

    pub fn baseline(&self, id: BaselineId) -> Result<Baseline> {
        blobs::unpack(
            &self
                .value::<Vec<u8>>("SELECT model FROM baselines WHERE id = ?", [id])?
                .context("a baseline is missing")?,
        )
    }

    /// A baseline's version, and when it was made.
    pub fn baseline_stamp(&self, id: BaselineId) -> Result<(u32, Time)> {
        self.first("SELECT version, created_at FROM baselines WHERE id = ?", [id], |row| {
            Ok((row.get(0)?, row.get(1)?))
        })?
        .context("a baseline is missing")
    }

    pub fn baseline_scans(&self, id: BaselineId) -> Result<Vec<Member>> {
        self.all("SELECT scan_id, left_out FROM baseline_scans WHERE baseline_id = ? ORDER BY scan_id", [id], |row| {
            Ok(Member { scan_id: row.get(0)?, left_out: row.get(1)? })
        })
    }

    pub fn baselines(&self, part: Option<&str>, station: Option<&str>) -> Result<Vec<BaselineRecord>> {
        let sql = "SELECT b.id, s.part, s.name, version, r.number, b.created_at, created_by, reason, parts_per_false_alarm, warnings,
                       EXISTS (SELECT 1 FROM monitors WHERE baseline_id = b.id) AS in_use
                   FROM baselines b JOIN stations s ON s.id = station_id JOIN revisions r ON r.id = revision_id
                   WHERE s.part = ifnull(?, s.part) AND s.name = ifnull(?, s.name) ORDER BY s.part, s.name, version";
        self.all(sql, [part, station], |row| {
            let scans = self.baseline_scans(row.get("id")?)?;
            Ok(BaselineRecord {
                part: row.get("part")?,
                station: row.get("name")?,
                version: row.get("version")?,
                revision: row.get("number")?,
                in_use: row.get("in_use")?,
                created_at: row.get("created_at")?,
                created_by: row.get("created_by")?,
                reason: row.get("reason")?,
                parts_per_false_alarm: row.get("parts_per_false_alarm")?,
                warnings: serde_json::from_str(&row.get::<_, String>("warnings")?)?,
                scans: Member::used(&scans),
                left_out: scans
                    .into_iter()
                    .filter_map(|member| Some(LeftOut { scan_id: member.scan_id, reason: member.left_out? }))
                    .collect(),
            })
        })
    }

    /// Keeps a scan out of new baselines. Frozen ones do not change.
    pub fn exclude(&self, scan_id: ScanId, origin: &Origin) -> Result<()> {
        self.result_json(scan_id)?;
        self.run(
            "INSERT OR REPLACE INTO exclusions VALUES (?, ?, ?, ?)",
            params![scan_id, origin.reason, origin.by, Time::now()],
        )
        .map(drop)
    }

    pub fn include(&self, scan_id: ScanId) -> Result<()> {
        match self.run("DELETE FROM exclusions WHERE scan_id = ?", [scan_id])? {
            0 => Err(Refusal::NotFound(format!("scan {scan_id} is not excluded")).into()),
            _ => Ok(()),
        }
    }

    pub fn exclusion(&self, scan_id: ScanId) -> Result<Option<Origin>> {
        self.first("SELECT reason, excluded_by FROM exclusions WHERE scan_id = ?", [scan_id], |row| {
            Ok(Origin { reason: row.get(0)?, by: row.get(1)? })
        })
    }
}
