//! How soon queries answer with a million scans stored, while more keep arriving. The scans are simulated: a hundred
//! are measured, and their rows are repeated over one year and four stations. It needs about 6 GB of disk.
//!
//! `cargo bench --bench history`

#[path = "../tests/support/mod.rs"]
mod support;

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use rusqlite::Connection;

use support::Plant;

const PART: &str = "[parts.panel]\nnominal = \"nominal.stl\"\ntolerance_mm = [-0.5, 0.5]\n";
const MEASURED: u32 = 100;
const RUNS: usize = 9;

/// Station `a` has seven scans in ten. Its newest 12,000 copies get maps; the queries timed read no others.
const REPEAT: &str = "
    PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; PRAGMA cache_size = -2000000;
    INSERT INTO stations (part, name) VALUES ('panel', 'b'), ('panel', 'c'), ('panel', 'd');
    INSERT INTO series (station_id, name) SELECT stations.id, series.name FROM stations, series WHERE stations.id > 1;
    CREATE TEMP TABLE copies AS
        WITH RECURSIVE counted(id) AS (SELECT 101 UNION ALL SELECT id + 1 FROM counted WHERE id < 1000000)
        SELECT id, 61 + id % 40 AS source, max(1, id % 10 - 5) AS station_id,
            (SELECT min(scanned_at) FROM scans) - (1000001 - id) * 31536 AS at FROM counted;
    INSERT INTO scans SELECT c.id, s.part, stations.name, 'S' || c.id, digest, at, status,
        iif(c.id % 370 = 0, 'out_of_control', control), iif(c.id % 1000 = 0, 'fail', conformance), revision_id, baseline_id, 0, setup_id, stream, 0
        FROM copies c CROSS JOIN scans s ON s.id = source CROSS JOIN stations ON stations.id = station_id;
    INSERT INTO results SELECT id, json FROM copies CROSS JOIN results ON scan_id = source;
    INSERT INTO maps SELECT id, deviations, detail FROM copies CROSS JOIN maps ON scan_id = source WHERE id > 983000 AND station_id = 1;
    INSERT INTO tags SELECT 'batch', 'B' || (id / 5000), at, id FROM copies;
    CREATE TEMP TABLE originals AS SELECT name, scan_id, value FROM numbers JOIN series ON series.id = series_id;
    CREATE INDEX temp.by_name ON originals (name, scan_id, value);
    INSERT INTO numbers SELECT series.id, at, c.id, value FROM series CROSS JOIN copies c ON c.station_id = series.station_id
        CROSS JOIN originals o ON o.name = series.name AND o.scan_id = source;
    REPLACE INTO quarters SELECT series_id, scanned_at / 900000 * 900000, count(*), avg(value),
        max(0, sum(value * value) - sum(value) * avg(value)), min(value), max(value) FROM numbers GROUP BY 1, 2;";

const QUERIES: [(&str, &str); 11] = [
    ("The first page of scans", "/api/v1/scans"),
    ("The overview page", "/"),
    ("A page from mid-year, of one station", "/api/v1/scans?station=c&from=180d"),
    ("A page of failed scans", "/api/v1/scans?conformance=fail&order=newest"),
    ("A page of rejected scans, of which there are none", "/scans?status=rejected"),
    ("A page of one batch", "/api/v1/scans?tag=batch=B77"),
    ("One serial", "/scans?serial=S500000"),
    ("A year's daily trend of one station", "/api/v1/buckets?name=rms_mm&station=a&from=366d"),
    ("The same of four stations", "/api/v1/buckets?name=rms_mm&from=366d"),
    ("A station's page", "/station?part=panel&station=a"),
    ("One place over 10,000 scans", "/api/v1/place?at=56,28,17&station=a&order=newest&limit=10000"),
];

/// The nominal and the baseline, which are stored once, are not counted.
fn bytes_per_scan(file: &Connection) -> f64 {
    let sql =
        "SELECT sum(pgsize) FROM dbstat WHERE name NOT IN ('revisions', 'baselines', 'monitors', 'sqlite_schema')";
    file.query_row(sql, [], |row| row.get::<_, f64>(0)).unwrap() / f64::from(MEASURED)
}

fn main() {
    let mut plant = Plant::new();
    plant.configure("", PART);
    let files = plant.scans(0..MEASURED, "--points 20000");
    plant.json("import --station a scans");
    let file = Connection::open(plant.path("data/formwatch.db")).unwrap();
    println!("A scan with a 10,000-node map takes {:.1} KB, raw file aside.\n", bytes_per_scan(&file) / 1e3);
    file.execute_batch(REPEAT).unwrap();
    drop(file);
    std::fs::File::open(plant.path("data/formwatch.db")).unwrap().sync_all().unwrap();
    plant.start_broker();
    plant.start_daemon();

    let (done, mut first) = (AtomicBool::new(false), None);
    std::thread::scope(|scope| {
        let line = scope.spawn(|| {
            let pieces = (0..).take_while(|_| !done.load(Ordering::Relaxed));
            pieces
                .map(|piece: usize| {
                    plant.send(&files[piece % 40 + 60..][..1], &format!("--station a --serial N{piece}"))
                })
                .count()
        });
        println!("| Query | Median, ms | Slowest, ms | Times the first |\n|---|---|---|---|");
        for (name, path) in QUERIES {
            let time = |_| {
                std::thread::sleep(std::time::Duration::from_millis(100));
                let start = Instant::now();
                let answered = plant.request(path, &[], None).is_some_and(|(status, _)| status == 200);
                if answered { 1e3 * start.elapsed().as_secs_f64() } else { f64::NAN }
            };
            let mut times: Vec<f64> = (0..RUNS).map(time).collect();
            times.sort_by(f64::total_cmp);
            let median = times[RUNS / 2];
            println!(
                "| {name} | {median:.0} | {:.0} | {:.1} |",
                times[RUNS - 1],
                median / *first.get_or_insert(median)
            );
        }
        done.store(true, Ordering::Relaxed);
        println!("\n{} scans arrived meanwhile.", line.join().unwrap());
    });
}
