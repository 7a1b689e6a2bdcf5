//! ZIP archives: those of X3P and 3MF, and those that only pack one file.

use std::io::{Cursor, Read};

use zip::ZipArchive;

use super::text::quoted;
use super::{ReadError, limits};

const FORMAT: &str = "ZIP";

pub struct Archive<'a> {
    zip: ZipArchive<Cursor<&'a [u8]>>,
    /// How many bytes it has unpacked. The limit on a file holds for all of them together.
    unpacked: u64,
}

/// What an archive is, by the names in it.
pub enum Package {
    /// With the name of its description.
    X3p(String),
    ThreeMf,
    /// Any other files.
    Files(Vec<String>),
}

pub fn is_zip(bytes: &[u8]) -> bool {
    bytes.starts_with(b"PK\x03\x04")
}

/// Folders, and what file managers put into an archive unasked.
fn is_clutter(path: &str) -> bool {
    let name = path.rsplit(['/', '\\']).next().unwrap_or_default();
    name.is_empty()
        || name.starts_with('.')
        || path.starts_with("__MACOSX/")
        || ["Thumbs.db", "desktop.ini"].contains(&name)
}

impl<'a> Archive<'a> {
    pub fn open(bytes: &'a [u8]) -> Result<Self, ReadError> {
        let zip = ZipArchive::new(Cursor::new(bytes));
        Ok(Self {
            zip: zip.map_err(|_| ReadError::cut_short(FORMAT, "its directory is missing or damaged"))?,
            unpacked: 0,
        })
    }

    pub fn names(&self) -> Vec<String> {
        self.zip.file_names().flatten().map(|name| name.into_owned()).collect()
    }

    pub fn package(&self) -> Package {
        let names = Vec::from_iter(self.names().into_iter().filter(|name| !is_clutter(name)));
        let descriptions = names.iter().filter(|name| name.rsplit('/').next() == Some("main.xml"));
        match descriptions.min_by_key(|name| name.len()) {
            Some(description) => Package::X3p(description.clone()),
            None if names.iter().any(|name| name.ends_with(".model")) => Package::ThreeMf,
            None => Package::Files(names),
        }
    }

    pub fn entry(&mut self, name: &str) -> Result<Vec<u8>, ReadError> {
        let fault = |error: &dyn std::error::Error| ReadError::malformed(FORMAT, format!("{}: {error}", quoted(name)));
        let file = self.zip.by_name(name).map_err(|error| fault(&error))?;
        let size = file.size();
        self.unpacked = self.unpacked.saturating_add(size);
        limits::check_bytes(self.unpacked)?;
        let mut bytes = Vec::new();
        file.take(size + 1).read_to_end(&mut bytes).map_err(|error| fault(&error))?;
        if bytes.len() as u64 == size {
            Ok(bytes)
        } else {
            Err(ReadError::malformed(FORMAT, "a file is not of its stated size"))
        }
    }
}

/// Why an archive of these files, which are not one, is no scan.
pub fn refusal(names: &[String]) -> ReadError {
    match names {
        [] => ReadError::Empty,
        _ if names.iter().any(|name| name == "[Content_Types].xml" || name == "mimetype") => {
            ReadError::Unknown("a spreadsheet workbook or another office document")
        }
        _ => ReadError::Ambiguous(format!(
            "it is a ZIP archive of {} files, among them {}; pack one scan alone",
            names.len(),
            Vec::from_iter(names.iter().take(2).map(|name| quoted(name))).join(" and ")
        )),
    }
}
