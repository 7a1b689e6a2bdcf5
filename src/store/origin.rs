//! Who changed something, and why.

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::{Refusal, ReplayId, Time};

/// In bytes. Enough for a paragraph, and too little to fill the history.
pub(super) const LONGEST_NOTE: usize = 2000;

#[derive(Clone, Debug, PartialEq)]
pub struct Origin {
    pub reason: String,
    /// None if formwatch did it by itself.
    pub by: Option<String>,
}

impl Origin {
    pub fn by_itself(reason: impl Into<String>) -> Self {
        Self { reason: reason.into(), by: None }
    }

    pub fn by_person(who: String, reason: String) -> Result<Self> {
        for (name, text) in [("who", &who), ("reason", &reason)] {
            if text.trim().is_empty() || text.len() > LONGEST_NOTE {
                let rule = format!("{name}: it must hold some text, up to {LONGEST_NOTE} bytes");
                return Err(Refusal::Invalid(rule).into());
            }
        }
        Ok(Self { reason, by: Some(who) })
    }
}

/// Who judged a scan again, when and why.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
pub struct ReplayStamp {
    pub id: ReplayId,
    pub at: Time,
    pub by: Option<String>,
    pub reason: String,
}
