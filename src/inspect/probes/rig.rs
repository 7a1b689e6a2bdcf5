//! A simulated line with a biased scanner and a probe, for tests.

use rand::RngExt;

use crate::geometry::{Mesh, Vec3, repair};
use crate::inspect::{Drawing, Inspector, Measurement, Nominal, ScanSettings};
use crate::sim::{Fault, Line, Process, normal, seeded};

pub struct Rig {
    pub inspector: Inspector,
    pub line: Line,
}

/// A wrong scale and a bent field of view.
pub fn lens(at: &Vec3) -> Vec3 {
    at * 0.001 + Vec3::z() * (0.12 * ((at.x - 50.0) / 50.0).powi(2) + 0.04 * (at.y / 15.0).sin())
}

impl Rig {
    pub fn new(mesh: &Mesh, drawing: Drawing, process: Process) -> Self {
        let nominal = Nominal::from_mesh(mesh, Some((mesh.area() / 2000.0).sqrt())).unwrap();
        let inspector = Inspector::new(nominal, drawing, ScanSettings::default()).unwrap();
        Self { inspector, line: Line::new(&repair(mesh).unwrap().0, Process { points: 8000, ..process }, 3) }
    }

    pub fn scan(&self, piece: u64, fault: &Fault, bias: impl Fn(&Vec3) -> Vec3) -> Measurement {
        self.inspector.measure_points(self.line.scan(piece, fault).iter().map(|at| at + bias(at)).collect()).unwrap()
    }

    /// At random nodes, in the nominal's frame, with a noise of 2 µm.
    pub fn probe(&self, piece: u64, count: usize) -> Vec<Vec3> {
        let mut rng = seeded(piece);
        let form = self.line.form(piece, &Fault::default());
        let nodes = &self.inspector.nominal.layout().nodes;
        let touch = |_| {
            let node = nodes[rng.random_range(0..nodes.len())];
            node.position + node.normal * (form.at(&node.position) + 0.002 * normal(&mut rng))
        };
        (0..count).map(touch).collect()
    }
}
