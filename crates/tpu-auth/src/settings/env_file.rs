//! Parses `.env` files, in every form that people save them.
//!
//! This is not dotenvy, because dotenvy expands `$` inside secrets and cannot read UTF-16.
//!
//! A value is taken exactly as it is written: nothing is expanded or unescaped. Where other tools
//! would read a value differently, it is an error. No error quotes the line, which may be a secret.

const BYTE_ORDER_MARK: char = '\u{FEFF}';
/// What a word processor or a messenger puts in place of `'` and `"`.
const TYPOGRAPHIC_QUOTES: [char; 7] = ['“', '”', '„', '‘', '’', '«', '`'];

/// A line that is neither blank nor a comment.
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
    /// Whether a value without quotes was cut at ` #`. In a secret, that may not be a comment.
    pub was_cut_at_comment: bool,
}

/// Decodes UTF-8 or UTF-16, and turns every kind of line end into `\n`.
///
/// Bytes in any other encoding become U+FFFD, which does no harm in a comment.
pub fn decode(bytes: &[u8]) -> String {
    // UTF-16 begins with a byte-order mark, or with an ASCII character that has one zero byte.
    let text = match bytes {
        [0xFF, 0xFE, ..] | [1..=255, 0, ..] => decode_utf16(bytes, u16::from_le_bytes),
        [0xFE, 0xFF, ..] | [0, 1..=255, ..] => decode_utf16(bytes, u16::from_be_bytes),
        _ => String::from_utf8_lossy(bytes).into_owned(),
    };

    text.trim_start_matches(BYTE_ORDER_MARK)
        .replace("\r\n", "\n")
        .replace('\r', "\n")
}

fn decode_utf16(bytes: &[u8], to_code_unit: fn([u8; 2]) -> u16) -> String {
    let (pairs, _odd_byte) = bytes.as_chunks();
    let code_units: Vec<u16> = pairs.iter().copied().map(to_code_unit).collect();

    String::from_utf16_lossy(&code_units)
}

pub fn parse(text: &str) -> Vec<Line> {
    let mut lines = Vec::new();

    for (line, number) in text.lines().zip(1..) {
        // Files that were joined together have a byte-order mark in the middle.
        let line = line.trim_start_matches(BYTE_ORDER_MARK).trim();
        if line.is_empty() || line.starts_with('#') {
            continue;
        }

        let content = parse_line(line);
        lines.push(Line { number, content });
    }

    lines
}

fn parse_line(line: &str) -> Result<Assignment, String> {
    if line.contains('\0') {
        return Err("the file mixes encodings; save all of it as UTF-8".into());
    }

    let (before_equals, after_equals) = line.split_once('=').ok_or("expected NAME=value")?;
    let name = parse_name(before_equals)
        .ok_or("expected NAME=value, with a name of Latin letters, digits and _")?;

    Ok(parse_assignment(name, after_equals))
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
    if !strip_comment(after_quote).trim().is_empty() {
        return Err("there is text after the closing quote; use the other kind of quotes".into());
    }

    Ok(value.to_owned())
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
mod tests {
    use super::*;

    /// The only line of a file.
    fn only_assignment(bytes: &[u8]) -> Result<Assignment, String> {
        let mut lines = parse(&decode(bytes));
        assert_eq!(lines.len(), 1);
        lines.remove(0).content
    }

    fn only_value(bytes: &[u8]) -> Result<String, String> {
        only_assignment(bytes)?.value
    }

    fn utf16(text: &str, to_bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
        text.encode_utf16().flat_map(to_bytes).collect()
    }

    fn random_text(rng: &mut fastrand::Rng, alphabet: &str) -> String {
        let alphabet: Vec<char> = alphabet.chars().collect();
        let length = rng.usize(..6);
        (0..length)
            .map(|_| rng.choice(&alphabet).unwrap())
            .collect()
    }

    #[test]
    fn every_way_of_saving_gives_the_same_secret() {
        let text = "# секрет\r\nexport  SECRET = a$b#c=d== \r\n";
        let with_mark = format!("\u{FEFF}{text}");

        for bytes in [
            text.into(),
            with_mark.clone().into(),
            text.replace('\n', "").into(),
            utf16(&with_mark, u16::to_le_bytes),
            utf16(&with_mark, u16::to_be_bytes),
            utf16(text, u16::to_le_bytes),
            b"# \xF1\xE5\xEA\xF0\xE5\xF2\nSECRET=a$b#c=d==".to_vec(),
            b"SECRET=\"a$b#c=d==\" # note".to_vec(),
            b"\tSECRET='a$b#c=d=='".to_vec(),
        ] {
            assert_eq!(only_value(&bytes).unwrap(), "a$b#c=d==");
        }
    }

    #[test]
    fn an_ambiguous_line_is_an_error_that_does_not_quote_it() {
        for line in [
            &b"SECRET=\"hunter\\n2\""[..],
            b"SECRET='hunter2",
            b"SECRET='hunter'2'",
            b"SECRET=hunter\xF12",
            "SECRET=«hunter2»".as_bytes(),
            b"hunter2",
        ] {
            assert!(!only_value(line).unwrap_err().contains("hunter"));
        }
    }

    #[test]
    fn a_value_is_kept_or_flagged_but_never_silently_changed() {
        let mut rng = fastrand::Rng::with_seed(3);

        for _ in 0..20_000 {
            let secret = format!("x{}x", random_text(&mut rng, "ab$#=\\\"' {}я"));

            let unquoted = only_assignment(format!("SECRET={secret}").as_bytes()).unwrap();
            let is_kept = unquoted.value == Ok(secret.clone());
            assert!(is_kept || unquoted.was_cut_at_comment, "{secret}");

            if !secret.contains('\'') {
                let quoted = format!("SECRET='{secret}'");
                assert_eq!(only_value(quoted.as_bytes()), Ok(secret));
            }

            let noise: Vec<u8> = (0..rng.usize(..20)).map(|_| rng.u8(..)).collect();
            assert!(parse(&decode(&noise)).len() <= noise.len());
        }
    }
}
