//! The RBF layer: each centre's λ by ridge regression (Ohtake, Belyaev and Seidel, section 3).

use nalgebra::DVector;
use rayon::prelude::*;

use super::centre::Centre;
use super::samples::Samples;

/// T_reg.
const RIDGE: f64 = 1e-5;
const MOST_STEPS: usize = 300;

/// For each point, the centres that reach it and their normalised weights Φ.
struct Rows {
    /// Of the weights before they are normalised.
    totals: Vec<f32>,
    starts: Vec<usize>,
    entries: Vec<(u32, f32)>,
}

impl Rows {
    fn new(points: usize, columns: &[Vec<(u32, f32)>]) -> Self {
        let (mut starts, mut totals) = (vec![0; points + 1], vec![f32::MIN_POSITIVE; points]);
        for &(point, weight) in columns.iter().flatten() {
            starts[point as usize] += 1;
            totals[point as usize] += weight;
        }
        (1..=points).for_each(|point| starts[point] += starts[point - 1]);
        let mut entries = vec![(0, 0.0); starts[points]];
        for (centre, column) in columns.iter().enumerate() {
            for &(point, weight) in column {
                starts[point as usize] -= 1;
                entries[starts[point as usize]] = (centre as u32, weight / totals[point as usize]);
            }
        }
        Self { totals, starts, entries }
    }

    fn of(&self, point: usize) -> impl Iterator<Item = (usize, f64)> + Clone + '_ {
        let entries = &self.entries[self.starts[point]..self.starts[point + 1]];
        entries.iter().map(|&(centre, share)| (centre as usize, f64::from(share)))
    }
}

/// Solves equation 14. Returns the weighted RMS of the function at the points, before and after.
pub fn fit_offsets(samples: &Samples, centres: &mut [Centre], columns: &[Vec<(u32, f32)>]) -> [f64; 2] {
    let (rows, count) = (Rows::new(samples.points.len(), columns), centres.len());
    let base =
        |(index, point)| rows.of(index).map(|(centre, share)| share * centres[centre].quadric.height(point)).sum();
    let values: Vec<f64> = samples.points.par_iter().enumerate().map(base).collect();
    let total: f64 = samples.weights.iter().sum();
    let ridge = RIDGE * total * samples.bounds.diagonal().powi(2) / count as f64;

    let equation = |sums: &mut Vec<f64>, own: usize| {
        let (mut touched, mut load) = (vec![own], 0.0);
        sums[own] = ridge / centres[own].support.powi(2);
        for (point, own_weight) in columns[own].iter().map(|(point, weight)| (*point as usize, weight)) {
            let weight = samples.weights[point] * f64::from(own_weight / rows.totals[point]);
            load -= weight * values[point];
            for (other, share) in rows.of(point) {
                if sums[other] == 0.0 {
                    touched.push(other);
                }
                sums[other] += weight * share + f64::MIN_POSITIVE;
            }
        }
        (touched.into_iter().map(|other| (other, std::mem::take(&mut sums[other]))).collect::<Vec<_>>(), load)
    };
    let (matrix, load): (Vec<_>, Vec<f64>) = (0..count).into_par_iter().map_init(|| vec![0.0; count], equation).unzip();
    let offsets = conjugate_gradients(&matrix, load.into());
    centres.iter_mut().zip(&offsets).for_each(|(centre, offset)| centre.offset = *offset);

    let layer = |index: usize| rows.of(index).map(|(centre, share)| share * offsets[centre]).sum::<f64>();
    [0.0, 1.0].map(|with| {
        let squares = (0..values.len()).map(|at| samples.weights[at] * (values[at] + with * layer(at)).powi(2));
        (squares.sum::<f64>() / total).sqrt()
    })
}

/// Preconditioned by the diagonal, which is the first entry of each row.
fn conjugate_gradients(matrix: &[Vec<(usize, f64)>], mut residual: DVector<f64>) -> DVector<f64> {
    let diagonal = DVector::from_iterator(matrix.len(), matrix.iter().map(|row| row[0].1));
    let (mut solution, mut direction) = (DVector::zeros(matrix.len()), residual.component_div(&diagonal));
    let mut size = residual.dot(&direction);
    let enough = 1e-6 * size;
    for _ in 0..MOST_STEPS {
        if size <= enough {
            break;
        }
        let times = |row: &Vec<(usize, f64)>| row.iter().map(|(column, entry)| entry * direction[*column]).sum();
        let image = DVector::from(matrix.par_iter().with_min_len(500).map(times).collect::<Vec<f64>>());
        let step = size / direction.dot(&image);
        solution.axpy(step, &direction, 1.0);
        residual.axpy(-step, &image, 1.0);
        let scaled = residual.component_div(&diagonal);
        let before = std::mem::replace(&mut size, residual.dot(&scaled));
        direction = scaled + direction * (size / before);
    }
    solution
}
