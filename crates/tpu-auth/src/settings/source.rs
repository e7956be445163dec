//! Where settings come from, and every problem met while reading them.

use std::{collections::BTreeMap, env, fmt::Display, fs, io};

use tpu_oauth::Secret;

use super::{
    env_file::{self, Assignment},
    names::{self, Verdict},
};

pub const CREDENTIALS: [&str; 2] = ["TPU_CLIENT_ID", "TPU_CLIENT_SECRET"];
/// The binary's own, and the Playwright fixture's. An app may share its environment with both.
const READ_BY_OTHERS: [&str; 4] = [
    "PORTAL_LISTEN",
    "PORTAL_METRICS_LISTEN",
    "PORTAL_LOG_FORMAT",
    "TPU_EMULATOR_URL",
];
const PROXY_NAMES: [&str; 4] = ["HTTPS_PROXY", "NO_PROXY", "SSL_CERT_FILE", "SSL_CERT_DIR"];

#[doc(hidden)]
#[derive(Default)]
pub struct Source {
    entries: BTreeMap<String, Entry>,
    /// The names that are there with no value, and their lines.
    blanks: BTreeMap<String, Option<usize>>,
    /// The names that have been asked for, and so are spelt right.
    known: Vec<String>,
    problems: Vec<String>,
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
        let mut source = Self {
            known: READ_BY_OTHERS.map(String::from).into(),
            ..Self::default()
        };
        match fs::read(".env") {
            Ok(bytes) => source.add_file(&env_file::decode(&bytes)),
            Err(error) if error.kind() == io::ErrorKind::NotFound => {}
            Err(error) => source
                .problems
                .push(format!(".env cannot be read: {error}")),
        }
        for (name, value) in env::vars_os() {
            let name = name.to_string_lossy().into();
            if value.is_empty() {
                source.blanks.entry(name).or_default();
            } else {
                let value = value
                    .into_string()
                    .map_err(|_| "the value is not UTF-8".into());
                source.entries.insert(
                    name,
                    Entry {
                        value,
                        lost_comment: false,
                        line: None,
                    },
                );
            }
        }
        source
    }

    fn add_file(&mut self, text: &str) {
        for line in env_file::parse(text) {
            match line.content {
                Err(problem) => self
                    .problems
                    .push(format!(".env line {}: {problem}", line.number)),
                Ok(Assignment {
                    name,
                    value: Ok(value),
                    lost_comment: false,
                }) if value.is_empty() => {
                    self.blanks.insert(name, Some(line.number));
                }
                Ok(Assignment {
                    name,
                    mut value,
                    lost_comment,
                }) => {
                    let earlier = self.entries.get(&name).filter(|it| it.value != value);
                    if let Some(earlier) = earlier.and_then(|it| it.line) {
                        value = Err(format!(
                            "line {earlier} sets it to something else; keep one"
                        ));
                    }
                    self.entries.insert(
                        name,
                        Entry {
                            value,
                            lost_comment,
                            line: Some(line.number),
                        },
                    );
                }
            }
        }
    }

    /// Overrides the environment, as a flag does.
    pub fn put(&mut self, name: &str, value: String) {
        let entry = Entry {
            value: Ok(value),
            lost_comment: false,
            line: None,
        };
        self.entries.insert(name.into(), entry);
    }

    pub fn has_credentials(&self) -> bool {
        CREDENTIALS.iter().any(|name| self.is_set(name))
    }

    pub fn is_set(&self, name: &str) -> bool {
        [name, &format!("{name}_FILE")]
            .iter()
            .any(|name| self.entries.contains_key(*name))
    }

    /// No message quotes a value: a secret may have been put in the wrong place.
    pub fn reject(&mut self, name: &str, problem: impl Display) {
        self.problems
            .push(format!("{}: {problem}", self.locate(name)));
    }

    /// `None` if the setting is absent or wrong.
    pub fn parse<T, E: Display>(
        &mut self,
        name: &str,
        parse: impl FnOnce(&str) -> Result<T, E>,
    ) -> Option<T> {
        let text = self.text(name)?;
        let text = Some(text.trim()).filter(|text| !text.is_empty())?;
        parse(text)
            .map_err(|problem| self.reject(name, problem))
            .ok()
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

    /// For a list whose default lets more through than an empty one would. A script that has lost
    /// the value must not get that default.
    pub fn refuse_blank(&mut self, name: &str) {
        let is_blank = match self.entries.get(name) {
            Some(entry) => entry
                .value
                .as_ref()
                .is_ok_and(|value| value.trim().is_empty()),
            None => self.blanks.contains_key(name),
        };
        if is_blank {
            self.reject(
                name,
                "it is empty; fill it in, or remove it to get the default",
            );
        }
    }

    /// From `NAME`, or from the file that `NAME_FILE` names.
    pub fn secret(&mut self, name: &str) -> Option<Secret> {
        let file_name = format!("{name}_FILE");
        let from_file = self.parse(&file_name, |path| match fs::read(path) {
            Ok(bytes) => Ok(env_file::decode(&bytes).trim_end_matches('\n').to_owned()),
            Err(error) => Err(format!("the file cannot be read: {error}")),
        });
        let is_cut = self
            .entries
            .get(name)
            .is_some_and(|entry| entry.lost_comment);
        let (name, problem) = match (self.text(name), from_file) {
            (None, None) => return None,
            (Some(_), Some(_)) => (name, format!("{file_name} is set too; keep one")),
            _ if is_cut => (
                name,
                "is ` #` a comment or part of the secret? Quote the value".into(),
            ),
            (Some(secret), _) if is_clean(&secret) => return Some(secret.into()),
            (_, Some(secret)) if is_clean(&secret) => return Some(secret.into()),
            (Some(_), _) => (name, UNCLEAN.into()),
            (_, Some(_)) => (&*file_name, UNCLEAN.into()),
        };
        self.reject(name, problem);
        None
    }

    /// Fails with every problem met, and with the names that look like ours and were never asked for.
    pub fn finish(mut self) -> Result<(), Vec<String>> {
        let unknown = self
            .entries
            .iter()
            .filter(|(name, _)| !self.known.contains(name));
        for (name, entry) in unknown {
            let (place, is_in_file) = (self.locate(name), entry.line.is_some());
            let complaint = |nearest| format!("{place}: no such setting; did you mean {nearest}?");
            match names::judge(name, &self.known, is_in_file) {
                Verdict::Slip(nearest) => self.problems.push(complaint(nearest)),
                Verdict::Doubtful(nearest) => eprintln!("warning: {}", complaint(nearest)),
                Verdict::Foreign if is_in_file && PROXY_NAMES.contains(&&*name.to_uppercase()) => {
                    self.problems
                        .push(format!("{place}: set this in the environment, not in .env"));
                }
                Verdict::Foreign => {}
            }
        }
        if self.problems.is_empty() {
            Ok(())
        } else {
            Err(self.problems)
        }
    }

    fn text(&mut self, name: &str) -> Option<String> {
        self.known.push(name.into());
        let value = self.entries.get(name)?.value.clone();
        value.map_err(|problem| self.reject(name, problem)).ok()
    }

    fn locate(&self, name: &str) -> String {
        let blank = || self.blanks.get(name).copied().flatten();
        match self
            .entries
            .get(name)
            .map_or_else(blank, |entry| entry.line)
        {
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
