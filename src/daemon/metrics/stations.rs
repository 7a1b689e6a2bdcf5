//! The metrics of counts, times, faults and corrections.
//!
//! What tells of the scanner is by station, and what tells of the pieces is by stream. A scan is counted in one stream
//! only, so a sum by station is right with and without `baseline_by`.

use anyhow::Result;

use super::scrape::{BY_STATION, BY_STREAM, Scrape, labels};
use crate::daemon::Daemon;
use crate::store::{Counts, Db, Station, StreamRecord, Time};

pub fn add(scrape: &Scrape, daemon: &Daemon, db: &Db, stations: &[Station]) -> Result<()> {
    let streams = Vec::from_iter(stations.iter().flat_map(|station| &station.streams));
    add_arrivals(scrape, stations)?;
    add_implausible_times(scrape, stations)?;
    add_not_charted(scrape, daemon, stations)?;
    add_bad_pieces(scrape, &streams)?;
    add_faults(scrape, daemon, &streams)?;
    add_corrections(scrape, daemon, db, stations)
}

fn add_arrivals(scrape: &Scrape, stations: &[Station]) -> Result<()> {
    let scans = scrape.counter("formwatch_scans_total", "Scans judged.", &["part", "station", "status"])?;
    let last = scrape.gauge("formwatch_last_scan_timestamp_seconds", "When the last scan arrived.", &BY_STATION)?;
    for Station { part, station, counts, .. } in stations {
        scans.with_label_values(&[part, station, "measured"]).inc_by(counts.measured.into());
        scans.with_label_values(&[part, station, "rejected"]).inc_by(counts.rejected.into());
        if let Some(time) = counts.last_received_at {
            last.with_label_values(&[part, station]).set(time.seconds());
        }
    }
    Ok(())
}

fn add_implausible_times(scrape: &Scrape, stations: &[Station]) -> Result<()> {
    let help = "Scans whose own time is too far from their arrival to be believed.";
    let total = scrape.counter("formwatch_implausible_times_total", help, &BY_STATION)?;
    let help = "When the last of them was judged; 0 if never.";
    let last = scrape.gauge("formwatch_last_implausible_time_timestamp_seconds", help, &BY_STATION)?;
    for Station { part, station, counts, .. } in stations {
        total.with_label_values(&[part, station]).inc_by(counts.implausible_times.into());
        last.with_label_values(&[part, station]).set(counts.last_implausible_time_at.map_or(0.0, Time::seconds));
    }
    Ok(())
}

fn add_not_charted(scrape: &Scrape, daemon: &Daemon, stations: &[Station]) -> Result<()> {
    let help = "Scans that no chart saw, for want of a view or of a usable value of baseline_by.";
    let total = scrape.counter("formwatch_not_charted_total", help, &BY_STATION)?;
    let help = "When a scan was last not charted.";
    let last = scrape.gauge("formwatch_last_not_charted_timestamp_seconds", help, &BY_STATION)?;
    for Station { part, station, counts, .. } in stations {
        if daemon.part(part).is_some_and(|part| part.settings.baseline_by.is_some() || part.settings.has_views()) {
            total.with_label_values(&[part, station]).inc_by(counts.not_charted.into());
            if let Some(time) = counts.last_not_charted_at {
                last.with_label_values(&[part, station]).set(time.seconds());
            }
        }
    }
    Ok(())
}

fn add_bad_pieces(scrape: &Scrape, streams: &[&StreamRecord]) -> Result<()> {
    let add_total = |name: &str, help: &str, count: fn(&Counts) -> u32| -> Result<()> {
        let counter = scrape.counter(name, help, &BY_STREAM)?;
        for record in streams {
            counter.with_label_values(&labels(&record.stream, &[])).inc_by(count(&record.counts).into());
        }
        Ok(())
    };
    add_total("formwatch_out_of_control_total", "Scans on which a chart signalled.", |counts| counts.out_of_control)?;
    add_total("formwatch_nonconforming_total", "Scans outside the tolerance.", |counts| counts.nonconforming)?;
    add_total("formwatch_undecided_total", "Scans that neither pass nor fail.", |counts| counts.undecided)?;

    let add_time = |name: &str, help: &str, time: fn(&Counts) -> Option<Time>| -> Result<()> {
        let gauge = scrape.gauge(name, help, &BY_STREAM)?;
        for record in streams {
            if let Some(time) = time(&record.counts) {
                gauge.with_label_values(&labels(&record.stream, &[])).set(time.seconds());
            }
        }
        Ok(())
    };
    let name = "formwatch_last_out_of_control_timestamp_seconds";
    add_time(name, "When a chart last signalled.", |counts| counts.last_out_of_control_at)?;
    let name = "formwatch_last_nonconforming_timestamp_seconds";
    add_time(name, "When a piece last failed.", |counts| counts.last_nonconforming_at)
}

fn add_faults(scrape: &Scrape, daemon: &Daemon, streams: &[&StreamRecord]) -> Result<()> {
    let help = "1 while a station's scans cannot be judged, because of its own stored data.";
    let set_aside = scrape.gauge("formwatch_station_set_aside", help, &BY_STREAM)?;
    let help = "When a station's stored data last gave a lasting error; 0 if never.";
    let last = scrape.gauge("formwatch_last_fault_timestamp_seconds", help, &BY_STREAM)?;
    for StreamRecord { stream, fault, .. } in streams {
        let labels = labels(stream, &[]);
        set_aside.with_label_values(&labels).set(fault.as_ref().is_some_and(|fault| fault.is_set_aside).into());
        last.with_label_values(&labels).set(fault.as_ref().map_or(0.0, |fault| fault.at.seconds()));
    }
    daemon.health.held().keys().for_each(|stream| set_aside.with_label_values(&labels(stream, &[])).set(1.0));
    Ok(())
}

fn add_corrections(scrape: &Scrape, daemon: &Daemon, db: &Db, stations: &[Station]) -> Result<()> {
    let version = scrape.gauge("formwatch_correction_version", "The correction in use; 0 without one.", &BY_STATION)?;
    let help = "The last probe check of that correction, as a share of its limit; 0 before the first.";
    let drift = scrape.gauge("formwatch_scanner_drift_ratio", help, &BY_STATION)?;
    let corrections = db.corrections(None, None)?;
    for Station { part, station, .. } in stations {
        let Some(known) = daemon.part(part) else { continue };
        let mut own = corrections.iter().filter(|record| record.part == *part && record.station == *station);
        let in_use = own.find(|record| record.in_use && record.revision == known.revision.number);
        version.with_label_values(&[part, station]).set(in_use.map_or(0, |record| record.version).into());
        drift.with_label_values(&[part, station]).set(in_use.and_then(|record| record.drift).unwrap_or(0.0));
    }
    Ok(())
}
