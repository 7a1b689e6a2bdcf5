use super::*;
use crate::inspect::Rejection;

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
    for (newest_first, expected) in [(false, [[2, 3], [4, 5], [7, 1]]), (true, [[1, 7], [5, 4], [3, 2]])] {
        let (mut after, mut pages) = (None, Vec::new());
        while pages.is_empty() || after.is_some() {
            let filter = Filter { from: Some(Time(10)), status: Some(Status::Rejected), ..Filter::default() };
            let page = store.read(|db| db.page(&filter, Paging { limit: 2, after, newest_first })).unwrap();
            after = page.1.map(|cursor| cursor.to_string().parse().unwrap());
            pages.push(Vec::from_iter(page.0.iter().map(|entry| entry.scan_id)));
        }
        assert_eq!(pages, expected);
    }
}

#[test]
fn a_failed_transaction_leaves_nothing_and_names_stay_text() {
    let folder = tempfile::tempdir().unwrap();
    let (mut store, serial) = (Store::open(folder.path()).unwrap(), "x'; DROP TABLE scans; --");
    assert!(store.write(|db| add_rejection(db, serial, 1).and(db.result(99))).is_err());
    store.write(|db| add_rejection(db, serial, 2).and(add_rejection(db, "other", 3))).unwrap();
    let found =
        store.read(|db| db.latest(&Filter { serial: Some(serial.to_owned()), ..Filter::default() }, 10)).unwrap();
    assert_eq!((found.len(), found[0].scan_id), (1, 1));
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
