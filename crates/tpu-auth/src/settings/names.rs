//! Decides whether an unknown variable is a misspelling of one of our settings.
//!
//! A misspelt setting silently keeps its default. For `PORTAL_ALLOW`, that default lets everyone
//! sign in, so the app must refuse to start after such a mistake. But other programs use the same
//! environment and the same `.env`, and their variables must not stop it.

use strsim::{damerau_levenshtein as edit_distance, jaro_winkler as similarity};

const WORD_SEPARATORS: [char; 3] = ['_', '-', '.'];
const MAX_TYPO_DISTANCE: usize = 2;

/// The settings that restrict access. If one is misspelt, its default may allow more users, more
/// paths or longer sessions than intended.
const RESTRICTING_SETTINGS: [&str; 7] = [
    "PORTAL_ALLOW",
    "PORTAL_API_PATHS",
    "PORTAL_IDLE_TIMEOUT",
    "PORTAL_MAX_SESSION_AGE",
    "PORTAL_MAX_UNCONFIRMED",
    "PORTAL_RECHECK_INTERVAL",
    "PORTAL_REMEMBER",
];

/// The beginnings of words that suggest a limit on who may sign in, or on how long a session lasts.
const RESTRICTING_STEMS: &str = "ALLOW ALOW PERMIT ONLY ACCESS RESTRICT DENY DENIED BLOCK BAN \
    WHITE BLACK LIST USER LOGIN ADMIN GROUP STUDENT STAFF MEMBER EMAIL PATHS IDLE SESSION TIMEOUT \
    MAX AGE TTL LIFE EXPIR RECHECK UNCONFIRMED REMEMBER";

/// What to do about an unknown name. The `&str` is the setting that was most likely meant.
#[derive(Debug, PartialEq)]
pub enum Verdict<'a> {
    /// The name was meant for us, so the app must not start.
    Refuse(&'a str),
    /// The name may have been meant for us, and ignoring it does little harm.
    Warn(&'a str),
    /// The name belongs to another program.
    Ignore,
}

/// Judges a name that is not among our `settings`. `is_in_file` is true if the name comes from
/// `.env`, and false if from the environment.
pub fn judge<'a>(name: &str, settings: &'a [String], is_in_file: bool) -> Verdict<'a> {
    let name = name.to_uppercase();
    let Some(nearest) = nearest_setting(&name, settings) else {
        return Verdict::Ignore;
    };
    let distance = edit_distance(nearest, &name);

    if is_misspelt_restriction(&name) {
        return Verdict::Refuse(nearest);
    }

    if has_our_prefix(&name) {
        // A platform such as Kubernetes may put names with our prefixes into the environment. But a
        // person writes `.env`, so an unknown name there is a mistake.
        let is_surely_a_mistake = is_in_file || distance <= MAX_TYPO_DISTANCE;
        return if is_surely_a_mistake {
            Verdict::Refuse(nearest)
        } else {
            Verdict::Warn(nearest)
        };
    }

    // Without our prefix, a name counts as a typo only if it is one edit away from a setting. Two
    // edits already turn `TPU_API_KEY` into another program's `APP_API_KEY`.
    if distance <= 1 {
        Verdict::Warn(nearest)
    } else {
        Verdict::Ignore
    }
}

/// Whether a name in `.env` is one of our settings, or was meant to be one.
pub fn is_meant_for_us(name: &str) -> bool {
    let name = name.to_uppercase();
    has_our_prefix(&name) || is_misspelt_restriction(&name)
}

/// Whether a line that is not `NAME=value` was meant to set one of our settings, as in
/// `PORTAL_ALLOW: kim`, `set PORTAL_ALLOW=kim` or `PORTAL ALLOW=kim`.
pub fn line_is_meant_for_us(line: &str) -> bool {
    let line = replace_cyrillic_twins(line);
    let before_equals = line.split('=').next().unwrap_or_default();
    let is_in_a_name =
        |character: char| character.is_alphanumeric() || WORD_SEPARATORS.contains(&character);
    let words: Vec<&str> = before_equals
        .split(|character| !is_in_a_name(character))
        .filter(|word| !word.is_empty())
        .collect();

    let has_our_name = words.iter().any(|word| is_meant_for_us(word));
    let has_our_name_with_spaces = line.contains('=') && is_meant_for_us(&words.join("_"));
    has_our_name || has_our_name_with_spaces
}

/// Replaces the Cyrillic letters that look the same as Latin letters of `TPU` and `PORTAL`.
fn replace_cyrillic_twins(text: &str) -> String {
    text.replace('\u{410}', "A")
        .replace('\u{41E}', "O")
        .replace('\u{420}', "P")
        .replace('\u{422}', "T")
}

