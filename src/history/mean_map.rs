//! The mean of many scans' maps.

use anyhow::Result;
use serde::Serialize;

use super::only_part;
use super::output::{Cell, Report, Table};
use crate::store::{Db, Filter, Moments, Refusal, Status, Time};

/// How many of the latest scans a mean map takes unless told otherwise.
pub const MOST_MAPS: usize = 10_000;

/// Each list has one entry for each node of the revision's layout.
#[derive(Serialize, schemars::JsonSchema)]
pub struct MeanMap {
    pub part: String,
    /// That of the newest scan that matches.
    pub revision: u32,
    pub scans: usize,
    /// Scans that match but belong to another revision, and are left out.
    pub of_other_revisions: usize,
    pub first_at: Time,
    pub last_at: Time,
    position_mm: Vec<[f64; 3]>,
    mean_mm: Vec<Option<f64>>,
    /// From piece to piece.
    sd_mm: Vec<Option<f64>>,
    /// How many of the scans show the node.
    count: Vec<u32>,
}

impl MeanMap {
    /// Of the latest `limit` scans.
    pub fn new(db: &Db, filter: &Filter, limit: usize) -> Result<Self> {
        let part = only_part(db, filter)?;
        let matching = db.latest(
            &Filter { part: Some(part.clone()), status: filter.status.or(Some(Status::Measured)), ..filter.clone() },
            limit,
        )?;
        let last_stored = matching.iter().max_by_key(|scan| scan.scan_id);
        let Some((newest, revision_id)) = last_stored.and_then(|newest| Some((newest, newest.revision_id?))) else {
            return Err(
                Refusal::NotFound("no measured scan matches; widen the range, or check the tag".to_owned()).into()
            );
        };
        let (layout, used) = (
            db.layout(revision_id)?,
            Vec::from_iter(matching.iter().filter(|scan| scan.revision_id == newest.revision_id)),
        );
        let (mut sums, mut scans): (Vec<Option<Moments>>, _) = (vec![None; layout.nodes.len()], 0);
        for deviations in used.iter().filter_map(|scan| db.deviations(scan.scan_id).transpose()) {
            for (sum, value) in
                sums.iter_mut().zip(deviations?).filter_map(|(sum, value)| Some((sum, Moments::of(value?))))
            {
                *sum = Some(sum.map_or(value, |sum| sum.with(value)));
            }
            scans += 1;
        }
        if scans == 0 {
            let why = "those scans' maps were removed under the retention settings; choose a later range";
            return Err(Refusal::NotFound(why.to_owned()).into());
        }
        Ok(Self {
            revision: db.result(newest.scan_id)?.revision.unwrap_or(0),
            of_other_revisions: matching.len() - used.len(),
            first_at: used[0].scanned_at,
            last_at: used[used.len() - 1].scanned_at,
            position_mm: layout.nodes.iter().map(|node| node.position.into()).collect(),
            mean_mm: sums.iter().map(|sum| sum.map(|sum| sum.mean)).collect(),
            sd_mm: sums.iter().map(|sum| sum.and_then(|sum| sum.sd())).collect(),
            count: sums.iter().map(|sum| sum.map_or(0, |sum| sum.count)).collect(),
            part,
            scans,
        })
    }
}

impl Report for MeanMap {
    fn table(&self) -> Result<Table> {
        let row = |node: usize| {
            let values = [self.mean_mm[node], self.sd_mm[node], Some(self.count[node].into())];
            self.position_mm[node].map(Some).into_iter().chain(values).map(Cell::from).collect()
        };
        Ok(Table::new(
            ["x", "y", "z", "mean_mm", "sd_mm", "count"],
            (0..self.count.len()).filter(|&node| self.count[node] > 0).map(row),
        ))
    }
}
