//! Tells from a file's name which piece and which view it is.

use std::path::Path;

use super::options::serial_of;

/// These may stand between the serial and the view.
const JOINERS: [char; 4] = ['_', '-', '.', ' '];

#[derive(Debug, PartialEq)]
pub struct FileName {
    pub serial: String,
    /// None if the name says none of the part's `views`.
    pub view: Option<String>,
}

impl FileName {
    /// Whether the file's folder names its view or its piece.
    pub fn is_sorted_by_folder(path: &Path, views: &[String]) -> bool {
        let folder = path.parent().and_then(Path::file_name).unwrap_or_default().to_string_lossy().into_owned();
        [serial_of(path), folder].iter().any(|name| views.iter().any(|view| view.to_lowercase() == name.to_lowercase()))
    }

    /// It understands `S17_front.ply`, `front/S17.ply` and `S17/front.ply`, in any case.
    pub fn of(path: &Path, views: &[String]) -> Self {
        let stem = serial_of(path);
        let folder = std::path::absolute(path).ok().and_then(|path| Some(path.parent()?.file_name()?.to_owned()));
        let folder = folder.unwrap_or_default().to_string_lossy().into_owned();
        let view_named = |text: &str| views.iter().find(|view| view.to_lowercase() == text.to_lowercase()).cloned();
        // The first joiner leaves the longest name, as of the view `top_left` beside the view `left`.
        let by_ending = stem
            .match_indices(JOINERS)
            .filter(|(at, _)| *at > 0)
            .find_map(|(at, _)| Some(Self { serial: stem[..at].to_owned(), view: Some(view_named(&stem[at + 1..])?) }));
        match (view_named(&stem), by_ending) {
            (Some(view), _) => Self { serial: folder, view: Some(view) },
            (None, Some(name)) => name,
            (None, None) => Self { serial: stem, view: view_named(&folder) },
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_view_is_told_from_the_end_of_the_name_or_from_the_folder() {
        let views = ["left", "top_left"].map(str::to_owned);
        let cases = [
            ("scans/A-17_left.ply", "A-17", Some("left")),
            ("scans/A17-Top_Left.ply.gz", "A17", Some("top_left")),
            ("left/A17.tiff", "A17", Some("left")),
            ("A17/top_left.ply", "A17", Some("top_left")),
            ("scans/cleft.ply", "cleft", None),
        ];
        for (path, serial, view) in cases {
            assert_eq!(
                FileName::of(Path::new(path), &views),
                FileName { serial: serial.into(), view: view.map(Into::into) }
            );
        }
        assert_eq!(FileName::of(Path::new("A17_left.ply"), &[]).serial, "A17_left");
    }
}
