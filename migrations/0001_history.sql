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
CREATE INDEX scans_by_serial ON scans (serial, digest);
CREATE INDEX scans_learning ON scans (revision_id, station) WHERE control = 'learning';

-- The result exactly as it was published.
CREATE TABLE results (scan_id INTEGER PRIMARY KEY REFERENCES scans, json TEXT NOT NULL) STRICT;
CREATE TABLE maps (scan_id INTEGER PRIMARY KEY REFERENCES scans, map BLOB NOT NULL) STRICT;

CREATE TABLE tags (
    name TEXT NOT NULL,
    value TEXT NOT NULL,
    scan_id INTEGER NOT NULL REFERENCES scans,
    PRIMARY KEY (name, value, scan_id)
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
CREATE INDEX alarm_events_by_alarm ON alarm_events (alarm_id);
