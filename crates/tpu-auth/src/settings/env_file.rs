//! `.env` files as people save them. Nothing is expanded or unescaped, so a secret is taken
//! exactly as written; where other tools would read a line differently, that is an error.

const AMBIGUOUS: &str = "put the value in single quotes, which keep every character as it is";

pub struct Line {
    pub number: usize,
    pub content: Result<Assignment, String>,
}

#[derive(Debug, PartialEq)]
pub struct Assignment {
    pub name: String,
    /// An error here matters only if the setting is ours: the file may be shared.
    pub value: Result<String, String>,
    /// An unquoted value was cut at ` #`, which in a secret could be part of it.
    pub lost_comment: bool,
}

/// Decodes UTF-8 or UTF-16, with or without a byte-order mark. Other bytes become U+FFFD, which
/// does no harm in a comment.
pub fn decode(bytes: &[u8]) -> String {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        String::from_utf16_lossy(
            &bytes
                .as_chunks()
                .0
                .iter()
                .copied()
                .map(unit)
                .collect::<Vec<_>>(),
        )
    };
    let text = match bytes {
        [0xFF, 0xFE, ..] | [1..=255, 0, ..] => utf16(u16::from_le_bytes),
        [0xFE, 0xFF, ..] | [0, 1..=255, ..] => utf16(u16::from_be_bytes),
        _ => String::from_utf8_lossy(bytes).into_owned(),
    };
    text.replace("\r\n", "\n")
        .replace('\r', "\n")
        .trim_start_matches('\u{FEFF}')
        .to_owned()
}

pub fn parse(text: &str) -> Vec<Line> {
    let lines = text
        .lines()
        .map(|line| line.trim_start_matches('\u{FEFF}').trim())
        .zip(1..);
    let meaningful = lines.filter(|(line, _)| !line.is_empty() && !line.starts_with('#'));
    meaningful
        .map(|(line, number)| Line {
            number,
            content: parse_line(line),
        })
        .collect()
}

/// No message quotes the line: it may be a secret.
fn parse_line(line: &str) -> Result<Assignment, String> {
    if line.contains('\0') {
        return Err("the file mixes encodings; save all of it as UTF-8".into());
    }
    let (name, rest) = line.split_once('=').ok_or("expected NAME=value")?;
    let name = match name.split_whitespace().collect::<Vec<_>>()[..] {
        [name] | ["export", name] if name.chars().all(is_name_character) => name.to_owned(),
        _ => return Err("expected NAME=value, with a name of Latin letters, digits and _".into()),
    };
    let (value, lost_comment) = match rest.trim_start().chars().next() {
        Some(quote @ ('"' | '\'')) => (parse_quoted(&rest.trim_start()[1..], quote), false),
        Some('“' | '”' | '„' | '‘' | '’' | '«' | '`') => {
            (Err("use plain quotes: '…'".into()), false)
        }
        _ => {
            let is_comment = |(at, _): &(usize, &str)| rest[..*at].ends_with(char::is_whitespace);
            let comment = rest.match_indices('#').find(is_comment).map(|(at, _)| at);
            (
                Ok(rest[..comment.unwrap_or(rest.len())].trim().to_owned()),
                comment.is_some(),
            )
        }
    };
    let value = value.and_then(|value| match value.contains('\u{FFFD}') {
        true => Err("the value is not UTF-8; save the file in that encoding".into()),
        false => Ok(value),
    });
    Ok(Assignment {
        name,
        value,
        lost_comment,
    })
}

fn is_name_character(character: char) -> bool {
    character.is_ascii_alphanumeric() || matches!(character, '_' | '-' | '.')
}

fn parse_quoted(rest: &str, quote: char) -> Result<String, String> {
    let (value, after) = rest
        .split_once(quote)
        .ok_or("the closing quote is missing")?;
    let is_comment = after.starts_with(char::is_whitespace) && after.trim_start().starts_with('#');
    if quote == '"' && value.contains('\\') {
        Err(format!(
            "a backslash in double quotes is ambiguous; {AMBIGUOUS}"
        ))
    } else if !after.is_empty() && !is_comment {
        Err("there is text after the closing quote; use the other kind of quotes".into())
    } else {
        Ok(value.to_owned())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn only_value(bytes: &[u8]) -> Result<String, String> {
        let mut lines = parse(&decode(bytes));
        assert_eq!(lines.len(), 1);
        lines.remove(0).content?.value
    }

    #[test]
    fn every_way_of_saving_gives_the_same_secret() {
        let text = "# секрет\r\nexport  SECRET = a$b#c=d== \r\n";
        let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| -> Vec<u8> {
            text.encode_utf16().flat_map(bytes).collect()
        };
        let marked = format!("\u{FEFF}{text}");
        for bytes in [
            text.into(),
            marked.clone().into(),
            text.replace('\n', "").into(),
            utf16(&marked, u16::to_le_bytes),
            utf16(&marked, u16::to_be_bytes),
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
        let alphabet: Vec<char> = "ab$#=\\\"' {}я".chars().collect();
        for _ in 0..20_000 {
            let secret: String = (0..rng.usize(..6))
                .map(|_| rng.choice(&alphabet).unwrap())
                .collect();
            let secret = format!("x{secret}x");
            let bare = parse_line(&format!("SECRET={secret}")).unwrap();
            assert!(
                bare.lost_comment || bare.value == Ok(secret.clone()),
                "{secret}"
            );
            if !secret.contains('\'') {
                assert_eq!(
                    only_value(format!("SECRET='{secret}'").as_bytes()),
                    Ok(secret)
                );
            }
            let noise: Vec<u8> = (0..rng.usize(..20)).map(|_| rng.u8(..)).collect();
            assert!(parse(&decode(&noise)).len() <= noise.len());
        }
    }
}
