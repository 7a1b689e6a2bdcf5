//! Geomview's OFF, as text.

use super::builder::Builder;
use super::text::{lines, quoted, vector};
use super::{Contents, ReadError};

const FORMAT: &str = "OFF";

fn statements(text: &str) -> impl Iterator<Item = (usize, &str)> {
    lines(text)
        .map(|(number, line)| (number, line.split('#').next().unwrap_or_default().trim()))
        .filter(|(_, line)| !line.is_empty())
}

/// The letters before OFF, which name what else a vertex has, and the rest of that line.
fn keyword(line: &str) -> Option<(&str, &str)> {
    let (prefix, rest) = line.split_once("OFF")?;
    (prefix.chars().all(|letter| "STCN".contains(letter))
        && rest.chars().all(|c| c.is_ascii_digit() || c.is_whitespace()))
    .then_some((prefix, rest))
}

pub fn is_off(text: &str) -> bool {
    statements(text).next().is_some_and(|(_, line)| keyword(line).is_some())
}

pub fn read(text: &str) -> Result<Contents, ReadError> {
    let mut statements = statements(text);
    let (prefix, rest) = statements.next().and_then(|(_, line)| keyword(line)).unwrap_or_default();
    let mut next = |what: &str| {
        statements.next().ok_or_else(|| ReadError::cut_short(FORMAT, format!("it ends before its {what} do")))
    };
    let fault = |(number, line): (usize, &str), what: &str| {
        ReadError::malformed(FORMAT, format!("line {number}, {}, is not {what}", quoted(line)))
    };
    let counts = if rest.is_empty() { next("counts")? } else { (1, rest) };
    let mut numbers = counts.1.split_whitespace().map(|word| word.parse::<u64>().ok());
    let (Some(Some(vertices)), Some(Some(faces))) = (numbers.next(), numbers.next()) else {
        return Err(fault(counts, "the counts of vertices and faces"));
    };
    let mut builder = Builder::new("off");
    for _ in 0..vertices {
        let line = next("vertices")?;
        let mut words = line.1.split_whitespace();
        builder.point(vector(&mut words).ok_or_else(|| fault(line, "a vertex"))?)?;
        vector(&mut words).filter(|_| prefix.contains('N')).into_iter().for_each(|normal| builder.normal(normal));
    }
    for _ in 0..faces {
        let line = next("faces")?;
        let mut numbers = line.1.split_whitespace().map(|word| word.parse::<u32>().ok());
        let corners =
            numbers.next().flatten().and_then(|count| (0..count).map(|_| numbers.next()?).collect::<Option<Vec<_>>>());
        builder.face(&corners.ok_or_else(|| fault(line, "a face"))?)?;
    }
    match next("") {
        Ok(line) => Err(fault(line, "among the vertices and faces that it declares")),
        Err(_) => builder.finish(),
    }
}
