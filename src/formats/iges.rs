//! Writes a trimmed B-spline surface as IGES 5.3: a surface (128), its outlines (126 in 142), and the trim (144).

use chrono::{DateTime, Utc};

use crate::geometry::{Bounds, Spline, Unit, Vec2};

/// Status fields: an entity of its own, one that another uses, and one used in a surface's parameter space.
const FREE: &str = "00000000";
const USED: &str = "00010000";
const PARAMETRIC: &str = "00010500";

fn real(value: f64) -> String {
    format!("{value:.14E}")
}

fn whole(values: &[usize]) -> Vec<String> {
    values.iter().map(usize::to_string).collect()
}

fn string(text: &str) -> String {
    format!("{}H{text}", text.len())
}

pub fn write(spline: &Spline, unit: Unit, written_at: DateTime<Utc>) -> Vec<u8> {
    // An entity is known by its first line in the directory, where each takes two.
    let mut entities = vec![(128, USED, surface(spline))];
    let mut outlines = Vec::new();
    for outline in &spline.outlines {
        entities.push((126, PARAMETRIC, polygon(outline)));
        entities.push((142, USED, whole(&[0, 1, 2 * entities.len() - 1, 0, 1])));
        outlines.push(2 * entities.len() - 1);
    }
    entities.push((144, FREE, [whole(&[1, 1, outlines.len().saturating_sub(1)]), whole(&outlines)].concat()));

    let (mut directory, mut parameters) = (Vec::new(), Vec::new());
    for (kind, status, fields) in entities {
        let (lines, pointer) = (wrap([vec![kind.to_string()], fields].concat(), 64), directory.len() + 1);
        directory.push(format!("{kind:8}{:8}{:8}{:8}{:8}{:8}{:8}{:8}{status}", parameters.len() + 1, 0, 0, 0, 0, 0, 0));
        directory.push(format!("{kind:8}{:8}{:8}{:8}{:8}{:32}", 0, 0, lines.len(), 0, 0));
        parameters.extend(lines.iter().map(|line| format!("{line:64}{pointer:8}")));
    }
    let start = vec!["A surface reconstructed by formwatch".to_owned()];
    let sections =
        [('S', start), ('G', wrap(global(spline, unit, written_at), 72)), ('D', directory), ('P', parameters)];
    let counts = sections.iter().map(|(letter, lines)| format!("{letter}{:7}", lines.len())).collect();
    let mut text = String::new();
    for (letter, lines) in sections.into_iter().chain([('T', vec![counts])]) {
        text.extend(lines.iter().zip(1..).map(|(line, number)| format!("{line:72}{letter}{number:7}\n")));
    }
    text.into_bytes()
}

fn global(spline: &Spline, unit: Unit, written_at: DateTime<Utc>) -> Vec<String> {
    let (flag, name) = match unit {
        Unit::In => (1, "INCH"),
        Unit::Mm => (2, "MM"),
        Unit::M => (6, "M"),
        Unit::Um => (9, "UM"),
        Unit::Cm => (10, "CM"),
    };
    let (bounds, time) = (Bounds::of(&spline.controls), string(&written_at.format("%Y%m%d.%H%M%S").to_string()));
    let sender = [",", ";", "surface", "surface.igs", "formwatch", env!("CARGO_PKG_VERSION")].map(string).to_vec();
    let scale = vec![string("surface"), real(1.0), flag.to_string(), string(name), "1".to_owned(), real(1.0), time];
    let sizes = [1e-7 * bounds.diagonal(), bounds.min.amax().max(bounds.max.amax())].map(real).to_vec();
    [sender, whole(&[32, 38, 6, 308, 15]), scale, sizes, vec![String::new(); 2], whole(&[11, 0])].concat()
}

fn surface(spline: &Spline) -> Vec<String> {
    let [across, down] = spline.counts();
    let knots = spline.knots.iter().flatten().copied();
    let weights = spline.controls.iter().map(|_| 1.0);
    let ranges = spline.knots.iter().flat_map(|knots| [knots[0], knots[knots.len() - 1]]);
    let reals = knots.chain(weights).chain(spline.controls.iter().flatten().copied()).chain(ranges).map(real);
    whole(&[across - 1, down - 1, Spline::DEGREE, Spline::DEGREE, 0, 0, 1, 0, 0]).into_iter().chain(reals).collect()
}

/// A closed curve of degree one.
fn polygon(corners: &[Vec2]) -> Vec<String> {
    let count = corners.len();
    let knots = (0..count + 3).map(|index| index.saturating_sub(1).min(count) as f64);
    let points = corners.iter().chain(&corners[..1]).flat_map(|corner| [corner.x, corner.y, 0.0]);
    let reals = knots.chain((0..=count).map(|_| 1.0)).chain(points).chain([0.0, count as f64, 0.0, 0.0, 1.0]).map(real);
    whole(&[count, 1, 1, 1, 1, 0]).into_iter().chain(reals).collect()
}

/// No field is split between lines.
fn wrap(fields: Vec<String>, width: usize) -> Vec<String> {
    let (mut lines, mut line) = (Vec::new(), String::new());
    for (index, field) in fields.iter().enumerate() {
        if line.len() + field.len() >= width {
            lines.push(std::mem::take(&mut line));
        }
        line += field;
        line.push(if index + 1 == fields.len() { ';' } else { ',' });
    }
    lines.push(line);
    lines
}
