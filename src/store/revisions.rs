//! Each nominal with the settings that give its maps their meaning.

use anyhow::{Context, Result};
use rusqlite::params;

use super::{Db, Refusal, RevisionId, Time, blobs};
use crate::surface::Layout;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Revision {
    pub id: RevisionId,
    /// Counted from 1 for each part.
    pub number: u32,
}

impl Db<'_> {
    /// The revision with this key and layout, made if it is new.
    pub fn revision(&self, part: &str, key: &str, nominal: &str, layout: &Layout) -> Result<Revision> {
        let known = self.all("SELECT id, number FROM revisions WHERE part = ? AND key = ?", [part, key], |row| {
            Ok(Revision { id: row.get(0)?, number: row.get(1)? })
        })?;
        for revision in known {
            if self.layout(revision.id)?.matches(layout) {
                return Ok(revision);
            }
        }
        let number = self.count("SELECT max(number) FROM revisions WHERE part = ?", [part])? as u32 + 1;
        let sql = "INSERT INTO revisions (part, number, key, nominal, created_at, layout) VALUES (?, ?, ?, ?, ?, ?)";
        Ok(Revision {
            id: self.insert(sql, params![part, number, key, nominal, Time::now(), blobs::pack(layout)?])?,
            number,
        })
    }

    pub fn revision_id(&self, part: &str, number: u32) -> Result<RevisionId> {
        let id = self.value("SELECT id FROM revisions WHERE part = ? AND number = ?", params![part, number])?;
        Ok(id.ok_or_else(|| Refusal::NotFound(format!("part {part:?} has no revision {number}")))?)
    }

    pub fn layout(&self, revision_id: RevisionId) -> Result<Layout> {
        blobs::unpack(
            &self
                .value::<Vec<u8>>("SELECT layout FROM revisions WHERE id = ?", [revision_id])?
                .context("a revision is missing")?,
        )
    }
}
