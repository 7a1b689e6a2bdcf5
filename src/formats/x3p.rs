//! X3P (ISO 25178-72): a ZIP archive with a description in main.xml. Lengths are in metres.

use nalgebra::Matrix3;
use roxmltree::{Document, Node, ParsingOptions};

use super::archive::Archive;
use super::builder::{Builder, is_finite};
use super::scalar::Scalar;
use super::text::{decode, number};
use super::{Contents, Grid, ReadError, ScannerPlace, limits, xml};
use crate::geometry::{Unit, Vec3};

const FORMAT: &str = "X3P";
/// The parser holds a tree of them, at about 70 bytes each.
const MOST_XML_NODES: u32 = 12_000_000;

struct Axis {
    /// None if the axis counts the matrix's columns or rows, and has no stored values.
    scalar: Option<Scalar>,
    increment: f64,
    offset: f64,
}

fn fault(detail: impl ToString) -> ReadError {
    ReadError::malformed(FORMAT, detail.to_string())
}

fn child<'a>(node: Node<'a, 'a>, path: &[&str]) -> Option<Node<'a, 'a>> {
    path.iter().try_fold(node, |node, name| node.children().find(|child| child.tag_name().name() == *name))
}

fn text<'a>(node: Node<'a, 'a>, path: &[&str]) -> Option<&'a str> {
    child(node, path)?.text().map(str::trim).filter(|text| !text.is_empty())
}

fn value(node: Node, path: &[&str], usual: f64) -> Result<f64, ReadError> {
    text(node, path).map_or(Some(usual), number).ok_or_else(|| fault(format!("its {} is not a number", path.join("/"))))
}

fn axis(axes: Node, name: &str) -> Result<Axis, ReadError> {
    let scalar = match (text(axes, &[name, "AxisType"]), text(axes, &[name, "DataType"])) {
        (Some("I"), _) if name != "CZ" => None,
        (_, Some("I")) => Some(Scalar::I16),
        (_, Some("L")) => Some(Scalar::I32),
        (_, Some("F")) => Some(Scalar::F32),
        (Some("A"), Some("D") | None) => Some(Scalar::F64),
        _ => return Err(fault(format!("its axis {name} has no known type"))),
    };
    Ok(Axis {
        scalar,
        increment: value(axes, &[name, "Increment"], 1.0)?,
        offset: value(axes, &[name, "Offset"], 0.0)?,
    })
}

/// `main` is the name of its description.
pub fn read(mut archive: Archive, main: &str) -> Result<Contents, ReadError> {
    let description = archive.entry(main)?;
    let description = decode(&description)
        .filter(|text| xml::is_shallow(text.as_bytes()))
        .ok_or_else(|| fault("its main.xml is not plain XML"))?;
    let document = Document::parse_with_options(
        &description,
        ParsingOptions { nodes_limit: MOST_XML_NODES, ..ParsingOptions::default() },
    )
    .map_err(fault)?;
    let part = |path: &[&str]| {
        child(document.root_element(), path).ok_or_else(|| fault(format!("it has no {}", path.join("/"))))
    };
    let (frame, data) = (part(&["Record1", "Axes"])?, part(&["Record3"])?);
    let (axes, mut rotation) = ([axis(frame, "CX")?, axis(frame, "CY")?, axis(frame, "CZ")?], Matrix3::identity());
    for (row, column) in (0..9).map(|at| (at / 3, at % 3)) {
        rotation[(row, column)] =
            value(frame, &["Rotation", &format!("r{}{}", row + 1, column + 1)], rotation[(row, column)])?;
    }
    let size = |name: &str, usual: f64| value(data, &["MatrixDimension", name], usual).map(|size| size as u64);
    let (columns, rows) = (size("SizeX", value(data, &["ListDimension"], 0.0)?)?, size("SizeY", 1.0)?);
    let count = columns.saturating_mul(rows).saturating_mul(size("SizeZ", 1.0)?);
    limits::check_points(count)?;

    let mut builder = Builder::new("x3p");
    builder.unit = Some(Unit::M);
    // Heights over a grid are measured along the grid's own z axis. Stored x and y may describe any shape.
    let is_grid = axes[..2].iter().all(|axis| axis.scalar.is_none());
    let up = (rotation * Vec3::z()).try_normalize(0.0).filter(is_finite);
    builder.scanner = up.filter(|_| is_grid).map(ScannerPlace::Towards);
    let grid = Grid { columns: columns as usize, rows: rows as usize, is_of_heights: false };
    builder.grid = (rows > 1 && count == columns.saturating_mul(rows)).then_some(grid);
    let mut add = |index: u64, stored: &mut dyn FnMut(Scalar) -> Option<f64>| {
        let steps = [index % columns, index / columns % rows, 0];
        let raw = [0, 1, 2].map(|at| {
            axes[at].scalar.map_or(Some(steps[at] as f64), &mut *stored).unwrap_or(f64::NAN) * axes[at].increment
        });
        builder.point(rotation * Vec3::from(raw) + Vec3::from(axes.each_ref().map(|axis| axis.offset)))
    };
    let folder = &main[..main.len() - "main.xml".len()];
    let mut linked = |link: &str| {
        text(data, &["DataLink", link])
            .map(|name| archive.entry(&format!("{folder}{}", name.replace('\\', "/"))))
            .transpose()
    };
    let held = if let Some(values) = linked("PointDataLink")? {
        let (valid, record) =
            (linked("ValidPointsLink")?, axes.iter().filter_map(|axis| axis.scalar).map(Scalar::size).sum());
        for (index, mut record) in (0..count).zip(values.chunks_exact(record)) {
            // One bit for each point, the lowest first.
            let is_valid = valid
                .as_ref()
                .is_none_or(|bits| bits.get(index as usize / 8).is_some_and(|byte| byte >> (index % 8) & 1 == 1));
            add(index, &mut |scalar| scalar.read(record.split_off(..scalar.size())?, false).filter(|_| is_valid))?;
        }
        values.len() / record
    } else {
        let list = || child(data, &["DataList"]).into_iter().flat_map(|list| list.children()).filter(Node::is_element);
        for (index, datum) in (0..count).zip(list()) {
            let mut words = datum.text().unwrap_or_default().split(';');
            add(index, &mut |_| number(words.next()?.trim()))?;
        }
        list().count()
    };
    if held as u64 == count {
        builder.finish()
    } else {
        Err(fault(format!("it declares {count} points and holds {held}")))
    }
}
