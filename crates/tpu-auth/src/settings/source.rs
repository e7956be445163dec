//! Looks settings up in `./.env` and the environment, and collects every problem with them.

use std::{collections::BTreeMap, env, fmt::Display, fs, io, path::Path};

use tpu_oauth::Secret;

use super::{
    env_file::{self, Assignment},
    names::{self, Verdict},
};

pub const CREDENTIALS: [&str; 2] = ["TPU_CLIENT_ID", "TPU_CLIENT_SECRET"];

/// Settings of the `tpu-portal` binary and of the Playwright fixture. An app does not read them,
/// but may share its environment with both.
const READ_BY_OUR_TOOLS: [&str; 4] = [
    "PORTAL_LISTEN",
    "PORTAL_METRICS_LISTEN",
    "PORTAL_LOG_FORMAT",
    "TPU_EMULATOR_URL",
];

/// The HTTP client reads these from the environment itself, so they have no effect in `.env`.
/// On Windows and macOS it asks the system for certificates, and reads no variable about them.
const READ_BY_THE_HTTP_CLIENT: &[&str] = if cfg!(any(windows, target_vendor = "apple")) {
    &["HTTPS_PROXY", "NO_PROXY"]
} else {
    &["HTTPS_PROXY", "NO_PROXY", "SSL_CERT_FILE", "SSL_CERT_DIR"]
};

/// The variables of `./.env` and of the environment.
///
/// Looking a setting up never fails. A problem is recorded, and [`Source::finish`] returns them
/// all, so that the operator can fix them at once.
#[doc(hidden)]
#[derive(Default)]
pub struct Source {
    variables: BTreeMap<String, Variable>,
    /// The variables with an empty value, which count as not set, and their lines in `.env`.
    empty_variables: BTreeMap<String, Option<usize>>,
    /// The names that have been looked up. By the end, these are all of our settings.
    known_names: Vec<String>,
    problems: Vec<String>,
}

struct Variable {
    value: Result<String, String>,
    /// See [`Assignment::was_cut_at_comment`].
    was_cut_at_comment: bool,
    /// The line in `.env`, or `None` for a variable of the environment.
    line: Option<usize>,
}

impl Variable {
    fn from_environment(value: Result<String, String>) -> Self {
        Self {
            value,
            was_cut_at_comment: false,
            line: None,
        }
    }
}

/// Loading the variables.
impl Source {
    /// Reads `./.env`, and then the environment, which overrides it.
    pub fn read() -> Self {
        let mut source = Self {
            known_names: READ_BY_OUR_TOOLS.map(String::from).into(),
            ..Self::default()
        };

        match fs::read(".env") {
            Ok(bytes) => source.add_file(&bytes),
            Err(error) if error.kind() == io::ErrorKind::NotFound => {}
            // Python projects often keep their virtual environment in a folder of this name.
            Err(_) if Path::new(".env/pyvenv.cfg").exists() => {}
            Err(error) => source
                .problems
                .push(format!(".env cannot be read: {error}")),
        }
        source.add_environment();

        source
    }

    /// Overrides a variable, for a flag on the command line.
    pub fn put(&mut self, name: &str, value: String) {
        let variable = Variable::from_environment(Ok(value));
        self.variables.insert(name.into(), variable);
    }

    fn add_file(&mut self, bytes: &[u8]) {
        if env_file::hides_a_setting(bytes) {
            let problem = env_file::MIXED_ENCODINGS;
            self.problems.push(format!(".env: {problem}"));
        }

        for line in env_file::parse(&env_file::decode(bytes)) {
            match line.content {
                Ok(assignment) => self.add_assignment(assignment, line.number),
                Err(problem) => self.reject_line(line.number, problem),
            }
        }
    }

    fn add_assignment(&mut self, assignment: Assignment, line: usize) {
        let Assignment {
            name,
            mut value,
            was_cut_at_comment,
        } = assignment;

        let is_empty = value.as_ref().is_ok_and(String::is_empty);
        if is_empty && !was_cut_at_comment {
            self.empty_variables.insert(name, Some(line));
            return;
        }

        // Tools disagree on which of two values wins, so two different values are an error.
        if let Some(earlier) = self.variables.get(&name)
            && earlier.value != value
        {
            let earlier_line = earlier.line.unwrap_or_default();
            value = Err(format!(
                "line {earlier_line} sets it to something else; keep one"
            ));
        }

        let variable = Variable {
            value,
            was_cut_at_comment,
            line: Some(line),
        };
        self.variables.insert(name, variable);
    }

    fn add_environment(&mut self) {
        for (name, value) in env::vars_os() {
            let name = name.to_string_lossy().into_owned();
            if value.is_empty() {
                self.empty_variables.entry(name).or_default();
                continue;
            }

            let value = value
                .into_string()
                .map_err(|_| "the value is not UTF-8".into());
            self.variables
                .insert(name, Variable::from_environment(value));
        }
    }
}

/// Looking settings up.
impl Source {
    /// Parses a setting. Returns `None` if it is not set, or is wrong.
    pub fn parse<T, E: Display>(
        &mut self,
        name: &str,
        parser: impl FnOnce(&str) -> Result<T, E>,
    ) -> Option<T> {
        let text = self.look_up(name)?;
        let text = text.trim();
        if text.is_empty() {
            return None;
        }

        self.reject_if_wrong(name, parser(text))
    }

    /// Parses a setting into `field`, which keeps its default if the setting is not set.
    pub fn set<T, E: Display>(
        &mut self,
        name: &str,
        field: &mut T,
        parser: impl FnOnce(&str) -> Result<T, E>,
    ) {
        if let Some(value) = self.parse(name, parser) {
            *field = value;
        }
    }

