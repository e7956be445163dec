//! Parses `.env` files, in every form that people save them.
//!
//! We do not use the dotenvy crate, because it expands `$` inside secrets and cannot read UTF-16.
//!
//! A value is taken exactly as it is written: nothing is expanded or unescaped. Where other tools
//! would read a value differently, it is an error. No error quotes the line, which may be a secret.
//!
//! Other programs may share the file, each with a syntax of its own. So a line that is not
//! `NAME=value` is an error only if it was meant for us. Any other such line is skipped.

use super::names;

pub const MIXED_ENCODINGS: &str = "the file mixes encodings; save all of it as UTF-8";

const BYTE_ORDER_MARK: char = '\u{FEFF}';
/// What a word processor or a messenger puts in place of `'` and `"`.
const TYPOGRAPHIC_QUOTES: [char; 7] = ['“', '”', '„', '‘', '’', '«', '`'];

/// A function that makes one UTF-16 code unit of two bytes.
type ByteOrder = fn([u8; 2]) -> u16;

/// An assignment, or the error for a malformed line that was meant for us.
pub struct Line {
    /// The first line is 1.
    pub number: usize,
    pub content: Result<Assignment, String>,
}

/// A line of the form `NAME=value`.
#[derive(Debug, PartialEq)]
pub struct Assignment {
    pub name: String,
    /// An error here matters only if the setting is ours, because other programs may share the file.
    pub value: Result<String, String>,
    /// Whether a value without quotes was cut at ` #`, which starts a comment. In a secret, the
    /// text that was cut off may have been part of the value.
    pub was_cut_at_comment: bool,
}

/// Decodes UTF-8 or UTF-16, and turns every kind of line end into `\n`.
///
/// Bytes in any other encoding become U+FFFD, which does no harm in a comment.
pub fn decode(bytes: &[u8]) -> String {
    let text = match utf16_byte_order(bytes) {
        None => String::from_utf8_lossy(bytes).into_owned(),
        Some(byte_order) => decode_utf16(bytes, byte_order),
    };

    text.trim_start_matches(BYTE_ORDER_MARK)
        .replace("\r\n", "\n")
        .replace('\r', "\n")
}

/// Recognises UTF-16. It begins with a byte-order mark, or with an ASCII character, which has one
/// zero byte.
fn utf16_byte_order(bytes: &[u8]) -> Option<ByteOrder> {
    match bytes {
        [0xFF, 0xFE, ..] | [1..=255, 0, ..] => Some(u16::from_le_bytes),
        [0xFE, 0xFF, ..] | [0, 1..=255, ..] => Some(u16::from_be_bytes),
        _ => None,
    }
}

fn decode_utf16(bytes: &[u8], byte_order: ByteOrder) -> String {
    let (pairs, _odd_byte) = bytes.as_chunks();
    let code_units: Vec<u16> = pairs.iter().copied().map(byte_order).collect();

    String::from_utf16_lossy(&code_units)
}

/// Whether a setting in UTF-8 was appended to a file in UTF-16. [`decode`] turns such a line into
/// meaningless characters, which we would skip as another program's line.
pub fn hides_a_setting(bytes: &[u8]) -> bool {
    let as_utf8 = String::from_utf8_lossy(bytes);
    let has_setting_in_utf8 = as_utf8.contains("TPU_") || as_utf8.contains("PORTAL_");

    utf16_byte_order(bytes).is_some() && has_setting_in_utf8
}

/// Returns the file's assignments, and an error for each line that was meant for us but is
/// malformed.
pub fn parse(text: &str) -> Vec<Line> {
    let lines: Vec<&str> = text
        .lines()
        // Files that were joined together have a byte-order mark in the middle.
        .map(|line| line.trim_start_matches(BYTE_ORDER_MARK).trim())
        .collect();

    let mut parsed = Vec::new();
    let mut index = 0;
    while index < lines.len() {
        let number = index + 1;
        let previous_line = lines[..index].last().copied().unwrap_or_default();
        if let Some(content) = parse_line(lines[index], previous_line) {
            parsed.push(Line { number, content });
        }

        // The later lines of a quoted value are not lines of their own, so the loop skips them.
        let quoted_lines = rest_of_quoted_value(lines[index], &lines[index + 1..]);
        parsed.extend(our_settings_among(quoted_lines, number));
        index += 1 + quoted_lines.len();
    }

    parsed
}

/// Returns `None` for a blank line, a comment, or a line in another program's syntax.
fn parse_line(line: &str, previous_line: &str) -> Option<Result<Assignment, String>> {
    if line.is_empty() || line.starts_with('#') {
        return None;
    }
    // A zero byte shows that this line is in UTF-16, where each ASCII character has one.
    // PowerShell's `>>` appends UTF-16 text even to a UTF-8 file.
    if line.contains('\0') {
        return Some(Err(MIXED_ENCODINGS.into()));
    }

    if let Some((name, after_equals)) = split_assignment(line) {
        return Some(Ok(parse_assignment(name, after_equals)));
    }

    let problem = if names::line_is_meant_for_us(line) {
        "expected NAME=value, with a name of Latin letters, digits and _"
    } else if may_continue_our_value(line, previous_line) {
        "expected NAME=value. If this continues the line above, join the two; \
         if it is for another program, put a blank line before it"
    } else {
        return None;
    };
    Some(Err(problem.into()))
}

/// Whether `line` may be the rest of one of our values, which an editor has wrapped. Skipping it
/// would silently lose the end of a secret or a list.
fn may_continue_our_value(line: &str, previous_line: &str) -> bool {
    let is_text = !line.contains('=') && !is_bare_name(line);
    is_text && assigns_our_setting(previous_line)
}

