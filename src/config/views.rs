//! A part's `views`, and its `[parts.NAME.view.NAME]` tables.

use anyhow::{Context, Result, bail, ensure};
use serde::Deserialize;
use serde_json::{Value, json};

use super::Part;
use super::drawing::rigid;
use super::part::check_identifier;
use crate::formats::Pitch;
use crate::geometry::{Pose, PoseRows};
use crate::inspect::views::{View, Views};

/// The tag that says which view a scan is.
pub const VIEW_TAG: &str = "view";
/// All of a piece's views are in memory at once.
const MOST_VIEWS: usize = 16;

/// What differs for one view. Each setting that is left out is the part's.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ViewTable {
    relative_to: Option<String>,
    pose: Option<PoseRows>,
    scanner_at: Option<[f64; 3]>,
    view_from: Option<[f64; 3]>,
    pitch_mm: Option<Pitch>,
    height_step_mm: Option<f64>,
    flip_rows: Option<bool>,
}

impl Part {
    pub fn has_views(&self) -> bool {
        !self.views.is_empty()
    }

    /// The part's settings with one view's on top.
    fn as_seen_by(&self, name: &str) -> Self {
        let table = self.view.get(name).cloned().unwrap_or_default();
        Self {
            scanner_at: table.scanner_at.or(self.scanner_at),
            view_from: table.view_from.or(self.view_from),
            pitch_mm: table.pitch_mm.or(self.pitch_mm),
            height_step_mm: table.height_step_mm.or(self.height_step_mm),
            flip_rows: table.flip_rows.unwrap_or(self.flip_rows),
            ..self.clone()
        }
    }

    /// The rank of the view at the end of its chain of fixed poses, and its pose in that one's frame.
    fn rig_of(&self, name: &str) -> Result<(usize, Pose)> {
        let mut name = name;
        let mut pose = Pose::identity();
        for _ in 0..=self.views.len() {
            let rank = self.views.iter().position(|view| view == name);
            let rank = rank.with_context(|| format!("relative_to names {name:?}, which is not among the views"))?;
            match self.view.get(name).map(|table| (&table.relative_to, table.pose)) {
                None | Some((None, None)) => return Ok((rank, pose)),
                Some((Some(other), Some(rows))) => {
                    pose = rigid("pose", rows)? * pose;
                    name = other;
                }
                Some(_) => bail!("relative_to and pose go together; give both or neither"),
            }
        }
        bail!("relative_to goes round in a circle; leave it out of one of those views")
    }

    pub fn planned_views(&self) -> Result<Views> {
        let count = self.views.len();
        ensure!(count != 1 && count <= MOST_VIEWS, "views must name from 2 to {MOST_VIEWS}, or be left out");
        ensure!(self.view_timeout_s > 0, "view_timeout_s must be at least 1");
        if let Some(name) = self.view.keys().find(|name| !self.views.contains(name)) {
            bail!(
                "there is a table for the view {name:?}, which is not among the views; add it there, or mend its name"
            );
        }
        ensure!(
            !self.has_views() || self.baseline_by.as_deref() != Some(VIEW_TAG),
            "a piece's views make one point on the charts, so baseline_by cannot be \"view\"; leave one of the two out"
        );
        let view = |(rank, name): (usize, &String)| {
            check_identifier(name)?;
            let is_new = self.views[..rank].iter().all(|earlier| earlier.to_lowercase() != name.to_lowercase());
            ensure!(is_new, "views names it twice; give each view a name of its own");
            let settings = self.as_seen_by(name);
            settings.check_scanning()?;
            let (rig, pose) = self.rig_of(name)?;
            Ok(View { name: name.clone(), scan: settings.scan_settings(), rig, pose })
        };
        let named = self.views.iter().enumerate().map(|own| view(own).with_context(|| format!("in view {}", own.1)));
        Ok(Views { all: named.collect::<Result<_>>()?, may_be_loose: self.allow_loose_views })
    }

    /// Names the settings for grids and views. None if they are all at their defaults. Stored setups carry this text.
    pub(super) fn grids_and_views(&self) -> Option<Value> {
        let of_grids = |part: &Self| json!([part.pitch_mm, part.height_step_mm, part.flip_rows, part.depths]);
        let of_view = |name: &String| {
            let own = self.as_seen_by(name);
            let fixed = self.view.get(name).map(|table| (&table.relative_to, table.pose)).unwrap_or((&None, None));
            json!([name, of_grids(&own), own.scanner_at, own.view_from, fixed])
        };
        let has_any = self.has_views() || of_grids(self) != of_grids(&Self::default());
        has_any.then(|| json!([of_grids(self), Vec::from_iter(self.views.iter().map(of_view)), self.allow_loose_views]))
    }
}
