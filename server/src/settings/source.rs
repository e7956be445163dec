//! Where settings come from, and every problem met while reading them.

use std::{collections::BTreeMap, env, fmt::Display, fs, io};

use tpu_oauth::Secret;

use super::env_file::{self, Assignment};

const PROXY_NAMES: [&str; 4] = ["HTTPS_PROXY", "NO_PROXY", "SSL_CERT_FILE", "SSL_CERT_DIR"];
const MAX_TYPO_DISTANCE: usize = 2;

#[derive(Default)]
pub struct Source {
    entries: BTreeMap<String, Entry>,
    /// The names that have been asked for, and so are spelt right.
    known: Vec<String>,
    pub problems: Vec<String>,
    pub warnings: Vec<String>,
}

#[derive(Clone)]
struct Entry {
    value: Result<String, String>,
    lost_comment: bool,
    /// `None` for the environment.
    line: Option<usize>,
}

impl Source {
    /// Reads `./.env`, then the environment, which wins.
    pub fn read() -> Self {
        let mut source = Self::default();
        match fs::read(".env") {
            Ok(bytes) => source.add_file(&env_file::decode(&bytes)),
            Err(error) if error.kind() == io::ErrorKind::NotFound => {}
            Err(error) => source.problems.push(format!(".env cannot be read: {error}")),
        }
        for (name, value) in env::vars_os().filter(|(_, value)| !value.is_empty()) {
            let value = value.into_string().map_err(|_| "the value is not UTF-8".into());
            let entry = Entry { value, lost_comment: false, line: None };
            source.entries.insert(name.to_string_lossy().into(), entry);
        }
        source
    }

    fn add_file(&mut self, text: &str) {
        for line in env_file::parse(text) {
            match line.content {
                Err(problem) => self.problems.push(format!(".env line {}: {problem}", line.number)),
                Ok(Assignment { value: Ok(value), lost_comment: false, .. })
                    if value.is_empty() => {}
                Ok(Assignment { name, mut value, lost_comment }) => {
                    let earlier = self.entries.get(&name).filter(|it| it.value != value);
                    if let Some(earlier) = earlier.and_then(|it| it.line) {
                        value = Err(format!("line {earlier} sets it to something else; keep one"));
                    }
                    self.entries
                        .insert(name, Entry { value, lost_comment, line: Some(line.number) });
                }
            }
        }
    }

    pub fn is_set(&self, name: &str) -> bool {
        [name, &format!("{name}_FILE")].iter().any(|name| self.entries.contains_key(*name))
    }

    /// No message quotes a value: a secret may have been put in the wrong place.
    pub fn reject(&mut self, name: &str, problem: impl Display) {
        self.problems.push(format!("{}: {problem}", self.locate(name)));
    }

    /// `None` if the setting is absent or wrong.
    pub fn parse<T, E: Display>(
        &mut self,
        name: &str,
        parse: impl FnOnce(&str) -> Result<T, E>,
    ) -> Option<T> {
        let text = self.text(name)?;
        let text = Some(text.trim()).filter(|text| !text.is_empty())?;
        parse(text).map_err(|problem| self.reject(name, problem)).ok()
    }

    /// Replaces the default in `field` if the setting is present.
    pub fn set<T, E: Display>(
        &mut self,
        name: &str,
        field: &mut T,
        parse: impl FnOnce(&str) -> Result<T, E>,
    ) {
        if let Some(value) = self.parse(name, parse) {
            *field = value;
        }
    }

    /// From `NAME`, or from the file that `NAME_FILE` names.
    pub fn secret(&mut self, name: &str) -> Option<Secret> {
        let file_name = format!("{name}_FILE");
        let from_file = self.parse(&file_name, |path| match fs::read(path) {
            Ok(bytes) => Ok(env_file::decode(&bytes).trim_end_matches('\n').to_owned()),
            Err(error) => Err(format!("the file cannot be read: {error}")),
        });
        let is_cut = self.entries.get(name).is_some_and(|entry| entry.lost_comment);
        let (name, problem) = match (self.text(name), from_file) {
            (None, None) => return None,
            (Some(_), Some(_)) => (name, format!("{file_name} is set too; keep one")),
            _ if is_cut => {
                (name, "is ` #` a comment or part of the secret? Quote the value".into())
            }
            (Some(secret), _) if is_clean(&secret) => return Some(secret.into()),
            (_, Some(secret)) if is_clean(&secret) => return Some(secret.into()),
            (Some(_), _) => (name, UNCLEAN.into()),
            (_, Some(_)) => (&*file_name, UNCLEAN.into()),
        };
        self.reject(name, problem);
        None
    }

    /// Call it last: it reports the names that look like ours and were never asked for.
    pub fn check_names(&mut self) {
        let unknown = self.entries.iter().filter(|(name, _)| !self.known.contains(name));
        for (name, entry) in unknown {
            let (upper, place) = (name.to_uppercase(), self.locate(name));
            let likeness = |known: &&String| (strsim::jaro_winkler(known, &upper) * 1e6) as u32;
            let Some(nearest) = self.known.iter().max_by_key(likeness) else { return };
            let is_typo = strsim::damerau_levenshtein(nearest, &upper) <= MAX_TYPO_DISTANCE;
            let is_prefixed = upper.starts_with("TPU_") || upper.starts_with("PORTAL_");
            let is_in_file = entry.line.is_some();
            let complaint = format!("{place}: no such setting; did you mean {nearest}?");
            if is_prefixed && (is_typo || is_in_file) {
                self.problems.push(complaint);
            } else if is_prefixed || is_typo {
                // It may be someone else's: Kubernetes makes up names such as PORTAL_PORT.
                self.warnings.push(complaint);
            } else if is_in_file && PROXY_NAMES.contains(&&*upper) {
                self.problems.push(format!("{place}: set this in the environment, not in .env"));
            }
        }
    }

    fn text(&mut self, name: &str) -> Option<String> {
        self.known.push(name.into());
        let value = self.entries.get(name)?.value.clone();
        value.map_err(|problem| self.reject(name, problem)).ok()
    }

    fn locate(&self, name: &str) -> String {
        match self.entries.get(name).and_then(|entry| entry.line) {
            Some(line) => format!("{name} (.env line {line})"),
            None => name.into(),
        }
    }
}

const UNCLEAN: &str =
    "the secret is empty, has spaces around it, spans lines, or holds an invisible character";

fn is_clean(secret: &str) -> bool {
    let is_odd = |it: char| it.is_control() || "\u{FFFD}\u{FEFF}\u{200B}\u{A0}".contains(it);
    !secret.is_empty() && secret.trim() == secret && !secret.contains(is_odd)
}