/// Whether the line is a name in capitals with no value. Docker Compose takes such a variable from
/// its own environment.
fn is_bare_name(line: &str) -> bool {
    parse_name(strip_comment(line)).is_some_and(|name| {
        let has_letters = name.bytes().any(|byte| byte.is_ascii_alphabetic());
        has_letters && name == name.to_uppercase()
    })
}

fn assigns_our_setting(line: &str) -> bool {
    split_assignment(line).is_some_and(|(name, _)| names::is_meant_for_us(name))
}

/// If `line` opens a quoted value that ends on a later line, returns those later lines.
///
/// If the quote is not closed properly, the value counts as ending on its first line, so that a
/// forgotten quote cannot hide the rest of the file.
fn rest_of_quoted_value<'a>(line: &str, later_lines: &'a [&'a str]) -> &'a [&'a str] {
    let Some(quote) = unclosed_quote(line) else {
        return &[];
    };

    for (index, later_line) in later_lines.iter().enumerate() {
        let Some(after_quote) = text_after_closing_quote(later_line, quote) else {
            continue;
        };
        if is_blank_or_comment(after_quote) {
            return &later_lines[..=index];
        }
        break;
    }

    &[]
}

/// The quote that the line's value begins with, if the line does not close it.
fn unclosed_quote(line: &str) -> Option<char> {
    let (_, after_equals) = split_assignment(line)?;
    let value = after_equals.trim_start();

    // Node's dotenv allows backticks too.
    let quote = ['"', '\'', '`']
        .into_iter()
        .find(|quote| value.starts_with(*quote))?;
    let is_closed = text_after_closing_quote(&value[1..], quote).is_some();

    (!is_closed).then_some(quote)
}

/// Finds the closing quote as other programs do: in double quotes, `\"` does not close the value.
fn text_after_closing_quote(text: &str, quote: char) -> Option<&str> {
    let mut is_escaped = false;

    for (position, character) in text.char_indices() {
        if character == quote && !is_escaped {
            return Some(&text[position + 1..]);
        }
        is_escaped = quote == '"' && character == '\\' && !is_escaped;
    }

    None
}

/// Reports each of our settings inside a value that begins on line `first_line`. Such a line may
/// really be part of the quoted value, or may be a setting that a forgotten closing quote has
/// hidden. We must not guess which.
fn our_settings_among(quoted_lines: &[&str], first_line: usize) -> Vec<Line> {
    let mut errors = Vec::new();

    for (line, number) in quoted_lines.iter().zip(first_line + 1..) {
        if assigns_our_setting(line) {
            let problem = format!(
                "this setting is inside the quotes that open on line {first_line}; \
                 close them, or move it"
            );
            errors.push(Line {
                number,
                content: Err(problem),
            });
        }
    }

    errors
}

/// Splits `NAME=value` into the name and the text after `=`.
fn split_assignment(line: &str) -> Option<(&str, &str)> {
    let (before_equals, after_equals) = line.split_once('=')?;
    Some((parse_name(before_equals)?, after_equals))
}

/// Reads `NAME` or `export NAME`.
fn parse_name(text: &str) -> Option<&str> {
    let words: Vec<&str> = text.split_whitespace().collect();
    let ([name] | ["export", name]) = words[..] else {
        return None;
    };

    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"_-.".contains(&byte);
    name.bytes().all(is_allowed).then_some(name)
}

fn parse_assignment(name: &str, after_equals: &str) -> Assignment {
    let text = after_equals.trim_start();
    let mut was_cut_at_comment = false;

    let mut value = match text.chars().next() {
        Some(quote @ ('"' | '\'')) => parse_quoted(&text[1..], quote),
        Some(quote) if TYPOGRAPHIC_QUOTES.contains(&quote) => Err("use plain quotes: '…'".into()),
        _ => {
            let before_comment = strip_comment(after_equals);
            was_cut_at_comment = before_comment != after_equals;
            Ok(before_comment.trim().to_owned())
        }
    };

    let has_undecodable_bytes = value
        .as_ref()
        .is_ok_and(|value| value.contains(char::REPLACEMENT_CHARACTER));
    if has_undecodable_bytes {
        value = Err("the value is not UTF-8; save the file in that encoding".into());
    }

    Assignment {
        name: name.to_owned(),
        value,
        was_cut_at_comment,
    }
}

/// Reads a value up to its closing quote. `text` begins just after the opening quote.
fn parse_quoted(text: &str, quote: char) -> Result<String, String> {
    let (value, after_quote) = text
        .split_once(quote)
        .ok_or("the closing quote is missing")?;

    if quote == '"' && value.contains('\\') {
        let problem = "a backslash in double quotes is ambiguous; \
            put the value in single quotes, which keep every character as it is";
        return Err(problem.into());
    }
    if !is_blank_or_comment(after_quote) {
        return Err("there is text after the closing quote; use the other kind of quotes".into());
    }

    Ok(value.to_owned())
}

fn is_blank_or_comment(text: &str) -> bool {
    strip_comment(text).trim().is_empty()
}

/// Returns the text before a comment. As in a shell, `#` starts a comment only after a space.
fn strip_comment(text: &str) -> &str {
    for (position, _) in text.match_indices('#') {
        let before = &text[..position];
        if before.ends_with(char::is_whitespace) {
            return before;
        }
    }

    text
}

#[cfg(test)]
mod tests;
