//! Surfaces built from scans.
