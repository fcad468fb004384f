//! The delimiter of a file, and the evening out of its line ends and quotes.

use std::borrow::Cow;

use super::line::{Line, lines};

/// The first lines, which are enough to learn the layout from.
pub fn sample(text: &str, delimiter: u8) -> Vec<Line> {
    let mut size = 0;
    let is_needed = |(index, line): &(usize, Line)| {
        size += line.cells.as_slice().len();
        *index < 4 || (*index < 200 && size < 1 << 18)
    };
    lines(text, delimiter).map_while(Result::ok).enumerate().take_while(is_needed).map(|(_, line)| line).collect()
}

/// The commonest number of cells among lines that have several, and how many lines have it.
pub fn width(lines: &[Line]) -> (usize, usize) {
    let count = |cells: usize| lines.iter().filter(|line| line.cells.len() == cells).count();
    let widths = lines.iter().map(|line| line.cells.len()).filter(|&cells| cells > 1);
    widths.map(|cells| (cells, count(cells))).max_by_key(|&(_, count)| count).unwrap_or((1, 0))
}

/// A comma may also be a decimal mark, so any other delimiter that fits wins.
pub fn delimiter(text: &str) -> u8 {
    let head = &text.as_bytes()[..text.len().min(1 << 20)];
    let fit = |delimiter: u8| if head.contains(&delimiter) { width(&sample(text, delimiter)).1 } else { 0 };
    let (other, lines) = [b'|', b';', b'\t']
        .map(|delimiter| (delimiter, fit(delimiter)))
        .into_iter()
        .max_by_key(|&(_, lines)| lines)
        .unwrap_or_default();
    if lines > 0 && 4 * lines > 3 * fit(b',') { other } else { b',' }
}

/// Evens out line ends, and lets a quoted cell start after spaces.
pub fn tidy(text: &str) -> Cow<'_, str> {
    let text = text.trim_end_matches(['\u{1a}', ' ']);
    let text: Cow<str> = if text.contains('\n') { text.into() } else { text.replace('\r', "\n").into() };
    if !text.contains(" \"") {
        return text;
    }
    let mut out = String::with_capacity(text.len());
    for (index, part) in text.split('"').enumerate() {
        let trimmed = part.trim_end_matches(' ');
        out.push_str(if index > 0 { "\"" } else { "" });
        out.push_str(if index % 2 == 0 && (trimmed.is_empty() || trimmed.ends_with([',', ';', '\t', '|', '\n'])) {
            trimmed
        } else {
            part
        });
    }
    out.into()
}

/// The text without Excel's "sep=;" line, and the delimiter which that names. The line's end is
/// kept, so that line numbers hold.
pub fn strip_declaration(text: &str) -> (&str, Option<u8>) {
    let rest = text.trim_start_matches('"').strip_prefix("sep=");
    let declared = rest.and_then(|rest| rest.bytes().next()).filter(u8::is_ascii);
    (&text[declared.and_then(|_| text.find('\n')).unwrap_or(0)..], declared)
}
