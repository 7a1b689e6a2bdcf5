/// No scan's description nests this deep.
const DEEPEST: usize = 100;

/// The parser recurses, so a file that nests without end would overflow the stack.
pub fn is_shallow(xml: &[u8]) -> bool {
    let (mut rest, mut depth) = (xml, 0usize);
    while let Some(start) = rest.iter().position(|&byte| byte == b'<') {
        rest = &rest[start..];
        let enclosed = [("<!--", "-->"), ("<![CDATA[", "]]>"), ("<?", "?>")]
            .into_iter()
            .find(|(open, _)| rest.starts_with(open.as_bytes()));
        let mut quote = None;
        let ends_tag = |&byte: &u8| {
            quote = if quote == Some(byte) {
                None
            } else {
                quote.or(Some(byte).filter(|byte| matches!(byte, b'"' | b'\'')))
            };
            quote.is_none() && byte == b'>'
        };
        let end = match enclosed {
            Some((open, close)) => rest[open.len()..]
                .windows(close.len())
                .position(|bytes| bytes == close.as_bytes())
                .map(|at| at + open.len()),
            None => rest.iter().position(ends_tag),
        };
        let Some(end) = end else { break };
        match (enclosed, rest[1], rest[end - 1]) {
            (Some(_), ..) | (_, b'!', _) => {}
            (_, b'/', _) => depth = depth.saturating_sub(1),
            (.., b'/') => {}
            _ if depth == DEEPEST => return false,
            _ => depth += 1,
        }
        rest = &rest[end..];
    }
    true
}
