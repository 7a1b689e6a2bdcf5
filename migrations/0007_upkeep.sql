-- An imported scan that was older than its station's last. It says nothing of the station's present state.
ALTER TABLE scans ADD COLUMN is_backfill INTEGER NOT NULL DEFAULT 0;
-- Read backwards, it gives a station's scans from the last that arrived, and then the backfill.
CREATE INDEX scans_by_arrival ON scans (part, station, is_backfill DESC);

ALTER TABLE stations ADD COLUMN implausible_times INTEGER NOT NULL DEFAULT 0;
ALTER TABLE stations ADD COLUMN last_implausible_time_at INTEGER;

-- Set in a station's own row while it is retired.
ALTER TABLE stations ADD COLUMN retired_at INTEGER;
ALTER TABLE stations ADD COLUMN retired_by TEXT;
ALTER TABLE stations ADD COLUMN retired_reason TEXT;

-- Why the broker has refused a result, and since when. Such a row has its part, station and serial filled in.
ALTER TABLE outbox ADD COLUMN refusal TEXT;
ALTER TABLE outbox ADD COLUMN refused_at INTEGER;
CREATE INDEX outbox_fresh ON outbox (id) WHERE refusal IS NULL;
CREATE INDEX outbox_refused ON outbox (serial) WHERE refusal IS NOT NULL;
ALTER TABLE fused_outbox ADD COLUMN refusal TEXT;
ALTER TABLE fused_outbox ADD COLUMN refused_at INTEGER;
CREATE INDEX fused_outbox_fresh ON fused_outbox (id) WHERE refusal IS NULL;
CREATE INDEX fused_outbox_refused ON fused_outbox (serial) WHERE refusal IS NOT NULL;

-- One row: what the daemon has learned of its broker.
CREATE TABLE broker (
    has_session INTEGER NOT NULL,
    sessions_lost INTEGER NOT NULL,
    session_lost_at INTEGER,
    -- Scans have come through it although no echo has, so a missing echo tells nothing.
    blocks_echoes INTEGER NOT NULL
) STRICT;
INSERT INTO broker SELECT count(*) > 0, 0, NULL, count(*) > 0 FROM stations WHERE last_received_at IS NOT NULL;

-- One row: the time that the machine's clock showed when it was last read for retention.
CREATE TABLE clock (read_at INTEGER NOT NULL) STRICT;
INSERT INTO clock VALUES (1000 * ifnull(
    (SELECT unixepoch(json ->> 'received_at') FROM results WHERE json_valid(json) ORDER BY scan_id DESC LIMIT 1),
    unixepoch()));

-- The clock moved from the first time to the second between two readings. That adds to no scan's age.
CREATE TABLE clock_gaps (began_at INTEGER NOT NULL, ended_at INTEGER NOT NULL) STRICT;
