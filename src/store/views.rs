//! The views of pieces: those that wait for the others, and those that a piece was made of.

use std::collections::BTreeMap;

use anyhow::Result;
use rusqlite::params;
use serde::{Deserialize, Serialize};

use super::damage::lossy_name;
use super::inbox::scan_name;
use super::{Arrival, Db, ScanId, Time};
use crate::config::ScanName;

/// In the column `piece`, for a view that waits.
const WAITING: &str = "";
const OF_PIECE: &str = "serial = ?1 AND station = ?2 AND part = ?3 AND piece = ?4";
/// Joins each row of `scans` to its views.
pub(super) const SCANS_WITH_VIEWS: &str =
    "scans CROSS JOIN views USING (serial, station, part) WHERE piece = scans.digest";

/// One view's file, as it came.
#[derive(Clone, Debug, PartialEq)]
pub struct ViewArrival {
    pub name: String,
    pub digest: String,
    pub received_at: Time,
    pub properties: Vec<(String, String)>,
}

/// One view's file, as a result names it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
pub struct ViewFile {
    pub name: String,
    pub digest: String,
    /// Those in which it differs from another view. The rest are the piece's.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub tags: BTreeMap<String, String>,
}

/// Stands for the files of these views, each with its name. No file has this digest.
pub fn piece_digest(views: &[ViewArrival]) -> String {
    let sorted = BTreeMap::from_iter(views.iter().map(|view| (&view.name, &view.digest)));
    let mut hasher = blake3::Hasher::new_derive_key("formwatch piece of views");
    hasher.update(serde_json::json!(sorted).to_string().as_bytes()).finalize().to_hex().to_string()
}

impl Arrival {
    pub fn of_piece(name: &ScanName, views: Vec<ViewArrival>, received_at: Time) -> Self {
        Self {
            name: name.clone(),
            digest: piece_digest(&views),
            received_at,
            properties: Vec::new(),
            refusal: None,
            views,
        }
    }
}

