//! A bounding-volume hierarchy whose search starts from a known bound and lets the caller judge each item.
//! Closest-point queries need both: to start from the previous point's triangle, and to skip a wall's far side.

use super::{Bounds, Vec3};

const LEAF_SIZE: usize = 4;

#[derive(Clone, Copy)]
struct Child {
    bounds: Bounds,
    /// A leaf's first item, or a branch's index.
    first: u32,
    /// Zero for a branch.
    count: u32,
}

pub struct Bvh {
    root: Child,
    branches: Vec<[Child; 2]>,
    items: Vec<u32>,
}

impl Bvh {
    /// `items` must not be empty.
    pub fn new(mut items: Vec<(u32, Bounds)>) -> Self {
        let mut branches = Vec::with_capacity(items.len() / 2);
        let root = build(&mut items, 0, &mut branches);
        Self { root, branches, items: items.into_iter().map(|(item, _)| item).collect() }
    }

    /// Visits every item whose box may be within the squared `reach` of `point`. Each visit returns the new reach.
    #[inline]
    pub fn search(&self, point: &Vec3, reach: f64, visit: impl FnMut(usize) -> f64) {
        self.search_by(|bounds| bounds.squared_distance(point), reach, visit);
    }

    /// Likewise for any measure of distance. `distance_to` must be no more than that of any item within the box.
    #[inline]
    pub fn search_by(&self, distance_to: impl Fn(&Bounds) -> f64, mut reach: f64, mut visit: impl FnMut(usize) -> f64) {
        // Median splits keep the depth under 32, and each level leaves one sibling waiting.
        let mut waiting = [(&self.root, 0.0); 34];
        let mut depth = 1;
        while depth > 0 {
            depth -= 1;
            let (mut child, mut distance) = waiting[depth];
            while distance <= reach && child.count == 0 {
                let [left, right] = &self.branches[child.first as usize];
                let (to_left, to_right) = (distance_to(&left.bounds), distance_to(&right.bounds));
                let (near, far) = if to_left <= to_right {
                    ((left, to_left), (right, to_right))
                } else {
                    ((right, to_right), (left, to_left))
                };
                waiting[depth] = far;
                depth += usize::from(far.1 <= reach);
                (child, distance) = near;
            }
            if distance <= reach {
                for item in &self.items[child.first as usize..][..child.count as usize] {
                    reach = visit(*item as usize);
                }
            }
        }
    }
}

fn build(items: &mut [(u32, Bounds)], first: usize, branches: &mut Vec<[Child; 2]>) -> Child {
    if items.len() <= LEAF_SIZE {
        let bounds = items.iter().fold(items[0].1, |all, (_, bounds)| all.join(bounds));
        return Child { bounds, first: first as u32, count: items.len() as u32 };
    }
    let centres = items.iter().fold(Bounds::of([]), |all, (_, bounds)| all.join(&Bounds::of([&bounds.centre()])));
    let (axis, middle) = (centres.size().imax(), items.len() / 2);
    items.select_nth_unstable_by(middle, |a, b| {
        (a.1.min[axis] + a.1.max[axis]).total_cmp(&(b.1.min[axis] + b.1.max[axis]))
    });
    let (left, right) = items.split_at_mut(middle);
    let pair = [build(left, first, branches), build(right, first + middle, branches)];
    branches.push(pair);
    Child { bounds: pair[0].bounds.join(&pair[1].bounds), first: branches.len() as u32 - 1, count: 0 }
}
