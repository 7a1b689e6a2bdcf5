//! Assemblies and cavities.

use rand::RngExt;

use super::*;

/// Repairs the bodies in many poses. The result must be closed, with this area and volume.
#[track_caller]
fn assert_union(bodies: &[Mesh], area: f64, volume: f64) {
    for seed in 0..20 {
        let (mesh, _) = repair(&posed(&together(bodies), seed)).unwrap_or_else(|error| panic!("{seed}: {error}"));
        assert!(is_closed(&mesh), "{seed}");
        assert_near(mesh.area(), area);
        assert_near(whole_volume(&mesh), volume);
    }
}

fn base() -> Mesh {
    block([0.0; 3], [60.0, 40.0, 10.0])
}

/// The area and the perimeter of a regular polygon.
fn polygon(radius: f64, facets: usize) -> (f64, f64) {
    let count = facets as f64;
    (count * radius * radius * (TAU / count).sin() / 2.0, 2.0 * count * radius * (TAU / count / 2.0).sin())
}

#[test]
fn a_box_standing_on_another_loses_the_faces_between_them() {
    let bodies = [base(), block([10.0, 5.0, 10.0], [35.0, 25.0, 20.0])];
    assert_union(&bodies, 6800.0 + 900.0, 29_000.0);
    assert_near(repair(&together(&bodies)).unwrap().1.buried_area_mm2, 1000.0);
}

#[test]
fn bodies_that_share_a_whole_face_become_one_whichever_way_it_is_split() {
    let upper = block([0.0, 0.0, 10.0], [60.0, 40.0, 20.0]);
    let mirrored = reversed(moved(upper.clone(), |point| Vec3::new(60.0 - point.x, point.y, point.z)));
    assert_union(&[base(), upper.clone()], 8800.0, 48_000.0);
    assert_union(&[base(), mirrored], 8800.0, 48_000.0);
    assert_union(&[reversed(base()), reversed(upper.clone())], 8800.0, 48_000.0);
    assert_eq!(repair(&together(&[base(), upper])).unwrap().1.removed_triangles, 0);
}

#[test]
fn a_wall_that_the_file_gives_once_for_both_bodies_is_dropped() {
    let mut upper = block([0.0, 0.0, 10.0], [60.0, 40.0, 20.0]);
    upper.triangles.drain(..2);
    assert_union(&[base(), upper], 8800.0, 48_000.0);
}

#[test]
fn outer_faces_that_overlap_in_one_plane_are_kept_once() {
    assert_union(&[base(), block([40.0, 20.0, 0.0], [80.0, 60.0, 10.0])], 7200.0 + 2800.0, 36_000.0);
    assert_union(&[base(), block([0.0; 3], [30.0, 40.0, 10.0])], 6800.0, 24_000.0);
}

#[test]
fn a_cylinder_sunk_into_a_plate_keeps_only_what_stands_out() {
    let (section, perimeter) = polygon(8.0, 48);
    let pin = moved(cylinder(8.0, [4.0, 25.0], 48, 0.0), |point| point + Vec3::new(30.0, 20.0, 0.0));
    assert_union(&[base(), pin.clone()], 6800.0 + 15.0 * perimeter, 24_000.0 + 15.0 * section);
    assert_union(&[base(), reversed(pin)], 6800.0 + 15.0 * perimeter, 24_000.0 + 15.0 * section);
}

#[test]
fn a_pin_fills_its_hole_whether_or_not_their_facets_match() {
    let washer = turned(&[[6.0, 0.0], [20.0, 0.0], [20.0, 10.0], [6.0, 10.0], [6.0, 0.0]], 36, 0.0);
    let (face, rim) = polygon(20.0, 36);
    for (facets, phase) in [(36, 0.0), (36, 0.05), (24, 0.0), (50, 0.3)] {
        let (section, perimeter) = polygon(6.0, facets);
        for [low, high] in [[0.0, 10.0], [-5.0, 18.0]] {
            let proud = high - low - 10.0;
            let bodies = [washer.clone(), cylinder(6.0, [low, high], facets, phase)];
            assert_union(&bodies, 2.0 * face + 10.0 * rim + proud * perimeter, 10.0 * face + proud * section);
        }
    }
    assert_left_alone(&together(&[washer, cylinder(5.9, [-5.0, 18.0], 50, 0.3)]));
}

#[test]
fn three_bars_through_each_other_make_one_cross() {
    let bar = |axis: usize, half_width: f64| {
        let half = Vec3::from_fn(|at, _| if at == axis { 20.0 } else { half_width });
        block((-half).into(), half.into())
    };
    assert_union(&[bar(0, 5.0), bar(1, 5.0), bar(2, 5.0)], 6.0 * 700.0, 10_000.0);
    assert_union(&[bar(0, 5.0), bar(1, 4.0), bar(2, 3.0)], 1800.0 + 960.0 + 720.0, 4000.0 + 1920.0 + 1080.0);
}

