use std::f64::consts::TAU;

use super::*;

const FORMS: [Form; 6] = [
    Form::Plane,
    Form::Cylinder { radius: 6.0 },
    Form::Cone { radius: 9.0, half_angle: 0.4 },
    Form::Sphere { radius: 7.0 },
    Form::Slot { half_width: 3.0, half_length: 8.0, corner_radius: None },
    Form::Slot { half_width: 3.0, half_length: 8.0, corner_radius: Some(1.0) },
];

fn askew(form: Form) -> Primitive {
    Primitive { frame: Pose::new(Vec3::new(310.0, -45.0, 72.0), Vec3::new(0.7, -1.1, 0.4)), form }
}

/// Points right on a primitive, over this share of a whole turn.
fn exact_points(shape: &Primitive, share: f64) -> Vec<Vec3> {
    let on_it = |(step, ring): (u32, u32)| {
        let (sine, cosine) = (0.2 + TAU * share * f64::from(step) / 24.0).sin_cos();
        shape.closest(&shape.world(&Vec3::new(10.0 * cosine, 5.0 * sine, 2.0 * f64::from(ring) - 4.0)))
    };
    (0..24).flat_map(|step| (0..5).map(move |ring| (step, ring))).map(on_it).collect()
}

fn assert_same(found: &Primitive, truth: &Primitive) {
    let furthest = exact_points(truth, 1.0).iter().map(|point| found.distance(point).abs()).fold(0.0, f64::max);
    assert!(furthest < 1e-6, "{furthest}: {found:?} for {truth:?}");
}

#[test]
fn derivatives_are_those_of_finite_differences() {
    for shape in FORMS.map(askew) {
        for local in [Vec3::new(7.9, 2.8, 1.0), Vec3::new(-2.0, -3.5, -4.0), Vec3::new(-8.4, 0.5, 2.0)] {
            let point = shape.world(&local);
            let (distance, row) = shape.linearised(&point);
            for entry in 0..8 {
                let slope = (shape.changed(&Change::ith(entry, 1e-6)).distance(&point) - distance) / 1e-6;
                assert!((slope - row[entry]).abs() < 1e-4, "{:?}, entry {entry}", shape.form);
            }
        }
    }
}

#[test]
fn a_fit_finds_an_exact_construction_from_all_of_it_and_from_a_short_arc() {
    let error = Change::from([0.3, -0.2, 0.25, 0.02, -0.015, 0.03, 0.2, 0.02]);
    for truth in FORMS.map(askew) {
        let freedom = Freedom::of(truth.form);
        let shares: &[f64] = if matches!(truth.form, Form::Slot { .. }) { &[1.0] } else { &[1.0, 0.25, 0.1] };
        for &share in shares {
            let start = truth.changed(&error.component_mul(&freedom.mask()));
            assert_same(&start.fitted(freedom, &exact_points(&truth, share)).unwrap(), &truth);
        }
    }
}

#[test]
fn the_guesses_need_no_start() {
    for truth in FORMS[1..4].iter().copied().map(askew) {
        let points = exact_points(&truth, 0.3);
        let normals = Vec::from_iter(points.iter().map(|point| truth.normal(point)));
        let guess = match truth.form {
            Form::Cylinder { .. } => Primitive::cylinder_through(&points, &normals),
            Form::Cone { .. } => Primitive::cone_through(&points, &normals),
            _ => Primitive::sphere_through(&points),
        };
        assert_same(&guess.unwrap(), &truth);
    }
}
