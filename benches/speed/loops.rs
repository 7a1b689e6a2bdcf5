//! The Gaussian process's inner loop beside the arithmetic limit, and what memory allows the closest-point walk.

#[allow(dead_code, clippy::needless_range_loop, reason = "only its inner loop is timed")]
#[path = "../../src/gp/lanes.rs"]
mod lanes;

use std::hint::black_box;
use std::time::Instant;

use lanes::{Lanes, WIDTH, less_products, one_round_at_a_time, vectorised};
use rand::SeedableRng;
use rand::seq::SliceRandom;

const ROUNDS: usize = 2_000_000;

/// Nanoseconds a round, at best.
fn best(mut work: impl FnMut()) -> f64 {
    let time = |_| {
        let start = Instant::now();
        work();
        1e9 * start.elapsed().as_secs_f64() / ROUNDS as f64
    };
    (0..5).map(time).fold(f64::MAX, f64::min)
}

pub fn run() {
    let rows = vec![Lanes([1e-3; WIDTH]); 24];
    let products = best(|| {
        vectorised(
            #[inline(always)]
            || {
                for _ in 0..ROUNDS {
                    black_box(less_products([Lanes::ZERO; WIDTH], black_box(&rows), black_box(&rows)));
                }
            },
        )
    }) / (rows.len() * WIDTH) as f64;
    // Multiplications and additions that wait for nothing and touch no memory.
    let limit = best(|| {
        vectorised(
            #[inline(always)]
            || {
                let ([mut a, mut b, mut c, mut d, mut e, mut f, mut g, mut h], by) = black_box(([rows[0]; 8], 1.0));
                for _ in 0..ROUNDS {
                    one_round_at_a_time();
                    (a, b, c, d, e, f, g, h) = (a * by, b * by, c * by, d * by, e + by, f + by, g + by, h + by);
                }
                black_box([a, b, c, d, e, f, g, h]);
            },
        )
    }) / 4.0;
    println!(
        "Products of 24 rows: {:.1} GFLOP/s on one core, {:.0}% of the limit of {:.1}",
        16.0 / products,
        100.0 * limit / products,
        16.0 / limit
    );

    // One cycle through 8 MB, about a nominal's size, in which each read needs the one before.
    let mut order: Vec<usize> = (0..1 << 17).collect();
    order.shuffle(&mut rand_chacha::ChaCha8Rng::seed_from_u64(1));
    let mut next = vec![[0; 8]; order.len()];
    (0..order.len()).for_each(|at| next[order[at]][0] = order[(at + 1) % order.len()]);
    let read = best(|| _ = black_box((0..ROUNDS).fold(0, |at, _| next[at][0])));
    let (from, mut to) = (vec![[1.0f64; 3]; ROUNDS], vec![[0.0; 3]; ROUNDS]);
    let copy = best(|| black_box(&mut to).copy_from_slice(black_box(&from)));
    println!("Memory: {read:.0} ns for a dependent read, {copy:.1} ns to read a point and write its foot");
}
