//! Limits on the names and tags that senders choose.

use std::collections::BTreeMap;

use crate::formats::text::quoted;

const LONGEST_NAME: usize = 128;
const MOST_TAGS: usize = 32;
const LONGEST_TAG_VALUE: usize = 256;

/// A part's, station's or piece's name, which must fit in one level of a topic.
pub fn check_name(what: &str, name: &str) -> Result<(), String> {
    let is_banned = |c: char| {
        c.is_control() || matches!(c, '/' | '+' | '#' | '\u{fdd0}'..='\u{fdef}') || c as u32 & 0xfffe == 0xfffe
    };
    if name.is_empty() || name.len() > LONGEST_NAME {
        Err(format!(
            "the {what} name {} has {} bytes, and the limit is from 1 to {LONGEST_NAME}; choose another",
            quoted(name),
            name.len()
        ))
    } else if name.contains(is_banned) {
        Err(format!("the {what} name {} holds /, +, # or a control character; choose another", quoted(name)))
    } else {
        Ok(())
    }
}

pub fn check_tag_count(count: usize) -> Result<(), String> {
    if count > MOST_TAGS {
        Err(format!("there are {count} tags, and the limit is {MOST_TAGS}; send fewer"))
    } else {
        Ok(())
    }
}

pub fn check_tags(tags: &BTreeMap<String, String>) -> Result<(), String> {
    check_tag_count(tags.len())?;
    match tags.iter().find(|(name, value)| name.len() > LONGEST_NAME || value.len() > LONGEST_TAG_VALUE) {
        Some((name, _)) => Err(format!(
            "the tag {} passes the limit of {LONGEST_NAME} bytes for a name or {LONGEST_TAG_VALUE} for a value; shorten it",
            quoted(name)
        )),
        None => Ok(()),
    }
}

/// `name=value`.
pub fn parse_tag(text: &str) -> Result<(String, String), String> {
    let (name, value) =
        text.split_once('=').ok_or_else(|| format!("{} is not a tag; write it as batch=B17", quoted(text)))?;
    Ok((name.to_owned(), value.to_owned()))
}
