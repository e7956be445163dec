//! Whether a name that no setting has was meant for one. Others write to the environment too.

use strsim::{damerau_levenshtein as distance, jaro_winkler};

const SEPARATORS: [char; 3] = ['_', '-', '.'];
const MAX_TYPO_DISTANCE: usize = 2;
/// How the words of a name begin if it is meant to keep someone out, or to end a sign-in.
const RESTRICTING: &str = "ALLOW ALOW PERMIT ONLY ACCESS RESTRICT DENY DENIED BLOCK BAN WHITE BLACK \
    LIST USER LOGIN ADMIN GROUP STUDENT STAFF MEMBER EMAIL PATHS IDLE SESSION TIMEOUT MAX AGE TTL \
    LIFE EXPIR RECHECK UNCONFIRMED REMEMBER";

/// With the nearest setting.
#[derive(Debug, PartialEq)]
pub enum Verdict<'a> {
    Slip(&'a str),
    Doubtful(&'a str),
    Foreign,
}

pub fn judge<'a>(name: &str, known: &'a [String], is_in_file: bool) -> Verdict<'a> {
    let name = name.to_uppercase();
    let likeness = |known: &&String| (jaro_winkler(known, &name) * 1e6) as u32;
    let Some(nearest) = known.iter().max_by_key(likeness) else {
        return Verdict::Foreign;
    };
    let is_typo = distance(nearest, &name) <= MAX_TYPO_DISTANCE;
    let is_prefixed = name.starts_with("TPU_") || name.starts_with("PORTAL_");

    let prefix = name.split(SEPARATORS).next().unwrap_or_default();
    let looks_like_ours = is_prefixed || is_typo || distance(prefix, "PORTAL") <= 1;
    let restricts = |word: &str| {
        let is_like =
            |stem: &str| word.starts_with(stem) || stem.len() > 4 && distance(word, stem) <= 1;
        RESTRICTING.split(' ').any(is_like)
    };
    // Kubernetes makes up names such as PORTAL_ADMIN_PORT, one set for each service.
    let is_made_up = name
        .split('_')
        .skip(1)
        .any(|word| word == "PORT" || word == "SERVICE");
    let meant = if is_typo { nearest } else { &name };
    let may_open_a_door = looks_like_ours && !is_made_up && meant.split(SEPARATORS).any(restricts);

    if may_open_a_door || is_prefixed && (is_typo || is_in_file) {
        Verdict::Slip(nearest)
    } else if is_prefixed || is_typo {
        Verdict::Doubtful(nearest)
    } else {
        Verdict::Foreign
    }
}

#[test]
fn no_slip_of_the_finger_in_a_restricting_name_passes() {
    let known = ["PORTAL_ALLOW", "PORTAL_IDLE_TIMEOUT", "PORTAL_API_PATHS"].map(String::from);
    let mut rng = fastrand::Rng::with_seed(58);
    for _ in 0..3_000 {
        let meant = rng.choice(&known).unwrap();
        let (mut name, at) = (meant.clone().into_bytes(), rng.usize(..meant.len() - 1));
        match rng.u8(..4) {
            0 => name.swap(at, at + 1),
            1 => drop(name.remove(at)),
            2 => name.insert(at, rng.u8(b'A'..=b'Z')),
            _ => name[at] = rng.u8(b'a'..=b'z'),
        }
        let name = String::from_utf8(name).unwrap();
        assert_eq!(judge(&name, &known, false), Verdict::Slip(meant), "{name}");
    }
}