#[test]
fn boxes_on_a_grid_unite_to_the_cells_that_they_fill() {
    for seed in 0..300 {
        let mut rng = seeded(seed);
        let mut cells = HashSet::new();
        let mut bodies = Vec::new();
        for _ in 0..rng.random_range(2..6) {
            // All stand on the floor, so that none lies wholly within another.
            let low = [rng.random_range(0..4), rng.random_range(0..4), 0];
            let high = low.map(|start: i32| start + rng.random_range(1..4));
            let columns = (low[0]..high[0]).flat_map(|x| (low[1]..high[1]).map(move |y| (x, y)));
            cells.extend(columns.flat_map(|(x, y)| (0..high[2]).map(move |z| [x, y, z])));
            bodies.push(block(low.map(|at| 10.0 * f64::from(at)), high.map(|at| 10.0 * f64::from(at))));
        }
        let neighbours = |&[x, y, z]: &[i32; 3]| {
            [[x - 1, y, z], [x + 1, y, z], [x, y - 1, z], [x, y + 1, z], [x, y, z - 1], [x, y, z + 1]]
        };
        let open_sides = cells.iter().flat_map(neighbours).filter(|cell| !cells.contains(cell)).count();
        let file = posed(&together(&bodies), seed % 2 * seed);
        let (mesh, _) = repair(&file).unwrap_or_else(|error| panic!("{seed}: {error}"));
        assert!(pieces::is_balanced(&mesh, 0..mesh.triangles.len()), "{seed}");
        assert_near(mesh.area(), 100.0 * open_sides as f64);
        assert_near(whole_volume(&mesh), 1000.0 * cells.len() as f64);
    }
}

#[test]
fn curved_bodies_at_any_angle_unite_to_the_same_solid_in_any_order() {
    for seed in 0..30 {
        let mut rng = seeded(seed);
        let mut bodies = [shapes::torus(20.0, 6.0), cylinder(9.0, [-30.0, 30.0], 40, 0.0), base()].map(|body| {
            let rotation = Rotation3::new(Vec3::from_fn(|_, _| normal(&mut rng)));
            moved(body, |point| rotation * point)
        });
        let (mesh, _) = repair(&together(&bodies)).unwrap();
        assert!(is_closed(&mesh), "{seed}");
        bodies.reverse();
        let pair = repair(&together(&bodies[..2])).unwrap().0;
        let (stepwise, _) = repair(&together(&[pair, bodies[2].clone()])).unwrap();
        assert_near(stepwise.area(), mesh.area());
        assert_near(whole_volume(&stepwise), whole_volume(&mesh));
    }
}

#[test]
fn bodies_that_are_apart_or_meet_only_along_an_edge_are_left_alone() {
    assert_left_alone(&together(&[base(), block([10.0, 5.0, 10.01], [35.0, 25.0, 20.0])]));
    assert_left_alone(&together(&[base(), block([60.0, 40.0, 0.0], [70.0, 50.0, 10.0])]));
    assert_left_alone(&together(&[base(), block([60.0, 10.0, 10.0], [70.0, 20.0, 20.0])]));
    assert_left_alone(&together(&[base(), base(), reversed(base())]));
}

#[test]
fn a_union_that_cannot_be_made_names_the_remedy() {
    let inside_out = reversed(block([0.0, 0.0, 10.0], [60.0, 40.0, 15.0]));
    assert!(repair(&together(&[base(), inside_out])).unwrap_err().to_string().contains("unite them"));
}

#[test]
fn a_cavity_faces_inwards_and_a_body_within_it_outwards() {
    let cube = |half: f64| block([-half; 3], [half; 3]);
    let right = together(&[cube(10.0), reversed(cube(8.0)), cube(5.0)]);
    assert_left_alone(&right);
    let (mesh, repairs) = repair(&together(&[cube(10.0), cube(8.0), cube(5.0)])).unwrap();
    assert_eq!(repairs, Repairs { turned_cavities: 1, ..Repairs::default() });
    assert_near(whole_volume(&mesh), 8000.0 - 4096.0 + 1000.0);

    let on_the_floor = block([-2.0, -2.0, -8.0], [2.0, 2.0, -4.0]);
    for cavity in [cube(8.0), reversed(cube(8.0))] {
        assert_union(&[cube(10.0), cavity, on_the_floor.clone()], 2400.0 + 1536.0 + 64.0, 8000.0 - 4096.0 + 64.0);
    }
}
