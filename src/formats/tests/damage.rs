//! Seeded property tests: what any bytes may do to a reader.

use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::{Config, RngSeed, TestRunner};

use super::*;

fn runner(cases: u32) -> TestRunner {
    TestRunner::new(Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })
}

/// Where, how many bytes to take out, and what to put there.
fn edits() -> impl Strategy<Value = Vec<(Index, Option<usize>, Vec<u8>)>> {
    let words = ["0", "-1", "4294967295", "18446744073709551616", "1e999", "nan", "\n", " ", ",", "\"", "é", "list"];
    let inserted =
        prop_oneof![prop::collection::vec(any::<u8>(), 0..4), prop::sample::select(words.map(Vec::from).to_vec())];
    prop::collection::vec((any::<Index>(), prop::option::of(0..6usize), inserted), 1..4)
}

#[test]
fn a_damaged_file_is_refused_or_read_into_a_sound_mesh() {
    for (kind, sample) in kinds().iter().flat_map(|kind| kind.samples.iter().map(move |sample| (kind, sample))) {
        let outcome = runner(if kind.name == "nurbs" { 300 } else { 3000 }).run(&edits(), |edits| {
            let mut bytes = sample.clone();
            for (at, removed, inserted) in edits {
                let at = at.index(bytes.len());
                bytes.splice(at..bytes.len().min(at + removed.unwrap_or(inserted.len())), inserted);
            }
            if let Ok(Contents { mesh, normals, .. }) = read_sample((kind.seal)(&bytes)) {
                prop_assert!(mesh.vertices.iter().flatten().all(|coordinate| coordinate.is_finite()));
                prop_assert!(mesh.triangles.iter().flatten().all(|&corner| (corner as usize) < mesh.vertices.len()));
                prop_assert!([0, mesh.vertices.len()].contains(&normals.len()));
            }
            Ok(())
        });
        outcome.unwrap_or_else(|failure| panic!("{}: {failure}", kind.name));
    }
}

#[test]
fn a_format_that_declares_its_size_is_never_read_in_part() {
    // A PTX file does not declare how many scans it has.
    let may_end_anywhere = ["stl", "obj", "off", "table", "nurbs", "grid", "ptx", "vtk", "keyence"];
    for kind in kinds().into_iter().filter(|kind| !may_end_anywhere.contains(&kind.name)) {
        for sample in kind.samples.iter().map(|sample| (kind.seal)(sample)) {
            let whole = read_sample(&sample).unwrap().mesh;
            for length in 0..sample.len() {
                assert!(
                    read_sample(&sample[..length]).map_or(true, |found| found.mesh == whole),
                    "{} cut at {length}",
                    kind.name
                );
            }
        }
    }
}

#[test]
fn any_finite_points_come_back_from_text_and_binary_unchanged() {
    let points = prop::collection::vec(prop::array::uniform3(-1e7..1e7f64).prop_map(Vec3::from), 1..50);
    let outcome =
        runner(300).run(&(points, prop::sample::select(vec![" ", ",", ";", "\t"])), |(vertices, separator)| {
            let text: String =
                vertices.iter().map(|at| format!("{:e}{separator}{}{separator}{:?}\n", at.x, at.y, at.z)).collect();
            let cloud = Mesh { vertices, triangles: Vec::new() };
            prop_assert_eq!(&read(text).unwrap().mesh, &cloud);
            prop_assert_eq!(&read(write_ply(&cloud, "any", None)).unwrap().mesh, &cloud);
            Ok(())
        });
    outcome.unwrap();
}
