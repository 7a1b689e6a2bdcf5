use super::Tile;
use crate::geometry::statistics::quantile;

/// Blue through white to red, which stays apart under the common kinds of colour blindness.
const STOPS: [[f64; 3]; 5] =
    [[20., 60., 140.], [95., 160., 215.], [248., 247., 243.], [238., 140., 95.], [150., 15., 35.]];
const UNSCANNED: [u8; 3] = [125, 125, 125];

/// A diverging scale from −`limit` to +`limit` mm.
pub struct ColourScale {
    pub limit: f64,
}

impl ColourScale {
    /// A round limit that holds nearly all the deviations.
    pub fn fitting(tiles: &[Tile]) -> Self {
        let mut sizes: Vec<f64> = tiles.iter().filter_map(|tile| Some(tile.value?.0.abs())).collect();
        let most = quantile(&mut sizes, 0.99).max(1e-6);
        let decade = most.log10().floor();
        let rounds = ["1", "2", "3", "5", "10"].into_iter().filter_map(|lead| format!("{lead}e{decade}").parse().ok());
        Self { limit: rounds.into_iter().find(|round| *round >= most).unwrap_or(most) }
    }

    pub fn colour(&self, deviation: Option<f64>) -> [u8; 3] {
        let Some(deviation) = deviation else { return UNSCANNED };
        let place = 2.0 + 2.0 * (deviation / self.limit).clamp(-1.0, 1.0);
        let stop = (place as usize).min(STOPS.len() - 2);
        [0, 1, 2].map(|channel| {
            (STOPS[stop][channel] + (STOPS[stop + 1][channel] - STOPS[stop][channel]) * (place - stop as f64)) as u8
        })
    }
}
