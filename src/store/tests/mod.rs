mod alarms;

use super::*;
use crate::inspect::Rejection;

fn add_rejection(db: &Db, serial: &str, scanned_at: i64) -> Result<()> {
    let stream = crate::config::Stream::new("p", "s");
    let station = db.station_id(&stream)?.map_or_else(|| db.add_station(&stream), Ok)?;
    let result = ScanResult::new(serial, "digest", Time(scanned_at), Err(&Rejection("why".to_owned())));
    let result = ScanResult {
        id: Some(db.next_scan_id()?),
        part: Some("p".to_owned()),
        station: Some("s".to_owned()),
        received_at: Some(Time(scanned_at)),
        ..result
    };
    db.add_scan(station, &result, Links::default(), None)
}

#[test]
fn pages_follow_scan_time_and_lose_no_scan_that_shares_one() {
    let folder = tempfile::tempdir().unwrap();
    let store = Store::open(folder.path()).unwrap();
    store
        .write(|db| [30, 10, 20, 20, 20, 5, 20].into_iter().try_for_each(|time| add_rejection(db, "a", time)))
        .unwrap();
    for (newest_first, expected) in [(false, [[2, 3], [4, 5], [7, 1]]), (true, [[1, 7], [5, 4], [3, 2]])] {
        let (mut after, mut pages) = (None, Vec::new());
        while pages.is_empty() || after.is_some() {
            let filter = Filter { from: Some(Time(10)), status: Some(Status::Rejected), ..Filter::default() };
            let page = store.read(|db| db.page(&filter, Paging { limit: 2, after, newest_first })).unwrap();
            after = page.1.map(|cursor| cursor.to_string().parse().unwrap());
            pages.push(Vec::from_iter(page.0.iter().map(|entry| entry.scan_id.0)));
        }
        assert_eq!(pages, expected);
    }
}

#[test]
fn a_failed_transaction_leaves_nothing_and_names_stay_text() {
    let folder = tempfile::tempdir().unwrap();
    let (store, serial) = (Store::open(folder.path()).unwrap(), "x'; DROP TABLE scans; --");
    assert!(store.write(|db| add_rejection(db, serial, 1).and(db.result(ScanId(99)))).is_err());
    store.write(|db| add_rejection(db, serial, 2).and(add_rejection(db, "other", 3))).unwrap();
    let found =
        store.read(|db| db.latest(&Filter { serial: Some(serial.to_owned()), ..Filter::default() }, 10)).unwrap();
    assert_eq!((found.len(), found[0].scan_id.0), (1, 1));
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

/// A history of one scan, with these migrations applied after the real ones.
fn upgrade(folder: &Path, more: &[&str]) -> (Result<()>, Connection) {
    let store = Store::open(folder).unwrap();
    store.write(|db| add_rejection(db, "a", 1)).unwrap();
    let mut connection = store.writer.into_inner().unwrap();
    (upgrade::migrate(&mut connection, Some(folder), &[schema::MIGRATIONS, more].concat()), connection)
}

#[test]
fn if_one_migration_fails_none_is_applied_and_the_backup_is_there() {
    for (bad, words) in [("DROP TABLE absent", "as it was"), ("DELETE FROM scans", "rows that are gone")] {
        let folder = tempfile::tempdir().unwrap();
        let (outcome, connection) = upgrade(folder.path(), &["UPDATE scans SET serial = 'changed'", bad]);
        assert!(outcome.unwrap_err().to_string().contains(words));
        assert_eq!(schema::applied(&connection, 99).unwrap(), schema::MIGRATIONS.len());
        let backup =
            Connection::open(folder.path().join(format!("backups/schema-{}/{FILE}", schema::MIGRATIONS.len())));
        for connection in [connection, backup.unwrap()] {
            assert_eq!(Db(&connection).value("SELECT serial FROM scans", []).unwrap(), Some("a".to_owned()));
        }
    }
}

#[test]
fn nothing_is_migrated_without_a_backup_or_under_a_running_daemon() {
    let [blocked, busy] = [(); 2].map(|()| tempfile::tempdir().unwrap());
    std::fs::write(blocked.path().join("backups"), "").unwrap();
    let _daemon = lock(busy.path(), "").unwrap();
    for (folder, words) in [(&blocked, "without a backup"), (&busy, "restart it")] {
        let (outcome, connection) = upgrade(folder.path(), &["CREATE TABLE next (id)"]);
        assert!(outcome.unwrap_err().to_string().contains(words));
        assert_eq!(schema::applied(&connection, 99).unwrap(), schema::MIGRATIONS.len());
    }
}

#[test]
fn pruning_passes_kept_scans_and_a_wrong_clock_and_follows_any_tables_references() {
    let folder = tempfile::tempdir().unwrap();
    let store = Store::open(folder.path()).unwrap();
    let tables = "CREATE TABLE records (scan_id REFERENCES scans); INSERT INTO records SELECT id FROM scans WHERE id <= 250;
                  CREATE TABLE extras (scan_id REFERENCES scans ON DELETE CASCADE); INSERT INTO extras SELECT id FROM scans";
    let (now, day) = (Time::now(), 86_400_000);
    // The first 250 are named by a record, the next 200 are from the future, 100 are plainly old and 10 are young.
    let ages = [(250, 9), (200, -9), (100, 9), (10, 1)].into_iter().flat_map(|(count, days)| vec![days; count]);
    store.write(|db| ages.into_iter().try_for_each(|days| add_rejection(db, "a", now.0 - days * day))).unwrap();
    take(&store.writer).execute_batch(tables).unwrap();
    let retention = crate::config::Retention { numbers_days: Some(7), ..Default::default() };
    assert_eq!(prune(&store, retention, now, ClockReader::Daemon).unwrap().scans, 100);
    let left = store.read(|db| {
        Ok((db.count("SELECT count(*) FROM extras", [])?, db.result(ScanId(550)).is_ok(), db.next_scan_id()?.0))
    });
    assert_eq!(left.unwrap(), (460, false, 561));
}

#[test]
fn a_result_that_is_not_a_json_object_is_served_as_a_rejection_that_says_so() {
    let folder = tempfile::tempdir().unwrap();
    let store = Store::open(folder.path()).unwrap();
    store.write(|db| add_rejection(db, "a", 1).and(add_rejection(db, "b", 7000))).unwrap();
    for damaged in ["{", "7", ""] {
        store.write(|db| db.run("UPDATE results SET json = ? WHERE scan_id = 1", [damaged])).unwrap();
        let served = store.read(|db| db.json_or_stand_in(ScanId(1))).unwrap();
        let served: ScanResult = serde_json::from_str(served.get()).unwrap();
        assert!(served.reason.unwrap().contains("is damaged"));
        assert_eq!(served.received_at, Some(Time(7000)));
    }
}
