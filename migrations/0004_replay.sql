-- The settings that a scan was measured and judged with, or a baseline learned with, as JSON.
CREATE TABLE setups (id INTEGER PRIMARY KEY, json TEXT NOT NULL UNIQUE) STRICT;
-- Null for a rejected scan, and for one that was stored before this table.
ALTER TABLE scans ADD COLUMN setup_id INTEGER REFERENCES setups;

-- Of an older baseline only the method is known. Results of the first method have no `resolution_mm`.
INSERT INTO setups VALUES (1, '{"method":1}'), (2, '{"method":2}');
ALTER TABLE baselines ADD COLUMN setup_id INTEGER REFERENCES setups;
UPDATE baselines SET setup_id = iif(
    EXISTS (SELECT 1 FROM baseline_scans JOIN results USING (scan_id)
        WHERE baseline_id = baselines.id AND left_out IS NULL AND instr(json, '"resolution_mm":') = 0),
    1, 2);
-- The first baseline of these scans, if this one learned them again under other settings.
ALTER TABLE baselines ADD COLUMN renews INTEGER REFERENCES baselines;
-- Why it is still in use although today's settings measure in another way.
ALTER TABLE baselines ADD COLUMN outdated TEXT;
-- The scan's numbers as the baseline saw them, as JSON. They differ from its result's if it was measured again.
ALTER TABLE baseline_scans ADD COLUMN numbers TEXT;

-- Scans of an earlier revision that a learning station begins with.
CREATE TABLE inherited_scans (
    station_id INTEGER NOT NULL REFERENCES stations,
    revision_id INTEGER NOT NULL REFERENCES revisions,
    scan_id INTEGER NOT NULL REFERENCES scans,
    PRIMARY KEY (station_id, revision_id, scan_id)
) STRICT, WITHOUT ROWID;
CREATE INDEX inherited_scans_by_scan ON inherited_scans (scan_id);

-- The baseline that a learning station could not carry over, and the setup that it was tried with.
CREATE TABLE lost_baselines (
    station_id INTEGER NOT NULL REFERENCES stations,
    revision_id INTEGER NOT NULL REFERENCES revisions,
    baseline_id INTEGER NOT NULL REFERENCES baselines,
    setup_id INTEGER NOT NULL REFERENCES setups,
    PRIMARY KEY (station_id, revision_id)
) STRICT;

-- The last lasting error in a station's stored data, and whether its scans are rejected for it.
ALTER TABLE stations ADD COLUMN fault TEXT;
ALTER TABLE stations ADD COLUMN fault_at INTEGER;
ALTER TABLE stations ADD COLUMN is_set_aside INTEGER NOT NULL DEFAULT 0;

-- The scan was judged before this copy of it came.
ALTER TABLE outbox ADD COLUMN is_repeat INTEGER NOT NULL DEFAULT 0;

CREATE TABLE replays (
    id INTEGER PRIMARY KEY,
    -- Names the settings, the filters and the reason. A replay that was killed goes on if they are the same.
    key TEXT NOT NULL,
    started_at INTEGER NOT NULL,
    started_by TEXT,
    reason TEXT NOT NULL,
    -- Its counts so far, as JSON.
    tally TEXT NOT NULL,
    finished_at INTEGER
) STRICT;

-- How far an unfinished replay has come at a station, with what the charts remembered there.
CREATE TABLE replay_progress (
    replay_id INTEGER NOT NULL REFERENCES replays,
    station_id INTEGER NOT NULL REFERENCES stations,
    last_scan INTEGER NOT NULL,
    baseline_id INTEGER REFERENCES baselines,
    memory BLOB NOT NULL,
    PRIMARY KEY (replay_id, station_id)
) STRICT;

-- `results` holds each scan's newest result. Those that it has replaced are here, the published one first.
CREATE TABLE replaced_results (
    scan_id INTEGER NOT NULL REFERENCES scans ON DELETE CASCADE,
    replay_id INTEGER NOT NULL REFERENCES replays,
    replaced_at INTEGER NOT NULL,
    json TEXT NOT NULL,
    -- How the verdicts changed, as JSON; null if they did not.
    change TEXT,
    PRIMARY KEY (scan_id, replay_id)
) STRICT;
CREATE INDEX changes_by_replay ON replaced_results (replay_id) WHERE change IS NOT NULL;

ALTER TABLE fusions ADD COLUMN replaced_by INTEGER REFERENCES replays;

DROP VIEW fusion_history;
CREATE VIEW fusion_history AS
SELECT f.id AS fusion_id, f.scan_id, p.part, p.station, p.serial,
    strftime('%Y-%m-%dT%H:%M:%fZ', p.received_at / 1000.0, 'unixepoch') AS received_at, f.status,
    json_extract(f.json, '$.conformance') AS conformance, json_extract(f.json, '$.correction') AS correction,
    f.json AS result
FROM fusions f JOIN probes p ON p.id = f.probes_id WHERE f.replaced_by IS NULL;

CREATE VIEW replaced_history AS
SELECT old.scan_id, s.part, s.station, s.serial, old.replay_id,
    strftime('%Y-%m-%dT%H:%M:%fZ', old.replaced_at / 1000.0, 'unixepoch') AS replaced_at,
    r.started_by AS replaced_by, r.reason, json_extract(old.json, '$.status') AS status,
    json_extract(old.json, '$.control') AS control, json_extract(old.json, '$.conformance') AS conformance,
    old.json AS result
FROM replaced_results old JOIN scans s ON s.id = old.scan_id JOIN replays r ON r.id = old.replay_id;
