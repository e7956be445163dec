//! Decides whether an unknown variable is a misspelling of one of our settings.
//!
//! A misspelt setting silently keeps its default. For `PORTAL_ALLOW`, that default lets everyone
//! in, so such a mistake must stop the start. But other programs use the same environment and the
//! same `.env`, and their variables must not stop it.

use strsim::{damerau_levenshtein as edit_distance, jaro_winkler as similarity};

const WORD_SEPARATORS: [char; 3] = ['_', '-', '.'];
const MAX_TYPO_DISTANCE: usize = 2;

/// The beginnings of words that suggest a limit on who gets in, or on how long they stay.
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

/// Judges a name that is not among our `settings`. `is_in_file` tells `.env` from the environment.
pub fn judge<'a>(name: &str, settings: &'a [String], is_in_file: bool) -> Verdict<'a> {
    let name = name.to_uppercase();
    let Some(nearest) = nearest_setting(&name, settings) else {
        return Verdict::Ignore;
    };
    let is_typo = edit_distance(nearest, &name) <= MAX_TYPO_DISTANCE;
    let has_our_prefix = has_our_prefix(&name);

    let looks_like_ours = has_our_prefix || is_typo || has_misspelt_prefix(&name);
    let intended_name = if is_typo { nearest } else { &name };
    let would_restrict = suggests_a_restriction(intended_name) && !is_from_kubernetes(&name);
    if looks_like_ours && would_restrict {
        return Verdict::Refuse(nearest);
    }

    // Platforms put names with our prefixes into the environment, but a person writes `.env`.
    let is_surely_a_mistake = is_typo || is_in_file;
    if has_our_prefix && is_surely_a_mistake {
        Verdict::Refuse(nearest)
    } else if has_our_prefix || is_typo {
        Verdict::Warn(nearest)
    } else {
        Verdict::Ignore
    }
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

fn has_misspelt_prefix(name: &str) -> bool {
    let first_word = name.split(WORD_SEPARATORS).next().unwrap_or_default();
    edit_distance(first_word, "PORTAL") <= 1
}

/// Whether a word of the name, such as `ALLOWED` or `TTL`, suggests that it limits access.
fn suggests_a_restriction(name: &str) -> bool {
    name.split(WORD_SEPARATORS).any(|word| {
        RESTRICTING_STEMS
            .split(' ')
            .any(|stem| resembles(word, stem))
    })
}

/// A long stem may have one typo. A short one may not, because too many words are close to it.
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
        let settings =
            ["PORTAL_ALLOW", "PORTAL_IDLE_TIMEOUT", "PORTAL_API_PATHS"].map(String::from);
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
}
