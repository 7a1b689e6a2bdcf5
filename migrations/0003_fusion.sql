-- Probe points wait in the inbox too, so that they keep their order among a station's scans.
CREATE TABLE new_inbox (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    part TEXT NOT NULL,
    station TEXT NOT NULL,
    serial TEXT NOT NULL,
    digest TEXT NOT NULL,
    received_at INTEGER NOT NULL,
    properties TEXT NOT NULL,
    refusal TEXT,
    attempts INTEGER NOT NULL DEFAULT 0,
    is_probes INTEGER NOT NULL DEFAULT 0,
    UNIQUE (digest, serial, station, part, is_probes)
) STRICT;
INSERT INTO new_inbox SELECT *, 0 FROM inbox;
DROP TABLE inbox;
ALTER TABLE new_inbox RENAME TO inbox;

-- One file of probe points.
CREATE TABLE probes (
    id INTEGER PRIMARY KEY,
    part TEXT NOT NULL,
    station TEXT NOT NULL,
    serial TEXT NOT NULL,
    digest TEXT NOT NULL,
    received_at INTEGER NOT NULL,
    -- In mm; null if the file was rejected.
    points BLOB,
    UNIQUE (serial, station, part, digest)
) STRICT;

-- What came of probe points: with one scan, or with none if they wait or cannot be read.
CREATE TABLE fusions (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    probes_id INTEGER NOT NULL REFERENCES probes ON DELETE CASCADE,
    scan_id INTEGER REFERENCES scans ON DELETE CASCADE,
    status TEXT NOT NULL,
    json TEXT NOT NULL,
    -- It goes with the scan's map.
    shifts BLOB
) STRICT;
CREATE INDEX fusions_by_probes ON fusions (probes_id);
CREATE INDEX fusions_by_scan ON fusions (scan_id);

CREATE TABLE fused_outbox (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    part TEXT NOT NULL,
    station TEXT NOT NULL,
    serial TEXT NOT NULL,
    json TEXT NOT NULL
) STRICT;

-- A correction is in use until it is withdrawn or replaced. Rows are never removed.
CREATE TABLE corrections (
    id INTEGER PRIMARY KEY,
    station_id INTEGER NOT NULL REFERENCES stations,
    revision_id INTEGER NOT NULL REFERENCES revisions,
    version INTEGER NOT NULL,
    fusion_id INTEGER NOT NULL REFERENCES fusions,
    scan_id INTEGER NOT NULL REFERENCES scans,
    adopted_at INTEGER NOT NULL,
    adopted_by TEXT,
    reason TEXT NOT NULL,
    ended_at INTEGER,
    ended_by TEXT,
    end_reason TEXT,
    -- The probe checks while it was in use, and the last one's statistic as a share of its limit.
    checks INTEGER NOT NULL DEFAULT 0,
    drift REAL,
    shifts BLOB NOT NULL,
    UNIQUE (station_id, version)
) STRICT;
CREATE UNIQUE INDEX corrections_in_use ON corrections (station_id, revision_id) WHERE ended_at IS NULL;
CREATE INDEX corrections_by_scan ON corrections (scan_id);
CREATE INDEX corrections_by_fusion ON corrections (fusion_id);

CREATE VIEW fusion_history AS
SELECT f.id AS fusion_id, f.scan_id, p.part, p.station, p.serial,
    strftime('%Y-%m-%dT%H:%M:%fZ', p.received_at / 1000.0, 'unixepoch') AS received_at, f.status,
    json_extract(f.json, '$.conformance') AS conformance, json_extract(f.json, '$.correction') AS correction,
    f.json AS result
FROM fusions f JOIN probes p ON p.id = f.probes_id;
