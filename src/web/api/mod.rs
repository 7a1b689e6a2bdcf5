//! `/api/v1`. One table gives both the routes and their OpenAPI document.

pub mod alarms;
mod baselines;
mod fusions;
mod history;
mod maps;
mod openapi;
pub mod stations;

use std::sync::Arc;

use axum::routing::get;
use axum::{Json, Router};

use self::openapi::Operation;
use crate::daemon::Daemon;
use crate::history::{Buckets, Fusions, MeanMap, Numbers, PlaceHistory, Replaced, Scans, Study};
use crate::station::baselines::{Listing, Standing};
use crate::store::{Alarm, BaselineRecord, CorrectionRecord, FusedResult, ScanResult, Station};

/// A star marks a required parameter, and brackets one that may be repeated.
const FILTER: &str = "part station serial from to first_scan last_scan tag[] status control conformance format";
const PAGING: &str = "limit after order";
const CHANGE: &str = "part* station* who* reason*";

fn operations() -> Vec<Operation> {
    use Operation as Op;
    vec![
        Op::get::<Scans, _>("/scans", history::scans, "Results, up to 1,000 a page", &[FILTER, PAGING]),
        Op::get::<ScanResult, _>("/scans/{id}", history::scan, "One result", &[]),
        Op::get::<Replaced, _>(
            "/replaced",
            history::replaced,
            "Results that a replay has replaced, of up to 1,000 scans a page",
            &[FILTER, PAGING],
        ),
        Op::get::<maps::ScanMap, _>("/scans/{id}/map", maps::of_scan, "A scan's deviation at each node", &[]),
        Op::get::<maps::NodeLayout, _>("/layout", maps::layout, "The nodes of a revision", &["part* revision*"]),
        Op::get::<Numbers, _>(
            "/numbers",
            history::numbers,
            "Stored numbers, up to 10,000 scans a page",
            &["name[]*", FILTER, PAGING],
        ),
        Op::get::<Buckets, _>("/buckets", history::buckets, "A number by hour, shift or day", &["name* by", FILTER]),
        Op::get::<PlaceHistory, _>(
            "/place",
            history::place,
            "One place's deviation, up to 10,000 scans a page",
            &["at*", FILTER, PAGING],
        ),
        Op::get::<MeanMap, _>(
            "/mean-map",
            history::mean_map,
            "The mean map of the latest scans, up to 10,000",
            &[FILTER, "limit"],
        ),
        Op::get::<Study, _>(
            "/capability",
            history::capability,
            "Capability and a histogram",
            &["name* lower upper subgroup", FILTER],
        ),
        Op::get::<stations::Stations, _>("/stations", stations::list, "Where each station stands", &["retired"]),
        Op::post::<Station, _>(
            "/stations/retire",
            stations::retire,
            "Take a station off the overview and the metrics",
            &[CHANGE],
        ),
        Op::post::<Station, _>(
            "/stations/reinstate",
            stations::reinstate,
            "Bring a retired station back",
            &["part* station*"],
        ),
        Op::get::<alarms::Alarms, _>(
            "/alarms",
            alarms::list,
            "Alarms, newest first",
            &["part station tag kind state limit after"],
        ),
        Op::get::<Alarm, _>("/alarms/{id}", alarms::one, "One alarm with its audit trail", &[]),
        Op::post::<Alarm, _>(
            "/alarms/{id}/acknowledge",
            alarms::acknowledge,
            "Take an alarm on",
            &["who* cause action"],
        ),
        Op::post::<Alarm, _>("/alarms/{id}/clear", alarms::clear, "Close an alarm", &["who* cause action"]),
        Op::get::<Listing, _>(
            "/baselines",
            baselines::list,
            "Every version, and the streams that are learning",
            &["part station tag"],
        ),
        Op::post::<BaselineRecord, _>(
            "/baselines/build",
            baselines::build,
            "A new version from past scans",
            &[CHANGE, "from to first_scan last_scan tag[] include_failed"],
        ),
        Op::post::<BaselineRecord, _>(
            "/baselines/rebuild",
            baselines::rebuild,
            "A new version without the scans excluded since",
            &[CHANGE, "tag include_failed"],
        ),
        Op::post::<Standing, _>(
            "/baselines/restart",
            baselines::restart,
            "Learn anew from the next scans",
            &[CHANGE, "tag"],
        ),
        Op::post::<baselines::ChangedScans, _>(
            "/baselines/exclude",
            baselines::exclude,
            "Keep scans out of new baselines",
            &["scans[]* who* reason*"],
        ),
        Op::post::<baselines::ChangedScans, _>(
            "/baselines/include",
            baselines::include,
            "Take exclusions back",
            &["scans[]*"],
        ),
        Op::get::<Fusions, _>(
            "/fusions",
            history::fusions,
            "Fused results, of up to 1,000 scans a page",
            &[FILTER, PAGING],
        ),
        Op::get::<FusedResult, _>("/fusions/{id}", fusions::one, "One fused result", &[]),
        Op::get::<maps::FusedMap, _>(
            "/fusions/{id}/map",
            maps::of_fusion,
            "The fused deviation and the shift at each node",
            &[],
        ),
        Op::get::<fusions::ScanFusions, _>("/scans/{id}/fusions", fusions::of_scan, "A scan's fused results", &[]),
        Op::get::<fusions::Corrections, _>("/corrections", fusions::corrections, "Every version", &["part station"]),
        Op::post::<CorrectionRecord, _>(
            "/corrections/adopt",
            fusions::adopt,
            "Correct a station's next scans by a fusion's shifts",
            &["fusion* who* reason*"],
        ),
        Op::post::<CorrectionRecord, _>(
            "/corrections/withdraw",
            fusions::withdraw,
            "Stop correcting a station's scans",
            &[CHANGE],
        ),
    ]
}

pub fn routes() -> Router<Arc<Daemon>> {
    let document = Router::new().route("/openapi.json", get(async || Json(openapi::document(&operations()))));
    operations().into_iter().fold(document, |routes, operation| routes.route(operation.path, operation.route))
}
