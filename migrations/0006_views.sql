-- The files of pieces that have several views. `piece` is empty while a view waits for the others. Then it is the digest
-- that stands for them all in `inbox` and `scans`.
CREATE TABLE views (
    id INTEGER PRIMARY KEY,
    part TEXT NOT NULL,
    station TEXT NOT NULL,
    serial TEXT NOT NULL,
    piece TEXT NOT NULL,
    name TEXT NOT NULL,
    digest TEXT NOT NULL,
    received_at INTEGER NOT NULL,
    properties TEXT NOT NULL,
    UNIQUE (serial, station, part, piece, name)
) STRICT;
CREATE INDEX views_waiting ON views (part, station, serial, received_at) WHERE piece = '';

-- A waiting view's receipt belongs to no scan. It shares the results' queue, so that it goes out before its piece's result.
CREATE TABLE new_outbox (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    scan_id INTEGER REFERENCES scans,
    is_repeat INTEGER NOT NULL DEFAULT 0,
    -- These are null for a scan's result.
    part TEXT,
    station TEXT,
    serial TEXT,
    json TEXT
) STRICT;
INSERT INTO new_outbox (id, scan_id, is_repeat) SELECT id, scan_id, is_repeat FROM outbox;
DROP TABLE outbox;
ALTER TABLE new_outbox RENAME TO outbox;
