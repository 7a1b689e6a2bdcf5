-- Times are milliseconds since 1970 in UTC. Digests are BLAKE3, in hex.

CREATE TABLE identity (client_id TEXT NOT NULL) STRICT;
INSERT INTO identity VALUES ('formwatch-' || lower(hex(randomblob(4))));

-- Scans that are acknowledged and not yet judged. Their bytes are files named by digest.
CREATE TABLE inbox (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    part TEXT NOT NULL,
    station TEXT NOT NULL,
    serial TEXT NOT NULL,
    digest TEXT NOT NULL,
    received_at INTEGER NOT NULL,
    properties TEXT NOT NULL,
    -- Why it is rejected unread, if it is.
    refusal TEXT,
    -- How often the process has died while measuring it.
    attempts INTEGER NOT NULL DEFAULT 0,
    UNIQUE (digest, serial, station, part)
) STRICT;

CREATE TABLE transfers (
    id INTEGER PRIMARY KEY,
    part TEXT NOT NULL,
    station TEXT NOT NULL,
    serial TEXT NOT NULL,
    transfer TEXT NOT NULL,
    count INTEGER NOT NULL,
    properties TEXT NOT NULL,
    touched_at INTEGER NOT NULL,
    -- The digests of its pieces, once it has been whole: late repeats of those are no new transfer.
    finished_pieces BLOB,
    UNIQUE (transfer, serial, station, part, count)
) STRICT;

CREATE TABLE chunks (
    transfer_id INTEGER NOT NULL REFERENCES transfers ON DELETE CASCADE,
    position INTEGER NOT NULL,
    digest BLOB NOT NULL,
    data BLOB NOT NULL,
    PRIMARY KEY (transfer_id, position)
) STRICT;

CREATE TABLE revisions (
    id INTEGER PRIMARY KEY,
    part TEXT NOT NULL,
    number INTEGER NOT NULL,
    key TEXT NOT NULL,
    nominal TEXT NOT NULL,
    created_at INTEGER NOT NULL,
    layout BLOB NOT NULL,
    UNIQUE (part, number)
) STRICT;

-- The counts are of scans that came over MQTT.
CREATE TABLE stations (
    id INTEGER PRIMARY KEY,
    part TEXT NOT NULL,
    name TEXT NOT NULL,
    measured INTEGER NOT NULL DEFAULT 0,
    rejected INTEGER NOT NULL DEFAULT 0,
    out_of_control INTEGER NOT NULL DEFAULT 0,
    nonconforming INTEGER NOT NULL DEFAULT 0,
    undecided INTEGER NOT NULL DEFAULT 0,
    last_received_at INTEGER,
    last_measured_scan INTEGER REFERENCES scans,
    UNIQUE (part, name)
) STRICT;

CREATE TABLE scans (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    part TEXT NOT NULL,
    station TEXT NOT NULL,
    serial TEXT NOT NULL,
    digest TEXT NOT NULL,
    scanned_at INTEGER NOT NULL,
    status TEXT NOT NULL,
    control TEXT,
    conformance TEXT,
    revision_id INTEGER REFERENCES revisions,
    baseline_id INTEGER REFERENCES baselines,
    -- A rejected scan that is sent again is tried again, unless it was set aside for killing the process.
    set_aside INTEGER NOT NULL
) STRICT;
CREATE INDEX scans_by_time ON scans (scanned_at);
CREATE INDEX scans_by_part ON scans (part, scanned_at);
CREATE INDEX scans_by_station ON scans (part, station, scanned_at);
CREATE INDEX scans_by_line ON scans (station, scanned_at);
-- The few scans that are not plainly good.
CREATE INDEX scans_notable ON scans (scanned_at, id, part, station, status, control, conformance)
    WHERE control IS NOT 'in_control' OR conformance != 'pass';
CREATE INDEX scans_by_serial ON scans (serial, digest);
CREATE INDEX scans_learning ON scans (revision_id, station) WHERE control = 'learning';

-- The result exactly as it was published.
CREATE TABLE results (scan_id INTEGER PRIMARY KEY REFERENCES scans, json TEXT NOT NULL) STRICT;
-- Queries over many maps read the deviations alone.
CREATE TABLE maps (
    scan_id INTEGER PRIMARY KEY REFERENCES scans,
    deviations BLOB NOT NULL,
    detail BLOB NOT NULL
) STRICT;

CREATE TABLE tags (
    name TEXT NOT NULL,
    value TEXT NOT NULL,
    scanned_at INTEGER NOT NULL,
    scan_id INTEGER NOT NULL REFERENCES scans,
    PRIMARY KEY (name, value, scanned_at, scan_id)
) STRICT, WITHOUT ROWID;

CREATE TABLE series (
    id INTEGER PRIMARY KEY,
    station_id INTEGER NOT NULL REFERENCES stations,
    name TEXT NOT NULL,
    UNIQUE (station_id, name)
) STRICT;

CREATE TABLE numbers (
    series_id INTEGER NOT NULL REFERENCES series,
    scanned_at INTEGER NOT NULL,
    scan_id INTEGER NOT NULL REFERENCES scans,
    value REAL NOT NULL,
    PRIMARY KEY (series_id, scanned_at, scan_id)
) STRICT, WITHOUT ROWID;

