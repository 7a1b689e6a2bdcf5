//! When baselines are made, and from which scans. `plan` has what is done unasked, and `manual` what people ask for.

mod freezing;
mod handover;
mod manual;
mod plan;
mod renewal;
mod roll;
mod standing;

use anyhow::Result;

pub(super) use self::handover::finish_handover_if_ready;
pub use self::manual::{build, rebuild, restart};
pub(super) use self::plan::Plan;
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
