use super::*;
use crate::inspect::Rejection;
use crate::sim::{normal, seeded};
use crate::surface::NodeValue;

fn add_rejection(db: &Db, serial: &str, scanned_at: i64) -> Result<()> {
    let station = db.station_id("p", "s")?.map_or_else(|| db.add_station("p", "s"), Ok)?;
    let result = ScanResult::new(serial, "digest", Time(scanned_at), Err(&Rejection("why".to_owned())));
    let result = ScanResult {
        id: Some(db.next_scan_id()?),
        part: Some("p".to_owned()),
        station: Some("s".to_owned()),
        ..result
    };
    db.add_scan(station, &result, Links::default(), None)
}

#[test]
fn pages_follow_scan_time_and_lose_no_scan_that_shares_one() {
    let folder = tempfile::tempdir().unwrap();
    let mut store = Store::open(folder.path()).unwrap();
    store
        .write(|db| [30, 10, 20, 20, 20, 5, 20].into_iter().try_for_each(|time| add_rejection(db, "a", time)))
        .unwrap();
    let (mut after, mut pages) = (None, Vec::new());
    while pages.is_empty() || after.is_some() {
        let page = store.read(|db| db.page(&Filter { from: Some(Time(10)), ..Filter::default() }, after, 2)).unwrap();
        after = page.1.map(|cursor| cursor.to_string().parse().unwrap());
        pages.push(page.0);
    }
    assert_eq!(pages, [[2, 3], [4, 5], [7, 1]]);
}

#[test]
fn a_failed_transaction_leaves_nothing_and_names_stay_text() {
    let folder = tempfile::tempdir().unwrap();
    let (mut store, serial) = (Store::open(folder.path()).unwrap(), "x'; DROP TABLE scans; --");
    assert!(store.write(|db| add_rejection(db, serial, 1).and(db.result(99))).is_err());
    store.write(|db| add_rejection(db, serial, 2).and(add_rejection(db, "other", 3))).unwrap();
    let found =
        store.read(|db| db.latest(&Filter { serial: Some(serial.to_owned()), ..Filter::default() }, 10)).unwrap();
    assert_eq!(found, [1]);
}

#[test]
fn a_database_from_a_newer_version_is_refused_untouched() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join(FILE);
    Connection::open(&path).unwrap().pragma_update(None, "user_version", 999).unwrap();
    let before = std::fs::read(&path).unwrap();
    assert!(format!("{:#}", Store::open(folder.path()).err().unwrap()).contains("upgrade formwatch"));
    assert_eq!(std::fs::read(&path).unwrap(), before);
}

#[test]
fn a_stored_map_is_rounded_by_far_less_than_its_own_error() {
    let mut rng = seeded(1);
    let mut value = |node: u32| NodeValue {
        deviation: 3.0 * normal(&mut rng),
        sd: 0.002 + 1e-5 * f64::from(node),
        points: node % 4,
        residual: 0.01 * normal(&mut rng),
    };
    let map: Vec<_> = (0..500).map(|node| (node % 7 != 0).then(|| value(node))).collect();
    let stored: StoredMap = blobs::unpack(&blobs::pack(&StoredMap::new(&map, 0.02)).unwrap()).unwrap();
    for (before, after) in map.iter().zip(stored.to_map()) {
        assert_eq!(before.map(|value| value.points), after.map(|value| value.points));
        let Some((before, after)) = before.zip(after) else { continue };
        assert!(
            (before.deviation - after.deviation).abs() < 0.15 * before.sd && (after.sd / before.sd - 1.0).abs() < 0.025
        );
        assert!((before.residual - after.residual).abs() * f64::from(before.points).sqrt() <= 0.02 / 16.0);
    }
}

#[test]
fn times_come_in_any_zone_and_go_out_in_utc() {
    let read = |text: &str| text.parse::<Time>().map(|time| time.to_string());
    for text in ["2026-03-02T01:00:00+01:00", "2026-03-02T01:00:00 01:00", "2026-03-02"] {
        assert_eq!(read(text).unwrap(), "2026-03-02T00:00:00Z");
    }
    assert_eq!(("1d".parse::<Time>().unwrap().0 - "7d".parse::<Time>().unwrap().0 + 1_800_000) / 3_600_000, 6 * 24);
    assert!(read("2026-03-02T06:15:09").unwrap_err().contains("zone") && read("02/03/2026").is_err());
}