-- `numbers` summed by the quarter of an hour, which days and shifts in any time zone are made of.
CREATE TABLE quarters (
    series_id INTEGER NOT NULL REFERENCES series,
    starts_at INTEGER NOT NULL,
    count INTEGER NOT NULL,
    mean REAL NOT NULL,
    -- About the mean.
    squares REAL NOT NULL,
    min REAL NOT NULL,
    max REAL NOT NULL,
    PRIMARY KEY (series_id, starts_at)
) STRICT, WITHOUT ROWID;

CREATE TABLE outbox (id INTEGER PRIMARY KEY AUTOINCREMENT, scan_id INTEGER NOT NULL REFERENCES scans) STRICT;

CREATE TABLE baselines (
    id INTEGER PRIMARY KEY,
    station_id INTEGER NOT NULL REFERENCES stations,
    revision_id INTEGER NOT NULL REFERENCES revisions,
    version INTEGER NOT NULL,
    created_at INTEGER NOT NULL,
    created_by TEXT,
    reason TEXT NOT NULL,
    parts_per_false_alarm REAL NOT NULL,
    warnings TEXT NOT NULL,
    model BLOB NOT NULL,
    UNIQUE (station_id, version)
) STRICT;

CREATE TABLE baseline_scans (
    baseline_id INTEGER NOT NULL REFERENCES baselines,
    scan_id INTEGER NOT NULL REFERENCES scans,
    -- Why it was not used; null if it was.
    left_out TEXT,
    PRIMARY KEY (baseline_id, scan_id)
) STRICT, WITHOUT ROWID;

-- Scans that no new baseline may use. Screening leaves `excluded_by` null.
CREATE TABLE exclusions (
    scan_id INTEGER PRIMARY KEY REFERENCES scans,
    reason TEXT NOT NULL,
    excluded_by TEXT,
    excluded_at INTEGER NOT NULL
) STRICT;

-- Where a station stands on one revision. Without a baseline it is learning from the scans after `learning_after`.
CREATE TABLE monitors (
    station_id INTEGER NOT NULL REFERENCES stations,
    revision_id INTEGER NOT NULL REFERENCES revisions,
    baseline_id INTEGER REFERENCES baselines,
    learning_after INTEGER NOT NULL,
    learning_reason TEXT,
    learning_by TEXT,
    memory BLOB,
    PRIMARY KEY (station_id, revision_id)
) STRICT;

CREATE TABLE alarms (
    id INTEGER PRIMARY KEY,
    station_id INTEGER NOT NULL REFERENCES stations,
    chart TEXT NOT NULL,
    state TEXT NOT NULL,
    -- In-control scans since its last signal.
    calm INTEGER NOT NULL
) STRICT;
CREATE INDEX alarms_not_cleared ON alarms (station_id) WHERE state != 'cleared';

CREATE TABLE alarm_events (
    id INTEGER PRIMARY KEY,
    alarm_id INTEGER NOT NULL REFERENCES alarms,
    at INTEGER NOT NULL,
    event TEXT NOT NULL,
    scan_id INTEGER REFERENCES scans,
    message TEXT,
    who TEXT,
    cause TEXT,
    action TEXT
) STRICT;
CREATE INDEX alarm_events_by_alarm ON alarm_events (alarm_id, event);
CREATE INDEX alarm_events_by_scan ON alarm_events (scan_id);

-- The views are the interface for people who query the file; the tables may change.

CREATE VIEW scan_history AS
SELECT s.id AS scan_id, s.part, s.station, s.serial,
    strftime('%Y-%m-%dT%H:%M:%fZ', s.scanned_at / 1000.0, 'unixepoch') AS scanned_at, s.scanned_at AS scanned_ms,
    s.status, s.control, s.conformance, r.number AS revision, b.version AS baseline,
    json_extract(json, '$.reason') AS reason, json_extract(json, '$.tags') AS tags, json AS result
FROM scans s JOIN results ON results.scan_id = s.id
    LEFT JOIN revisions r ON r.id = s.revision_id LEFT JOIN baselines b ON b.id = s.baseline_id;

CREATE VIEW number_history AS
SELECT n.scan_id, stations.part, stations.name AS station, s.serial,
    strftime('%Y-%m-%dT%H:%M:%fZ', n.scanned_at / 1000.0, 'unixepoch') AS scanned_at, n.scanned_at AS scanned_ms,
    series.name, n.value
FROM numbers n JOIN series ON series.id = n.series_id JOIN stations ON stations.id = series.station_id
    JOIN scans s ON s.id = n.scan_id;

CREATE VIEW signal_history AS
SELECT h.scan_id, h.part, h.station, h.serial, h.scanned_at, h.scanned_ms,
    json_extract(signal.value, '$.chart') AS chart, json_extract(signal.value, '$.source') AS source,
    json_extract(signal.value, '$.value') AS value, json_extract(signal.value, '$.limit') AS control_limit,
    json_extract(signal.value, '$.at_mm[0]') AS x_mm, json_extract(signal.value, '$.at_mm[1]') AS y_mm,
    json_extract(signal.value, '$.at_mm[2]') AS z_mm, json_extract(signal.value, '$.message') AS message
FROM scan_history h, json_each(h.result, '$.signals') signal WHERE h.control = 'out_of_control';

CREATE VIEW alarm_history AS
SELECT a.id AS alarm_id, stations.part, stations.name AS station, a.chart, a.state,
    strftime('%Y-%m-%dT%H:%M:%fZ', e.at / 1000.0, 'unixepoch') AS at, e.event, e.scan_id, e.message, e.who, e.cause, e.action
FROM alarm_events e JOIN alarms a ON a.id = e.alarm_id JOIN stations ON stations.id = a.station_id;
