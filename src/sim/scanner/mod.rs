//! Scanners: a depth camera and a laser line, which cast rays, and one that samples evenly all round.

mod artefacts;
mod even;
mod evidence;
mod noise;
mod scan;
mod scene;
mod view;

use rand_chacha::ChaCha8Rng;

pub use self::evidence::PLAIN_EVIDENCE;
pub use self::scan::{Scan, Source, Viewpoint};
use self::scene::Scene;
use self::view::{Optics, View};
use super::form::Form;
use super::line::Process;
use super::part::Part;
use super::piece::Piece;
use crate::geometry::{Pose, Vec3};

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub enum Scanner {
    /// Points all round the piece, as in a merged scan
    Even,
    /// A depth camera above a table
    Camera,
    /// A laser line that is swept over a table
    Laser,
}

/// A scanner, set up for one part.
pub struct Rig {
    /// None for the even scanner.
    view: Option<View>,
}

impl Rig {
    pub fn draw(part: &Part, scanner: Scanner, rng: &mut ChaCha8Rng) -> Self {
        let optics = match scanner {
            Scanner::Even => None,
            Scanner::Camera => Some(Optics::Camera),
            Scanner::Laser => Some(Optics::Laser),
        };
        Self { view: optics.map(|optics| View::draw(part, optics, rng)) }
    }

    /// Between neighbouring points on a face that is seen squarely; for a laser, between profiles.
    pub fn spacing(&self, part: &Part, process: &Process) -> f64 {
        match &self.view {
            Some(view) => view.raster(process.points).step.max(),
            None => (part.body.sampler.area() / process.points as f64).sqrt(),
        }
    }

    /// Whether a point on a good piece is seen well.
    pub fn sees(&self, part: &Part, point: &Vec3) -> bool {
        self.view.as_ref().is_none_or(|view| Scene::new(view, &part.good_piece(), &Pose::identity()).shows(point))
    }

    /// `play` is how the piece has moved from its usual place.
    pub fn scan(&self, piece: &Piece, form: &Form, play: &Pose, process: &Process, rng: &mut ChaCha8Rng) -> Scan {
        let mut scan = match &self.view {
            Some(view) => artefacts::scan(&Scene::new(view, piece, play), form, process, rng),
            None => even::scan(piece, form, play, process, rng),
        };
        if process.shuffled {
            scan.shuffle(rng);
        }
        if process.any_frame {
            scan.move_anywhere(rng);
        }
        scan
    }

    /// How many well-seen points or rays show that a piece differs from a good one by `depth` or more.
    /// Counting stops at [`PLAIN_EVIDENCE`].
    pub fn evidence(&self, part: &Part, piece: &Piece, play: &Pose, process: &Process, depth: f64) -> usize {
        let good = part.good_piece();
        match &self.view {
            Some(view) => {
                let faulty = Scene::new(view, piece, play);
                evidence::of_rays(&Scene::new(view, &good, play), &faulty, process.points, depth)
            }
            None => evidence::all_round(&good, piece, process, depth),
        }
    }
}
