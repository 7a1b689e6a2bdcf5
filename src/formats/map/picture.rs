//! The map painted on the part, from as many sides as it takes, with a legend.

use nalgebra::Matrix3;
use noto_sans_mono_bitmap::{FontWeight, RasterHeight, get_raster, get_raster_width};

use super::{ColourScale, Tile};
use crate::geometry::{Bounds, PrincipalAxes, Vec2, Vec3, tangents};

const WIDTH: usize = 1280;
const LEGEND: usize = 110;
const HEIGHT: usize = 800 + LEGEND;
const BACKGROUND: [u8; 3] = [222, 226, 230];
const MOST_VIEWS: usize = 4;

struct Canvas {
    pixels: Vec<[u8; 3]>,
    depths: Vec<f64>,
}

pub fn png(tiles: &[Tile], scale: &ColourScale) -> Vec<u8> {
    let mut canvas = Canvas { pixels: vec![BACKGROUND; WIDTH * HEIGHT], depths: vec![f64::MIN; WIDTH * HEIGHT] };
    let views = views(tiles);
    let (columns, rows) = (views.len().min(2), views.len().div_ceil(2));
    let size = Vec2::new((WIDTH / columns) as f64, ((HEIGHT - LEGEND) / rows) as f64);
    for (index, towards) in views.iter().enumerate() {
        let centre = size.component_mul(&Vec2::new((index % 2) as f64 + 0.5, (index / 2) as f64 + 0.5));
        canvas.draw_view(tiles, scale, towards, centre, size);
    }
    canvas.draw_legend(scale);
    let mut bytes = Vec::new();
    let mut encoder = png::Encoder::new(&mut bytes, WIDTH as u32, HEIGHT as u32);
    encoder.set_color(png::ColorType::Rgb);
    let written = encoder.write_header().and_then(|mut writer| writer.write_image_data(canvas.pixels.as_flattened()));
    written.expect("a picture of the stated size can be written to memory");
    bytes
}

/// Directions towards the viewer, each showing the most of what the earlier ones left unseen.
fn views(tiles: &[Tile]) -> Vec<Vec3> {
    let mut unseen: Vec<Vec3> = tiles.iter().filter(|tile| tile.value.is_some()).map(|tile| tile.normal).collect();
    let (measured, mut views) = (unseen.len(), Vec::new());
    while views.is_empty() || views.len() < MOST_VIEWS && 12 * unseen.len() > measured {
        let lattice =
            (0..27).map(|at| Vec3::new((at % 3) as f64, (at / 3 % 3) as f64, (at / 9) as f64).add_scalar(-1.0));
        let candidates = lattice.chain([unseen.iter().sum()]).filter_map(|direction| direction.try_normalize(1e-9));
        let shown = |towards: &Vec3| unseen.iter().map(|normal| normal.dot(towards).max(0.0)).sum::<f64>();
        let best = candidates.max_by(|a, b| shown(a).total_cmp(&shown(b))).unwrap_or(Vec3::z());
        unseen.retain(|normal| normal.dot(&best) < 0.25);
        views.push(best);
    }
    views
}

impl Canvas {
    fn draw_view(&mut self, tiles: &[Tile], scale: &ColourScale, towards: &Vec3, centre: Vec2, size: Vec2) {
        let longest = PrincipalAxes::of(tiles.iter().map(|tile| &tile.position)).axes[0];
        let right = (longest - towards * towards.dot(&longest)).try_normalize(0.3).unwrap_or(tangents(towards).0);
        let right = right * right[right.iamax()].signum();
        let camera = Matrix3::from_columns(&[right, right.cross(towards), *towards]).transpose();
        let bounds =
            Bounds::of(&tiles.iter().flat_map(|tile| tile.corners).map(|corner| camera * corner).collect::<Vec<_>>());
        let zoom = 0.92 * size.component_div(&bounds.size().xy()).min();
        let light = camera.transpose() * Vec3::new(-0.35, -0.45, 0.82);
        for tile in tiles {
            let corners = tile.corners.map(|corner| (camera * corner - bounds.centre()) * zoom + centre.push(0.0));
            let shade = 0.74 + 0.26 * tile.normal.dot(&light).abs();
            let colour =
                scale.colour(tile.value.map(|value| value.0)).map(|channel| (f64::from(channel) * shade) as u8);
            [[0, 1, 2], [0, 2, 3]]
                .into_iter()
                .for_each(|half| self.draw_triangle(half.map(|corner| corners[corner]), colour));
        }
    }

    fn draw_triangle(&mut self, corners: [Vec3; 3], colour: [u8; 3]) {
        let (bounds, origin, u, v) =
            (Bounds::of(&corners), corners[0], corners[1] - corners[0], corners[2] - corners[0]);
        let area = u.xy().perp(&v.xy());
        for y in bounds.min.y as usize..(bounds.max.y as usize + 1).min(HEIGHT - LEGEND) {
            for x in bounds.min.x as usize..(bounds.max.x as usize + 1).min(WIDTH) {
                let offset = Vec2::new(x as f64, y as f64) - origin.xy();
                let (s, t) = (offset.perp(&v.xy()) / area, u.xy().perp(&offset) / area);
                let (depth, pixel) = (origin.z + s * u.z + t * v.z, y * WIDTH + x);
                if s >= -0.05 && t >= -0.05 && s + t <= 1.05 && depth > self.depths[pixel] {
                    (self.depths[pixel], self.pixels[pixel]) = (depth, colour);
                }
            }
        }
    }

    fn draw_legend(&mut self, scale: &ColourScale) {
        let (left, length, top) = (200, 720, HEIGHT - LEGEND + 38);
        for y in top..top + 26 {
            let row = &mut self.pixels[y * WIDTH..];
            (0..=length)
                .for_each(|x| row[left + x] = scale.colour(Some(scale.limit * (2.0 * x as f64 / length as f64 - 1.0))));
            row[1050..1110].fill(scale.colour(None));
        }
        self.write("deviation in mm; positive is extra material", left + length / 2, top - 28);
        self.write("not scanned", 1080, top + 32);
        for step in 0..=4 {
            let value = scale.limit * (step as f64 / 2.0 - 1.0);
            self.write(
                &if step == 2 { "0".to_owned() } else { format!("{value:+}") },
                left + step * length / 4,
                top + 32,
            );
        }
    }

    fn write(&mut self, text: &str, centre: usize, top: usize) {
        let advance = get_raster_width(FontWeight::Regular, RasterHeight::Size20);
        let left = centre.saturating_sub(advance * text.len() / 2);
        for (index, glyph) in
            text.chars().filter_map(|c| get_raster(c, FontWeight::Regular, RasterHeight::Size20)).enumerate()
        {
            for (y, row) in glyph.rows().enumerate() {
                for (pixel, &ink) in self.pixels[(top + y) * WIDTH + left + index * advance..].iter_mut().zip(row) {
                    *pixel = pixel.map(|channel| (u16::from(channel) * u16::from(255 - ink) / 255) as u8);
                }
            }
        }
    }
}
