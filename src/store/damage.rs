//! Tells an error that will pass, such as a full disk, from one that will last, such as a damaged row.

use anyhow::{Error, Result};
use rusqlite::{ErrorCode, Row};

use super::DatabaseLost;

/// Whether the machine is at fault, so that the same work may succeed later. That is no stream's own trouble.
pub fn is_transient(error: &Error) -> bool {
    error.chain().any(|cause| {
        let code = cause.downcast_ref::<rusqlite::Error>().and_then(rusqlite::Error::sqlite_error_code);
        let is_of_system = cause.downcast_ref::<std::io::Error>().is_some_and(|error| error.raw_os_error().is_some());
        is_of_system || cause.is::<DatabaseLost>() || code.is_some_and(is_transient_code)
    })
}

fn is_transient_code(code: ErrorCode) -> bool {
    use ErrorCode::*;
    matches!(
        code,
        DiskFull
            | SystemIoFailure
            | DatabaseBusy
            | DatabaseLocked
            | FileLockingProtocolFailed
            | ReadOnly
            | PermissionDenied
            | CannotOpen
            | NotADatabase
            | OutOfMemory
    )
}

/// A transient error stays an error. A lasting one becomes its text, for the caller to go on without that value.
pub fn unless_damaged<T>(outcome: Result<T>) -> Result<Result<T, String>> {
    match outcome {
        Err(error) if is_transient(&error) => Err(error),
        outcome => Ok(outcome.map_err(|error| format!("{error:#}"))),
    }
}

/// For a column that is read on behalf of all streams. Damaged text gives a name that matches nothing, and no error.
pub(super) fn lossy_text(row: &Row, column: &str) -> Result<Option<String>> {
    Ok(row.get_ref(column)?.as_bytes_or_null()?.map(|bytes| String::from_utf8_lossy(bytes).into_owned()))
}

pub(super) fn lossy_name(row: &Row, column: &str) -> Result<String> {
    Ok(lossy_text(row, column)?.unwrap_or_default())
}