    /// Reads a secret from `NAME`, or from the file that `NAME_FILE` names.
    pub fn secret(&mut self, name: &str) -> Option<Secret> {
        let file_setting = format!("{name}_FILE");
        let from_file = self.parse(&file_setting, read_secret_file);
        let from_variable = self.look_up(name);

        let was_cut_at_comment = self
            .variables
            .get(name)
            .is_some_and(|variable| variable.was_cut_at_comment);

        match (from_variable, from_file) {
            (Some(_), None) if was_cut_at_comment => {
                let problem = "is ` #` a comment or part of the secret? Quote the value";
                self.reject(name, problem);
                None
            }
            (Some(text), None) => self.reject_if_wrong(name, parse_secret(text)),
            (None, Some(text)) => self.reject_if_wrong(&file_setting, parse_secret(text)),
            (Some(_), Some(_)) => {
                self.reject(name, format!("{file_setting} is set too; keep one"));
                None
            }
            (None, None) => None,
        }
    }

    /// Whether `NAME` or `NAME_FILE` has a value.
    pub fn is_set(&self, name: &str) -> bool {
        self.variables.contains_key(name) || self.variables.contains_key(&format!("{name}_FILE"))
    }

    /// Whether the client id or the client secret is set.
    pub fn has_credentials(&self) -> bool {
        CREDENTIALS.iter().any(|name| self.is_set(name))
    }

    fn look_up(&mut self, name: &str) -> Option<String> {
        self.known_names.push(name.into());

        let value = self.variables.get(name)?.value.clone();
        self.reject_if_wrong(name, value)
    }
}

/// Reporting problems.
impl Source {
    /// Records a problem with a setting. `problem` must not quote the value, because a secret may
    /// have been pasted into the wrong place.
    pub fn reject(&mut self, name: &str, problem: impl Display) {
        let place = self.name_with_line(name);
        self.problems.push(format!("{place}: {problem}"));
    }

    /// Rejects a setting that is there but empty.
    ///
    /// Use it for a list whose default allows more than an empty list would. An empty value
    /// otherwise counts as not set. So if a deployment script wrote `PORTAL_ALLOW=` by mistake, the
    /// default would let everyone in.
    pub fn refuse_blank(&mut self, name: &str) {
        let is_blank = match self.variables.get(name) {
            Some(variable) => variable
                .value
                .as_ref()
                .is_ok_and(|value| value.trim().is_empty()),
            None => self.empty_variables.contains_key(name),
        };

        if is_blank {
            let problem = "it is empty; fill it in, or remove it to get the default";
            self.reject(name, problem);
        }
    }

    /// Looks for misspelt names. Call it after every setting has been looked up. `warn` gets the
    /// doubtful names that do not stop a start.
    ///
    /// # Errors
    /// Every problem that has been recorded.
    pub fn finish(mut self, warn: fn(String)) -> Result<(), Vec<String>> {
        let unknown_names: Vec<String> = self
            .variables
            .keys()
            .filter(|name| !self.known_names.contains(name))
            .cloned()
            .collect();
        for name in unknown_names {
            self.check_unknown_name(&name, warn);
        }

        if self.problems.is_empty() {
            Ok(())
        } else {
            Err(self.problems)
        }
    }

    fn check_unknown_name(&mut self, name: &str, warn: fn(String)) {
        let is_in_file = self.line_of(name).is_some();
        if is_in_file && READ_BY_THE_HTTP_CLIENT.contains(&name.to_uppercase().as_str()) {
            self.reject(name, "set this in the environment, not in .env");
            return;
        }

        let place = self.name_with_line(name);
        let message = |nearest| format!("{place}: no such setting; did you mean {nearest}?");
        match names::judge(name, &self.known_names, is_in_file) {
            Verdict::Refuse(nearest) => self.problems.push(message(nearest)),
            Verdict::Warn(nearest) => warn(message(nearest)),
            Verdict::Ignore => {}
        }
    }

    fn reject_if_wrong<T>(&mut self, name: &str, result: Result<T, impl Display>) -> Option<T> {
        if let Err(problem) = &result {
            self.reject(name, problem);
        }
        result.ok()
    }

    fn reject_line(&mut self, number: usize, problem: impl Display) {
        self.problems.push(format!(".env line {number}: {problem}"));
    }

    fn name_with_line(&self, name: &str) -> String {
        match self.line_of(name) {
            Some(line) => format!("{name} (.env line {line})"),
            None => name.into(),
        }
    }

    fn line_of(&self, name: &str) -> Option<usize> {
        match self.variables.get(name) {
            Some(variable) => variable.line,
            None => *self.empty_variables.get(name)?,
        }
    }
}

fn read_secret_file(path: &str) -> Result<String, String> {
    let bytes = fs::read(path).map_err(|error| format!("the file cannot be read: {error}"))?;
    let text = env_file::decode(&bytes);

    Ok(text.trim_end_matches('\n').to_owned())
}

/// Refuses a secret with the spaces or invisible characters that copying and pasting can add. TPU
/// would only say that the secret is wrong, and not why.
fn parse_secret(text: String) -> Result<Secret, &'static str> {
    // An undecodable byte, a byte-order mark, a zero-width space and a no-break space.
    let invisible = ['\u{FFFD}', '\u{FEFF}', '\u{200B}', '\u{A0}'];
    let has_invisible_character = text.contains(char::is_control) || text.contains(invisible);
    let is_empty_or_padded = text.is_empty() || text.trim() != text;

    if is_empty_or_padded || has_invisible_character {
        return Err(
            "the secret is empty, has spaces around it, spans lines, or holds an invisible character",
        );
    }
    Ok(text.into())
}
