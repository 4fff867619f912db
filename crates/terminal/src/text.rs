//! Text that is safe to show, and its width.

use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

/// Spells out the characters with which a name from a user or a switch could move the cursor or reorder a line.
pub fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for c in text.chars() {
        if c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}') {
            shown.extend(c.escape_default());
        } else {
            shown.push(c);
        }
    }
    shown
}

/// Cuts a line to `width` cells, and shows that it was cut.
pub(crate) fn clip(line: &str, width: usize) -> String {
    if line.width() <= width {
        return line.to_owned();
    }
    let mut used = 0;
    let fits = |c: &char| {
        used += c.width().unwrap_or(0);
        used < width
    };
    line.chars().take_while(fits).chain((width > 0).then_some('…')).collect()
}

/// A sentence that the reader must not miss.
pub fn notice(sentence: &str, width: usize) -> String {
    wrap("! ", sentence, width)
}

/// Breaks a sentence at spaces, so that all of it can be read. Only the first line starts with `lead`.
pub(crate) fn wrap(lead: &str, sentence: &str, width: usize) -> String {
    let mut text = lead.to_owned();
    let mut used = lead.width();
    for (index, word) in printable(sentence).split(' ').enumerate() {
        if index > 0 && used + 1 + word.width() > width {
            used = lead.width();
            text += &format!("\n{:used$}", "");
        } else if index > 0 {
            text.push(' ');
            used += 1;
        }
        text += word;
        used += word.width();
    }
    text + "\n"
}
