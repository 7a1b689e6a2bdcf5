//! A number by hour, shift or day.

use std::collections::BTreeMap;

use anyhow::Result;
use serde::Serialize;

use super::output::{Cell, Dot, Plot, Report, Table};
use super::{only_part, stations_with};
use crate::config::{Calendar, Period};
use crate::geometry::statistics::rounded;
use crate::store::{Db, Filter, Moments, Time};

#[derive(Serialize, schemars::JsonSchema)]
struct Bucket {
    start: Time,
    end: Time,
    count: u32,
    mean: f64,
    /// Null for a single value.
    sd: Option<f64>,
    min: f64,
    max: f64,
}

#[derive(Serialize, schemars::JsonSchema)]
pub struct Buckets {
    name: String,
    by: Period,
    time_zone: &'static str,
    /// Oldest first; those without a scan are left out.
    buckets: Vec<Bucket>,
}

impl Buckets {
    pub fn new(db: &Db, name: &str, by: Period, filter: &Filter, calendar: &Calendar) -> Result<Self> {
        only_part(db, filter)?;
        let (mut sums, mut span) = (BTreeMap::<_, Moments>::new(), 0..0);
        for station in stations_with(db, name, filter)? {
            for (time, moments) in db.moments(&station, name, filter)? {
                if !span.contains(&time.0) {
                    span = calendar.span(by, time.0);
                }
                sums.entry((span.start, span.end)).and_modify(|sum| *sum = sum.with(moments)).or_insert(moments);
            }
        }
        let bucket = |((start, end), sum): ((i64, i64), Moments)| Bucket {
            start: Time(start),
            end: Time(end),
            count: sum.count,
            mean: sum.mean,
            sd: sum.sd(),
            min: sum.min,
            max: sum.max,
        };
        Ok(Self {
            name: name.to_owned(),
            by,
            time_zone: calendar.zone.name(),
            buckets: sums.into_iter().map(bucket).collect(),
        })
    }
}

impl Report for Buckets {
    fn table(&self) -> Result<Table> {
        let row = |bucket: &Bucket| {
            let numbers = [Some(bucket.count.into()), Some(bucket.mean), bucket.sd, Some(bucket.min), Some(bucket.max)];
            [bucket.start, bucket.end].map(Cell::from).into_iter().chain(numbers.map(Cell::from)).collect()
        };
        Ok(Table::new(["start", "end", "count", "mean", "sd", "min", "max"], self.buckets.iter().map(row)))
    }

    fn plot(&self) -> Result<Option<Plot>> {
        let dot = |bucket: &Bucket| Dot {
            spread: bucket.sd,
            label: format!("mean {} of {} scans", rounded(bucket.mean, 3), bucket.count),
            ..Dot::new(bucket.start.0 as f64, bucket.start, bucket.mean)
        };
        let title = format!("{} by {}: mean ± one standard deviation", self.name, super::output::word(&self.by));
        Ok(Some(Plot { title, dots: self.buckets.iter().map(dot).collect(), ..Plot::default() }))
    }
}
