//! Loose faces and construction planes.

use super::*;

const PROFILE: [[f64; 2]; 5] = [[0.0, 0.0], [25.0, 0.0], [40.0, 10.0], [70.0, 10.0], [90.0, 2.0]];

/// The faces of a bent strip. Each stops `gap` short of the one before, and has points of its own along the seam.
fn loose_faces(gap: f64) -> Vec<Mesh> {
    let face = |(rank, ends): (usize, &[[f64; 2]])| {
        let [from, to] = [ends[0], ends[1]].map(|[x, z]| Vec3::new(x, 0.0, z));
        let start = from + (to - from).normalize() * gap;
        shapes::sheet(2, 2 + rank, |s, t| start.lerp(&to, s) + Vec3::y() * 40.0 * t)
    };
    PROFILE.windows(2).enumerate().map(face).collect()
}

fn plane(z: f64) -> Mesh {
    shapes::sheet(1, 1, |s, t| Vec3::new(900.0 * s - 400.0, 800.0 * t - 300.0, z))
}

#[test]
fn a_reversed_face_is_turned_across_gaps_which_are_closed_without_tilting_any_face() {
    let exact = crate::geometry::Surface::new(together(&loose_faces(0.0)));
    for wrong in 0..4 {
        let mut faces = loose_faces(0.05);
        faces[wrong] = reversed(faces[wrong].clone());
        let (mesh, repairs) = repair(&together(&faces)).unwrap();
        let flipped_triangles = faces[wrong].triangles.len();
        assert_eq!(repairs, Repairs { flipped_triangles, closed_gaps: 3, ..Repairs::default() });
        assert_eq!(mesh.boundary_loops().len(), 1);
        assert!((0..mesh.triangles.len()).all(|triangle| mesh.area_vector(triangle).z > 0.0));
        assert!(mesh.vertices.iter().all(|vertex| exact.closest(vertex, None).distance.abs() < 1e-9));
        assert_near(mesh.area(), exact.mesh().area() - 0.05 * 40.0);
    }
}

#[test]
fn a_box_of_loose_faces_becomes_a_solid_even_if_half_of_them_are_reversed() {
    let solid = block([0.0; 3], [60.0, 40.0, 20.0]);
    let face = |side: usize| {
        let face = solid.part([2 * side, 2 * side + 1]).0;
        let centre = Bounds::of(&face.vertices).centre();
        let shrunk = moved(face, |point| point - (point - centre).map(|offset| offset.clamp(-0.02, 0.02)));
        if side.is_multiple_of(2) { reversed(shrunk) } else { shrunk }
    };
    let faces: Vec<Mesh> = (0..6).map(face).chain([plane(7.0)]).collect();
    for seed in 0..10 {
        let (mesh, repairs) = repair(&posed(&together(&faces), seed)).unwrap();
        assert_eq!([repairs.closed_gaps, repairs.dropped_planes], [12, 1]);
        assert!(is_closed(&mesh));
        assert_near(whole_volume(&mesh), 48_000.0);
    }
}

#[test]
fn a_slit_and_the_two_skins_of_a_thin_wall_are_not_gaps() {
    assert_left_alone(&together(&loose_faces(0.5)));
    let skin = shapes::plate(90.0, 40.0);
    assert_left_alone(&together(&[reversed(skin.clone()), moved(skin, |point| point + Vec3::z() * 0.05)]));
}

#[test]
fn a_plane_beside_or_through_a_part_leaves_no_trace() {
    for part in [shapes::housing(), shapes::panel(), shapes::tube(20.0, 70.0)] {
        for z in [-30.0, 5.0] {
            let (mesh, repairs) = repair(&together(&[plane(z), part.clone()])).unwrap();
            assert_eq!(repairs, Repairs { dropped_planes: 1, ..Repairs::default() });
            assert_eq!(mesh, repair(&part).unwrap().0);
        }
    }
}

#[test]
fn flat_sheets_that_may_be_the_part_are_kept() {
    let lifted = moved(shapes::plate(50.0, 30.0), |point| point + Vec3::z() * 40.0);
    let boss = turned(&[[10.0, 0.0], [8.0, 5.0], [0.0, 5.0]], 24, 0.0);
    let speck = block([0.0, 0.0, 1.0], [1.0, 1.0, 2.0]);
    assert_left_alone(&together(&[plane(0.0), lifted.clone()]));
    assert_left_alone(&together(&[shapes::panel(), lifted]));
    assert_left_alone(&together(&[plane(0.0), boss]));
    assert_left_alone(&together(&[plane(0.0), speck]));
}
