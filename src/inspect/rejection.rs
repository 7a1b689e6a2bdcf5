//! Why a scan gets no result, in words that name the cause and the remedy.

use crate::formats::ReadError;
use crate::geometry::Vec3;
use crate::gp::Singular;

/// The remedy for every scan that does not fit.
pub(super) const OTHER_PART: &str = "check that the piece and the nominal are the same part";

/// Why a scan was not measured. The text names the cause and the remedy.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{0}")]
pub struct Rejection(pub String);

impl Rejection {
    pub(super) fn no_pose() -> Self {
        Self(format!("the scan fits the nominal in no pose; {OTHER_PART}"))
    }

    pub(super) fn wrong_scanner_place() -> Self {
        Self(
            "the scan shows surface that cannot be seen from scanner_at; give the scanner's place in the scan's own \
             frame and unit, or leave scanner_at out"
                .to_owned(),
        )
    }

    /// `at` is the second piece's middle, in the frame of the first.
    pub(super) fn second_piece(at: &Vec3) -> Self {
        Self(format!(
            "the scan shows a second piece, at about ({:.0}, {:.0}, {:.0}) in the frame of the first, and nothing says \
             which one is meant; scan one piece at a time, or crop the scan",
            at.x, at.y, at.z
        ))
    }
}

impl From<ReadError> for Rejection {
    fn from(error: ReadError) -> Self {
        Self(format!("the scan cannot be read: {error}"))
    }
}

impl From<Singular> for Rejection {
    fn from(error: Singular) -> Self {
        Self(format!("no surface could be fitted, as {error}; scan the piece again, and report the file if it recurs"))
    }
}
