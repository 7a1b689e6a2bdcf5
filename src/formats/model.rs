//! Telling CAD models, which must be meshed first, from meshes.

use super::{envelope, packed, text};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Model {
    Step,
    Iges,
    Nurbs,
}

impl Model {
    pub fn name(self) -> &'static str {
        match self {
            Self::Step => "step",
            Self::Iges => "iges",
            Self::Nurbs => "nurbs",
        }
    }

    pub(super) fn of_text(text: &str) -> Option<Self> {
        // IGES has a section letter in column 73 of each line, then the line's number.
        let first: Vec<char> = text.chars().take(80).collect();
        let is_iges = first.len() == 80 && first[72] == 'S' && String::from_iter(&first[73..]).trim().parse() == Ok(1);
        let kinds = [(text.trim_start().starts_with("ISO-10303-21"), Self::Step), (is_iges, Self::Iges)];
        kinds.into_iter().find(|(fits, _)| *fits).map(|(_, kind)| kind)
    }
}

pub fn model_kind(bytes: &[u8]) -> Option<Model> {
    let bytes = packed::unpack(bytes).ok()?;
    let head = text::decode(&bytes[..bytes.len().min(400)])?;
    Model::of_text(&head).or_else(|| {
        (envelope::is_envelope(&head) && envelope::is_nurbs(&text::decode(&bytes)?)).then_some(Model::Nurbs)
    })
}