impl Db<'_> {
    /// A history of an older schema has none.
    pub(super) fn has_views_table(&self) -> Result<bool> {
        Ok(self.count("SELECT count(*) FROM sqlite_schema WHERE name = 'views'", [])? > 0)
    }

    /// Empty if that digest is a single scan's.
    pub fn views_of(&self, name: &ScanName, piece: &str) -> Result<Vec<ViewArrival>> {
        let sql = format!("SELECT * FROM views WHERE {OF_PIECE} ORDER BY name");
        self.all(&sql, [&name.serial, &name.station, &name.part, piece], |row| {
            Ok(ViewArrival {
                name: lossy_name(row, "name")?,
                digest: lossy_name(row, "digest")?,
                received_at: row.get("received_at")?,
                // A damaged row must not hold up its station.
                properties: serde_json::from_str(&lossy_name(row, "properties")?).unwrap_or_default(),
            })
        })
    }

    pub fn waiting_views(&self, name: &ScanName) -> Result<Vec<ViewArrival>> {
        self.views_of(name, WAITING)
    }

    /// It takes the place of any that waits under the same name.
    pub fn add_waiting_view(&self, name: &ScanName, view: &ViewArrival) -> Result<()> {
        self.put_view(name, WAITING, view)
    }

    fn put_view(&self, name: &ScanName, piece: &str, view: &ViewArrival) -> Result<()> {
        let sql = "INSERT OR REPLACE INTO views (serial, station, part, piece, name, digest, received_at, properties)
                   VALUES (?, ?, ?, ?, ?, ?, ?, ?)";
        let properties = serde_json::to_string(&view.properties)?;
        let values =
            params![name.serial, name.station, name.part, piece, view.name, view.digest, view.received_at, properties];
        self.run(sql, values).map(drop)
    }

    /// Records which files a piece is made of.
    pub fn keep_views(&self, piece: &Arrival) -> Result<()> {
        piece.views.iter().try_for_each(|view| self.put_view(&piece.name, &piece.digest, view))
    }

    /// Makes a piece of the views that wait, and puts it in the spool.
    pub fn close_piece(&self, name: &ScanName, at: Time) -> Result<()> {
        let piece = Arrival::of_piece(name, self.waiting_views(name)?, at);
        self.run(&format!("DELETE FROM views WHERE {OF_PIECE}"), [&name.serial, &name.station, &name.part, WAITING])?;
        self.keep_views(&piece)?;
        self.admit(&piece)
    }

    /// The digest of the latest piece that this very file is that view of.
    pub fn piece_with(&self, name: &ScanName, view: &ViewArrival) -> Result<Option<String>> {
        let sql = "SELECT piece FROM views WHERE serial = ? AND station = ? AND part = ? AND piece != '' AND name = ? AND digest = ?
                   ORDER BY id DESC";
        self.value(sql, [&name.serial, &name.station, &name.part, &view.name, &view.digest])
    }

    /// Each piece that waits, with when its latest view came. Left out are those with a file still on its way.
    pub fn idle_pieces(&self) -> Result<Vec<(ScanName, Time)>> {
        let is_same = "other.serial = views.serial AND other.station = views.station AND other.part = views.part";
        let sql = format!(
            "SELECT part, station, serial, max(received_at) AS latest FROM views INDEXED BY views_waiting WHERE piece = ''
             GROUP BY part, station, serial
             HAVING NOT EXISTS (SELECT 1 FROM inbox other WHERE {is_same})
                 AND NOT EXISTS (SELECT 1 FROM transfers other WHERE {is_same} AND finished_pieces IS NULL)
             ORDER BY latest"
        );
        self.all(&sql, [], |row| Ok((scan_name(row)?, row.get("latest")?)))
    }

    pub fn count_waiting_views(&self) -> Result<usize> {
        self.count("SELECT count(*) FROM views INDEXED BY views_waiting WHERE piece = ''", [])
    }

    /// Of the views that wait, and of those whose piece is in the spool. It reads a history of any schema.
    pub(super) fn unjudged_view_digests(&self) -> Result<Vec<String>> {
        let sql = "SELECT digest FROM views INDEXED BY views_waiting WHERE piece = ''
                   UNION SELECT views.digest FROM inbox CROSS JOIN views USING (serial, station, part) WHERE piece = inbox.digest";
        if self.has_views_table()? { self.all(sql, [], |row| lossy_name(row, "digest")) } else { Ok(Vec::new()) }
    }

    /// Empty for a single scan. It reads a history of any schema.
    pub(super) fn view_files(&self, scan_id: ScanId) -> Result<Vec<ViewFile>> {
        let sql = format!("SELECT name, views.digest FROM {SCANS_WITH_VIEWS} AND scans.id = ? ORDER BY name");
        let file = |row: &rusqlite::Row| {
            Ok(ViewFile { name: lossy_name(row, "name")?, digest: lossy_name(row, "digest")?, tags: BTreeMap::new() })
        };
        if self.has_views_table()? { self.all(&sql, [scan_id], file) } else { Ok(Vec::new()) }
    }

    /// Of a scan's one file, or of those of its views.
    pub fn file_digests(&self, scan_id: ScanId) -> Result<Vec<String>> {
        let of_views = Vec::from_iter(self.view_files(scan_id)?.into_iter().map(|file| file.digest));
        Ok(if of_views.is_empty() { vec![self.digest_of(scan_id)?] } else { of_views })
    }

    /// For a scan that is about to go. Its views stay while another row, or the spool, is of the same piece.
    pub(super) fn forget_views(&self, scan_id: ScanId) -> Result<()> {
        let sql = format!(
            "DELETE FROM views WHERE id IN (SELECT views.id FROM {SCANS_WITH_VIEWS} AND scans.id = ?1
                 AND NOT EXISTS (SELECT 1 FROM scans other WHERE other.serial = scans.serial AND other.digest = piece AND other.id != ?1)
                 AND NOT EXISTS (SELECT 1 FROM inbox WHERE inbox.digest = piece))"
        );
        self.run(&sql, [scan_id]).map(drop)
    }
}
