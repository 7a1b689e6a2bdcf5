-- When each station last judged a bad piece. A counter cannot tell Prometheus of the first one on a new station.
ALTER TABLE stations ADD COLUMN last_out_of_control_at INTEGER;
ALTER TABLE stations ADD COLUMN last_nonconforming_at INTEGER;

-- Removing a scan looks for the rows that refer to it.
CREATE INDEX numbers_by_scan ON numbers (scan_id);
CREATE INDEX tags_by_scan ON tags (scan_id);
CREATE INDEX baseline_scans_by_scan ON baseline_scans (scan_id);
