const READABLE: &str = "PLY, PCD, STL, E57, LAS, TIFF or a text table of x, y and z";

/// Files that people send by mistake: the offset and bytes that mark each, and its name.
const STRANGERS: [(usize, &[u8], &str); 8] = [
    (0, b"\xff\xd8\xff", "a JPEG picture"),
    (0, b"# vtk", "a binary VTK file"),
    (0, b"\x89HDF", "an HDF5 file"),
    (0, b"%PDF", "a PDF document"),
    (0, b"\xd0\xcf\x11\xe0", "an office document or a native CAD file"),
    (0, b"glTF", "a glTF scene"),
    (0, b"7z\xbc\xaf", "a 7-Zip archive"),
    (257, b"ustar", "a tar archive"),
];

/// Each message goes on from "the file cannot be read: ".
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum ReadError {
    #[error("it is empty; save or send it again")]
    Empty,
    #[error("it is {0}; export the scan as {READABLE}")]
    Unknown(&'static str),
    #[error("the {format} data are cut short: {detail}; save or send the whole file again")]
    CutShort { format: &'static str, detail: String },
    #[error("it is not valid {format}: {detail}; export it again")]
    Malformed { format: &'static str, detail: String },
    #[error("{0}")]
    Ambiguous(String),
    #[error("it holds more than the limit of {limit} {what}; export it at a lower density")]
    TooLarge { what: &'static str, limit: u64 },
}

impl ReadError {
    pub(super) fn unknown(bytes: &[u8]) -> Self {
        let known = STRANGERS.iter().find(|(at, mark, _)| bytes.get(*at..).is_some_and(|rest| rest.starts_with(mark)));
        Self::Unknown(known.map_or("in no format that formwatch knows", |(.., name)| name))
    }

    pub(super) fn malformed(format: &'static str, detail: impl Into<String>) -> Self {
        Self::Malformed { format, detail: detail.into() }
    }

    pub(super) fn cut_short(format: &'static str, detail: impl Into<String>) -> Self {
        Self::CutShort { format, detail: detail.into() }
    }
}
