use rand::RngExt;

use super::*;
use crate::geometry::{Mesh, Neighbours, repair};
use crate::sim::{seeded, shapes};

fn awkward_meshes() -> Vec<(&'static str, Mesh)> {
    let mut holed = shapes::panel();
    let centres: Vec<Vec3> = (0..holed.triangles.len()).map(|triangle| holed.centroid(triangle)).collect();
    let mut outside = centres.iter().map(|centre| (centre.xy() - Vec2::new(45.0, 40.0)).norm() > 12.0);
    holed.triangles.retain(|_| outside.next().unwrap());
    let slivers = shapes::sheet(3000, 1, |s, t| Vec3::new(20.0 * (3.0 * s).cos(), 20.0 * (3.0 * s).sin(), 200.0 * t));
    let ramp = shapes::sheet(300, 4, |s, t| {
        Vec3::new((20.0 + 8.0 * t) * (15.0 * s).cos(), (20.0 + 8.0 * t) * (15.0 * s).sin(), 30.0 * s)
    });
    vec![
        ("holed panel", holed),
        ("block", shapes::block(Vec3::new(100.0, 60.0, 30.0))),
        ("thin wall", shapes::block(Vec3::new(100.0, 60.0, 0.3))),
        ("tube", shapes::tube(15.0, 90.0)),
        ("torus", shapes::torus(30.0, 10.0)),
        ("slivers", slivers),
        ("spiral ramp", ramp),
    ]
}

#[test]
fn nodes_cover_any_mesh_evenly_and_uv_keeps_lengths() {
    for (name, mesh) in awkward_meshes() {
        let surface = Surface::new(repair(&mesh).unwrap().0);
        let (mesh, area) = (surface.mesh(), surface.mesh().area());
        let spacing = (area / 4000.0).sqrt();
        let atlas = Atlas::new(&surface, spacing);
        let nodes = &atlas.layout.nodes;
        assert!((atlas.layout.area() / area - 1.0).abs() < 1e-6, "{name}");
        assert!((3600..5000).contains(&nodes.len()), "{name}: {} nodes", nodes.len());
        assert!(atlas.patches.len() <= 24, "{name}: {} patches", atlas.patches.len());

        let (tree, mut rng) = (Neighbours::new(nodes.iter().map(|node| &node.position)), seeded(1));
        for _ in 0..2000 {
            let [a, b, c] = mesh.corners(rng.random_range(0..mesh.triangles.len()));
            let point = a.lerp(&b, rng.random_range(0.01..0.99)).lerp(&c, rng.random_range(0.01..0.99));
            let node = atlas.node_at(&surface.closest(&point, None).into()).unwrap();
            assert!((nodes[node].position - point).norm() < 1.8 * spacing, "{name}: {point} {:?}", nodes[node]);
        }
        let uv: Vec<Vec2> =
            atlas.patches.iter().flat_map(|patch| &patch.sites[..patch.own_sites]).map(|site| site.uv).collect();
        let mut ratios = Vec::new();
        for (index, node) in nodes.iter().enumerate() {
            assert!(surface.closest(&node.position, None).distance.abs() < 1e-9, "{name}: {node:?}");
            let near = tree.within(&node.position, 1.5 * spacing).into_iter().filter(|(_, distance)| *distance > 0.0);
            let same_patch = near.filter(|(other, _)| nodes[*other].patch == node.patch);
            ratios.extend(same_patch.map(|(other, distance)| (uv[other] - uv[index]).norm() / distance));
        }
        let distorted = ratios.iter().filter(|ratio| ratio.ln().abs() > 1.2f64.ln()).count();
        assert!(distorted * 20 < ratios.len(), "{name}: {distorted} of {}", ratios.len());
    }
}

#[test]
fn patches_overlap_across_smooth_cuts_and_not_across_creases() {
    let guests = |mesh: Mesh| {
        let atlas = Atlas::new(&Surface::new(repair(&mesh).unwrap().0), 1.0);
        atlas.patches.iter().map(|patch| patch.sites.len() - patch.own_sites).collect::<Vec<_>>()
    };
    assert_eq!(guests(shapes::block(Vec3::new(40.0, 30.0, 20.0))), [0; 6]);
    let tube = guests(shapes::tube(15.0, 40.0));
    assert!(tube.len() >= 2 && tube.iter().all(|&count| count > 150), "{tube:?}");
}
