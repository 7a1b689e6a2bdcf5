//! Refuses callouts that the nominal makes meaningless, so that no check is set up that cannot fail or cannot pass.

use super::fitting::Fitted;
use super::frame::{Contact, DatumFrame, Pair};
use super::locate::Located;
use super::{Features, Limits, Measure, relations};
use crate::geometry::Motion;
use crate::geometry::statistics::rounded;

/// A nominal may lie outside its limits, as for a press fit, but not by this share of itself plus its zone's width.
const MOST_OUTSIDE: f64 = 0.1;

impl Features {
    /// `exact` holds every feature as the nominal has it.
    pub(super) fn check_sense(
        &self,
        exact: &[Option<Fitted>],
        located: &Located,
        measure: Measure,
    ) -> Result<(), String> {
        let key = measure.name();
        let names = located.callout.references(measure);
        let Some((pair, references)) = self.pair(exact, &located.name).zip(self.pairs(exact, names)) else {
            return Ok(());
        };
        let nominal =
            self.nominal_value(located, measure).map_err(|why| format!("for {key} to {}, {why}", names.join(", ")))?;
        if let Some(Limits { lower: Some(lower), upper }) = located.callout.limits(measure)
            && (nominal - upper).max(lower - nominal) > MOST_OUTSIDE * nominal.abs() + (upper - lower)
            && measure != Measure::Offset
        {
            return Err(format!(
                "the nominal's {key} is {}, far from the limits [{lower}, {upper}]; give the limits themselves, and check near_mm",
                rounded(nominal, 5)
            ));
        }
        if !measure.is_in_datums() {
            return Ok(());
        }
        let frame = self.check_datums(&references)?;
        let attitude =
            references.first().and_then(|primary| relations::attitude(&located.feature, &primary.located.feature));
        let is_as_named = match measure {
            Measure::Parallelism => attitude.is_some_and(|[is_parallel, _]| is_parallel),
            Measure::Perpendicularity => attitude.is_some_and(|[_, is_square]| is_square),
            _ => true,
        };
        if !is_as_named {
            return Err(format!(
                "the nominal has no {} to datum {}; name another datum, or use angularity_mm",
                measure.words(),
                names[0]
            ));
        }
        let (frame, mask) = match measure {
            Measure::Offset => (frame, Motion::ith(2, 1.0)),
            Measure::Position => (frame, Motion::repeat(1.0)),
            _ => (frame.free_to_shift(), Motion::new(0.0, 0.0, 0.0, 1.0, 1.0, 1.0)),
        };
        if frame.can_take_up(&pair, &mask) == DatumFrame::unbound(self.scale).can_take_up(&pair, &mask) {
            return Err(format!(
                "the datums {} leave it free to move, so its {key} could not fail; add a datum",
                names.join(", ")
            ));
        }
        Ok(())
    }

    /// Each datum must hold something that those before it do not.
    pub(super) fn check_datums(&self, datums: &[Pair]) -> Result<DatumFrame, String> {
        let mut frame = DatumFrame::unbound(self.scale);
        for datum in datums {
            let before = frame.free_count();
            frame = frame.taking(datum, Contact::Outside);
            if frame.free_count() == before {
                return Err(format!(
                    "datum {} holds no motion that the datums before it leave free; drop it, or choose another",
                    datum.located.name
                ));
            }
        }
        Ok(DatumFrame::establish(self.scale, datums))
    }
}
