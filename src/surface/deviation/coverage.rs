//! Which nodes a scan shows. The ordinary gaps between points or scan lines are filled; larger voids stay unknown.

use super::cells::Cells;
use crate::surface::Atlas;
use crate::surface::atlas::Patch;

/// A void is an empty disc of more than this many gap radii.
const VOID: f64 = 3.0;
/// The gap radius is at most this share of the root of the nominal's area.
const WIDEST_GAP: f64 = 0.03;

pub fn shown_nodes(atlas: &Atlas, cells: &[Cells]) -> Vec<bool> {
    let clearances: Vec<Vec<f64>> =
        atlas.patches.iter().zip(cells).map(|(patch, cells)| clearances(patch, cells)).collect();
    let gap = gap_radius(atlas, &clearances);
    let mut shown = vec![false; atlas.layout.nodes.len()];
    for ((patch, cells), clearances) in atlas.patches.iter().zip(cells).zip(&clearances) {
        let spacing = patch.grid.spacing;
        let mut void: Vec<bool> = clearances.iter().map(|&clearance| clearance > VOID * gap).collect();
        // Each empty disc is void out to its rim. Those along a void's outline are enough to draw it.
        let outline = |(_, clearance): &(_, &f64)| (VOID * gap..VOID * gap + 2.0 * spacing).contains(*clearance);
        for (centre, clearance) in patch.sites.iter().zip(clearances).filter(outline) {
            let radius = clearance - gap;
            let near = patch.grid.around(centre.cell as usize, (radius / spacing).ceil() as usize);
            for site in near.filter_map(|cell| patch.site_of_cell[cell]).map(|site| site as usize) {
                void[site] |= (patch.sites[site].uv - centre.uv).norm() < radius;
            }
        }
        for (site, void) in patch.sites[..patch.own_sites].iter().zip(void) {
            shown[site.node as usize] = !void || cells.fine[site.cell as usize].is_some();
        }
    }
    shown
}

/// Each site's distance to the nearest data.
fn clearances(patch: &Patch, cells: &Cells) -> Vec<f64> {
    let nearest = patch.grid.spread_nearest(cells.fine.iter().map(|mean| mean.map(|mean| mean.at)).collect());
    patch
        .sites
        .iter()
        .map(|site| nearest[site.cell as usize].map_or(f64::INFINITY, |at| (at - site.uv).norm()))
        .collect()
}

/// The radius at which discs around the data have merged: doubling it then adds little area.
fn gap_radius(atlas: &Atlas, clearances: &[Vec<f64>]) -> f64 {
    let own = atlas.patches.iter().zip(clearances).flat_map(|(patch, clearances)| &clearances[..patch.own_sites]);
    let within = |radius: f64| own.clone().filter(|&&clearance| clearance <= radius).count() as f64;
    let (mut radius, widest) = (0.75 * atlas.layout.spacing, WIDEST_GAP * atlas.layout.area().sqrt());
    while radius < widest && within(2.0 * radius) > 1.3 * within(radius) {
        radius *= 1.2;
    }
    radius
}
