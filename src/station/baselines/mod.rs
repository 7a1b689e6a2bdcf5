//! When baselines are made, and from which scans. `plan` has what is done unasked, and `manual` what people ask for.
//!
//! | A stream is | Its charts | It leaves that state when |
//! |---|---|---|
//! | Learning | None | It has enough scans, and freezes them |
//! | Frozen | All | The settings, the revision or the release change. Then `renewal` learns the same scans again |
//! | Outdated: renewal lacked files, on the same nodes | All if they still compare, else those of the shape | `handover` has enough new scans |
//! | Lost: renewal lacked files, on other nodes | None, as it is learning | It has enough scans, or other settings let the renewal succeed |

mod candidates;
mod freezing;
mod handover;
mod learning;
mod manual;
mod plan;
mod reference;
mod renewal;
mod standing;

use anyhow::Result;

pub(super) use self::handover::finish_handover_if_ready;
pub use self::manual::{build, rebuild, restart};
pub(super) use self::plan::{Plan, Step};
pub(super) use self::renewal::{Renewal, StandIns, renew};
pub use self::standing::{Standing, members, standing};
use super::{StreamContext, faults};
use crate::store::BaselineId;

/// Freezes a learning stream's baseline, or learns a frozen one again for today's settings, if either is due.
/// Returns the baseline that is then in use.
pub(super) fn bring_up_to_date(context: StreamContext) -> Result<Option<BaselineId>> {
    Plan::make(context, &[])?.carry_out(context)
}

/// The same before any scan waits for it. A lasting error sets the stream aside, as it would at its next scan.
pub fn prepare(context: StreamContext) -> Result<()> {
    let Err(why) = faults::contain(|| bring_up_to_date(context))? else { return Ok(()) };
    context.store.write(|db| faults::set_aside(db, context.stream, context.station_id, &why))
}