/// Whether the name was meant to restrict access to this app: it is a typo such as `PORTAL_ALOW`,
/// or a guess such as `PORTAL_WHITELIST`.
fn is_misspelt_restriction(name: &str) -> bool {
    let is_typo = RESTRICTING_SETTINGS
        .iter()
        .any(|setting| edit_distance(setting, name) <= MAX_TYPO_DISTANCE);

    let looks_like_ours = has_our_prefix(name) || has_misspelt_prefix(name);
    let is_guess = looks_like_ours && suggests_a_restriction(name);

    (is_typo || is_guess) && !is_from_kubernetes(name)
}

fn nearest_setting<'a>(name: &str, settings: &'a [String]) -> Option<&'a str> {
    settings
        .iter()
        .map(String::as_str)
        .max_by(|first, second| similarity(first, name).total_cmp(&similarity(second, name)))
}

fn has_our_prefix(name: &str) -> bool {
    name.starts_with("TPU_") || name.starts_with("PORTAL_")
}

/// Whether the name begins with `PORTAL`, with one letter swapped, dropped, doubled or typed in
/// Cyrillic. A Latin letter that is not in `PORTAL` makes another word, such as `POSTAL`, and so
/// another program's name.
fn has_misspelt_prefix(name: &str) -> bool {
    let first_word = name.split(WORD_SEPARATORS).next().unwrap_or_default();
    let has_a_new_letter = first_word
        .chars()
        .any(|letter| letter.is_ascii() && !"PORTAL".contains(letter));

    edit_distance(first_word, "PORTAL") <= 1 && !has_a_new_letter
}

/// Whether a word of the name, such as `ALLOWED` or `TTL`, suggests that it limits access.
fn suggests_a_restriction(name: &str) -> bool {
    name.split(WORD_SEPARATORS).any(|word| {
        RESTRICTING_STEMS
            .split(' ')
            .any(|stem| resembles(word, stem))
    })
}

/// Whether `word` begins with `stem`, or is a long stem with one typo. No typo is allowed in a
/// short stem, because too many real words would match.
fn resembles(word: &str, stem: &str) -> bool {
    let is_typo = stem.len() > 4 && edit_distance(word, stem) <= 1;
    word.starts_with(stem) || is_typo
}

/// Kubernetes sets variables for each service: `portal-admin` gives `PORTAL_ADMIN_PORT` and
/// `PORTAL_ADMIN_SERVICE_HOST`.
fn is_from_kubernetes(name: &str) -> bool {
    name.split('_')
        .skip(1)
        .any(|word| word == "PORT" || word == "SERVICE")
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Swaps, drops, adds or replaces one character.
    fn with_one_typo(rng: &mut fastrand::Rng, name: &str) -> String {
        let mut bytes = name.as_bytes().to_vec();
        let position = rng.usize(..name.len() - 1);

        match rng.u8(..4) {
            0 => bytes.swap(position, position + 1),
            1 => {
                bytes.remove(position);
            }
            2 => bytes.insert(position, rng.u8(b'A'..=b'Z')),
            _ => bytes[position] = rng.u8(b'a'..=b'z'),
        }
        String::from_utf8(bytes).unwrap()
    }

    #[test]
    fn every_typo_in_a_restricting_setting_is_refused() {
        let settings = RESTRICTING_SETTINGS.map(String::from);
        let mut rng = fastrand::Rng::with_seed(58);

        for _ in 0..3_000 {
            let setting = rng.choice(&settings).unwrap();
            let name = with_one_typo(&mut rng, setting);
            assert_eq!(
                judge(&name, &settings, false),
                Verdict::Refuse(setting),
                "{name}"
            );
        }
    }

    #[test]
    fn a_malformed_line_with_a_restricting_setting_is_ours_even_with_a_typo() {
        let mut rng = fastrand::Rng::with_seed(78);

        for _ in 0..1_000 {
            let setting = rng.choice(RESTRICTING_SETTINGS).unwrap();
            let name = with_one_typo(&mut rng, setting);
            let before = rng
                .choice(["", "set ", "$env:", "- ", "\"", "\u{200B}"])
                .unwrap();
            let after = rng
                .choice(["", " kim", ": kim", " := kim", "＝kim"])
                .unwrap();

            let line = format!("{before}{name}{after}");
            assert!(line_is_meant_for_us(&line), "{line}");
        }
    }

    #[test]
    fn a_prefix_with_cyrillic_letters_is_still_ours() {
        assert!(line_is_meant_for_us("\u{422}PU_API_KEY=key"));
        assert!(line_is_meant_for_us("\u{420}\u{41E}RTAL_URL=url"));
        assert!(!line_is_meant_for_us("ПОРТАЛ_АДРЕС=url"));
    }
}
