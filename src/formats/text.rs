//! Text as people save it, in any common encoding and with any line ends.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1250, WINDOWS_1252};

use crate::geometry::Vec3;

const SNIFFED: usize = 4096;

/// None if the bytes are not text. Bytes that are not Unicode are taken as Windows-1252: whatever the real code
/// page, digits and separators come out right.
pub fn decode(bytes: &[u8]) -> Option<Cow<'_, str>> {
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or_else(|| (unmarked_encoding(bytes), 0));
    let body = &bytes[mark..];
    let head = encoding.decode_without_bom_handling(&body[..body.len().min(SNIFFED)]).0;
    let control = |c: char| c < ' ' && !matches!(c, '\t'..='\r' | '\x1a');
    if head.trim_end_matches('\0').contains(control) || bytes.starts_with(b"%PDF") {
        return None;
    }
    let text = match std::str::from_utf8(body) {
        _ if encoding != UTF_8 => encoding.decode_without_bom_handling(body).0,
        Ok(text) => Cow::Borrowed(text),
        Err(_) => WINDOWS_1252.decode_without_bom_handling(body).0,
    };
    Some(text)
}

/// Whether [`decode`] has to assume a code page for these bytes.
pub(super) fn is_in_code_page(bytes: &[u8]) -> bool {
    let encoding = Encoding::for_bom(bytes).map_or_else(|| unmarked_encoding(bytes), |(encoding, _)| encoding);
    encoding == UTF_8 && std::str::from_utf8(bytes).is_err()
}

/// Whether text that was decoded as Windows-1252 could hardly have been meant otherwise. Its letters beyond ASCII
/// must stand within Latin words, and be the same in Windows-1250 and Windows-1254.
pub(super) fn is_surely_western(text: &str) -> bool {
    let is_shared = |c: char| {
        let letter = c.to_string();
        let bytes = WINDOWS_1252.encode(&letter).0;
        // East Asian code pages begin their commonest letters with the bytes below this.
        bytes[0] >= 0xa0
            && [WINDOWS_1250, encoding_rs::WINDOWS_1254]
                .iter()
                .all(|page| page.decode_without_bom_handling(&bytes).0 == letter)
    };
    let is_latin = |word: &str| {
        let mut runs = word.split(|c: char| c.is_ascii());
        word.is_ascii()
            || word.contains(|c: char| c.is_ascii_alphanumeric()) && runs.all(|run| run.chars().count() <= 2)
    };
    text.split(' ').all(is_latin) && text.chars().all(|c| c.is_ascii() || is_shared(c))
}

/// UTF-16 without a mark shows as a zero in every other byte.
fn unmarked_encoding(bytes: &[u8]) -> &'static Encoding {
    let pairs = bytes[..bytes.len().min(SNIFFED)].as_chunks::<2>().0;
    let mostly =
        |zero: usize| 4 * pairs.iter().filter(|pair| pair[zero] == 0 && pair[1 - zero] != 0).count() > 3 * pairs.len();
    if mostly(1) {
        UTF_16LE
    } else if mostly(0) {
        UTF_16BE
    } else {
        UTF_8
    }
}

/// The lines that are not blank, each with its number from 1. Tabs at the ends stay, since they may mark empty cells.
pub(super) fn lines(text: &str) -> impl Iterator<Item = (usize, &str)> + Clone {
    lines_with_cells(text).filter(|(_, line)| !line.trim_start().is_empty())
}

/// The same with the lines of only tabs, which in a grid are rows of blanks.
pub(super) fn lines_with_cells(text: &str) -> impl Iterator<Item = (usize, &str)> + Clone {
    let end = if text.contains('\n') { '\n' } else { '\r' };
    let trimmed = text.split(end).map(|line| line.trim_matches([' ', '\r', '\0', '\x0c', '\x1a', '\u{feff}']));
    (1..).zip(trimmed).filter(|(_, line)| !line.is_empty())
}

/// A number with a decimal point or comma. The ways that programs print a missing value give NaN.
#[inline]
pub(super) fn number(word: &str) -> Option<f64> {
    word.parse().ok().or_else(|| unusual_number(word))
}

/// The next three words as numbers.
pub(super) fn vector<'a>(words: &mut impl Iterator<Item = &'a str>) -> Option<Vec3> {
    Some(Vec3::new(number(words.next()?)?, number(words.next()?)?, number(words.next()?)?))
}

/// What a spreadsheet saves in place of a number that it could not work out.
pub(super) const SPREADSHEET_ERRORS: [&str; 5] = ["#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NULL!"];

fn unusual_number(word: &str) -> Option<f64> {
    const MISSING: [&str; 12] = [
        "na",
        "n/a",
        "#n/a",
        "null",
        "none",
        "nan(ind)",
        "nan(snan)",
        "1.#ind",
        "1.#qnan",
        "1.#snan",
        "1.#inf",
        "#num!",
    ];
    if SPREADSHEET_ERRORS.contains(&word) {
        return Some(f64::NAN);
    }
    let plain = word.replace(',', ".").replace('\u{2212}', "-").to_ascii_lowercase();
    let missing = || MISSING.contains(&plain.trim_start_matches(['-', '+']).trim_end_matches('0')).then_some(f64::NAN);
    // Fortran writes the exponent with a D.
    let fortran = || plain.replace("d+", "e+").replace("d-", "e-").parse().ok().filter(|_| plain.contains('.'));
    plain.parse().ok().or_else(missing).or_else(fortran)
}

/// A piece of someone's text, short and safe enough for a message.
pub fn quoted(text: &str) -> String {
    let short: String = text.chars().take(60).collect();
    format!("{short:?}{}", if short.len() < text.len() { "…" } else { "" })
}
