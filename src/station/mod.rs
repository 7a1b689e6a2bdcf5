//! What happens to a piece, whoever brings it: the daemon, `import` or `replay`.
//!
//! Start at [`Recorder::take_through`], which names the steps: measure, correct, judge, chart, store.
//!
//! Every stream waits while one writes. So slow work, such as learning, fusing and replaying, reads what it needs, is
//! done outside any transaction, and then writes its outcome.
//!
//! A stream is one part at one station, or under `baseline_by` one value of that tag there; see [`streams`].

mod baseline_in_use;
pub mod baselines;
pub mod cad;
mod charts;
pub mod corrections;
mod faults;
pub mod fusion;
mod incoming;
mod judging;
mod loading;
mod outlook;
mod parts;
mod past;
mod recorder;
mod register;
pub mod replay;
mod rescan;
mod scan_time;
mod shifts;
mod slow;
pub mod streams;
pub mod views;

pub use self::faults::without_panic;
pub use self::incoming::{Incoming, Outcome, Source, ViewInput};
pub use self::loading::{Loaded, load_inspector, load_mesh, load_nominal};
pub use self::outlook::{Outlook, outlook};
pub use self::parts::{Part, Parts, StreamContext};
pub use self::recorder::{Recorded, Recorder};
pub use self::shifts::lasting_shifts;
pub use self::slow::on_own_threads;
