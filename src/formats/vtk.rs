//! The points of a legacy VTK file in text. They run on over the lines, in any number to a line.

use super::builder::Builder;
use super::text::{lines, number, quoted};
use super::{Contents, ReadError, limits};
use crate::geometry::Vec3;

const FORMAT: &str = "VTK";

pub fn is_vtk(text: &str) -> bool {
    lines(text).next().is_some_and(|(_, line)| line.starts_with("# vtk DataFile"))
}

pub fn read(text: &str) -> Result<Contents, ReadError> {
    let mut rest = lines(text).map(|(_, line)| line.trim_start());
    if !rest.by_ref().take(3).any(|line| line.trim_end().eq_ignore_ascii_case("ASCII")) {
        return Err(ReadError::Unknown("a binary VTK file"));
    }
    let mut words = rest.flat_map(str::split_whitespace);
    words.find(|word| word.eq_ignore_ascii_case("POINTS")).ok_or(ReadError::Unknown("a VTK file with no POINTS"))?;
    let count = words.next().and_then(|word| word.parse().ok());
    let count = count.ok_or_else(|| ReadError::malformed(FORMAT, "its POINTS have no count"))?;
    limits::check_points(count)?;
    // The count is followed by the name of their type.
    let mut words = words.skip(1);
    let mut builder = Builder::new("vtk");
    for held in 0..count {
        let mut coordinate = || {
            let cut_short = || ReadError::cut_short(FORMAT, format!("it declares {count} points and holds {held}"));
            let word = words.next().ok_or_else(cut_short)?;
            number(word).ok_or_else(|| ReadError::malformed(FORMAT, format!("{} is among its points", quoted(word))))
        };
        builder.point(Vec3::new(coordinate()?, coordinate()?, coordinate()?))?;
    }
    if words.next().and_then(number).is_some() {
        return Err(ReadError::malformed(FORMAT, format!("more numbers follow the {count} points that it declares")));
    }
    builder.finish()
}
