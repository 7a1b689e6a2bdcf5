//! One place on a part, scan by scan.

use std::collections::BTreeMap;
use std::str::FromStr;

use anyhow::Result;
use serde::Serialize;

use super::output::{Characteristics, Plot, Report, Table};
use super::{invalid, only_part};
use crate::geometry::Vec3;
use crate::geometry::statistics::rounded;
use crate::store::{Db, Entry, Filter, Paging, ScanResult, Status};

/// A place is on the surface if a node lies within this many node spacings.
const REACH: f64 = 3.0;
const NAME: &str = "deviation_mm";

/// In mm, in the nominal's frame.
#[derive(Clone, Copy, Debug, Serialize, schemars::JsonSchema)]
pub struct Place(pub [f64; 3]);

impl FromStr for Place {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let coordinates: Option<Vec<f64>> =
            text.split(',').map(|word| word.trim().parse().ok().filter(|x: &f64| x.abs() < 1e12)).collect();
        coordinates.and_then(|all| all.try_into().ok()).map(Self).ok_or("give a place as x,y,z in mm, as in 41,22.5,18")
    }
}

impl std::fmt::Display for Place {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str(&self.0.map(|coordinate| ((1e4 * coordinate).round() / 1e4 + 0.0).to_string()).join(","))
    }
}

#[derive(Serialize, schemars::JsonSchema)]
struct PlaceRow {
    #[serde(flatten)]
    scan: Entry,
    /// Null where the scan does not show the place.
    deviation_mm: Option<f64>,
}

#[derive(Serialize, schemars::JsonSchema)]
pub struct PlaceHistory<'a> {
    part: String,
    at_mm: Place,
    rows: Vec<PlaceRow>,
    /// Pass it as `after` for the next page.
    pub next: Option<String>,
    #[serde(skip)]
    db: &'a Db<'a>,
}

impl<'a> PlaceHistory<'a> {
    /// Each scan is read at the nearest node of its own revision.
    pub fn new(db: &'a Db, at_mm: Place, filter: &Filter, paging: Paging) -> Result<Self> {
        let part = only_part(db, filter)?;
        let filter =
            Filter { part: Some(part.clone()), status: filter.status.or(Some(Status::Measured)), ..filter.clone() };
        let ((entries, next), mut nodes, mut closest) = (db.page(&filter, paging)?, BTreeMap::new(), f64::MAX);
        for revision in std::collections::BTreeSet::from_iter(entries.iter().filter_map(|entry| entry.revision_id)) {
            let layout = db.layout(revision)?;
            let (node, distance) = layout.nearest(&Vec3::from(at_mm.0)).unwrap_or((0, f64::MAX));
            nodes.extend((distance <= REACH * layout.spacing).then_some((revision, node)));
            closest = closest.min(distance);
        }
        if nodes.is_empty() && closest < f64::MAX {
            return Err(invalid(format!(
                "at: that place is {} mm from the surface; give it in mm in the nominal's frame",
                rounded(closest, 2)
            )));
        }
        let row = |scan: Entry| {
            let node = scan.revision_id.and_then(|revision| nodes.get(&revision));
            Ok(PlaceRow { deviation_mm: node.map_or(Ok(None), |node| db.deviation_at(scan.scan_id, *node))?, scan })
        };
        Ok(Self {
            part,
            at_mm,
            rows: entries.into_iter().map(row).collect::<Result<_>>()?,
            next: next.map(|cursor| cursor.to_string()),
            db,
        })
    }

    fn title(&self) -> String {
        format!("{NAME} at ({})", self.at_mm.0.map(|coordinate| format!("{coordinate:.1}")).join(", "))
    }
}

impl Report for PlaceHistory<'_> {
    fn next(&self) -> Option<String> {
        self.next.clone()
    }

    fn table(&self) -> Result<Table> {
        Ok(Table::of_scans(&[NAME.to_owned()], self.rows.iter().map(|row| (&row.scan, vec![row.deviation_mm.into()]))))
    }

    fn plot(&self) -> Result<Option<Plot>> {
        Ok(Some(Plot::of_scans(&self.title(), self.rows.iter().map(|row| (&row.scan, row.deviation_mm)))))
    }

    fn characteristics(&self) -> Result<Option<Characteristics>> {
        let piece = |row: &PlaceRow| -> Result<(ScanResult, _)> {
            Ok((self.db.result_or_stand_in(row.scan.scan_id)?, vec![row.deviation_mm]))
        };
        Characteristics::of_length(self.title(), self.rows.iter().map(piece).collect::<Result<_>>()?).map(Some)
    }
}
