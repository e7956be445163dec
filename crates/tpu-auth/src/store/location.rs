//! Parses the database URL.
//!
//! Operators know PostgreSQL URLs from `psql` and its library, libpq. sqlx reads some of them
//! differently. This module follows libpq where it can, and otherwise reports an error or an
//! ignored option.

use std::{
    env,
    path::{Path, PathBuf},
};

use sqlx::{
    ConnectOptions,
    postgres::{PgConnectOptions, PgSslMode},
};
use tpu_oauth::{Secret, Url};

use crate::OpenError;

/// The names of the option that gives the root certificate.
const ROOT_CERTIFICATE_OPTIONS: [&str; 3] = ["sslrootcert", "ssl-root-cert", "ssl-ca"];
/// The other options that sqlx 0.9 reads.
const SUPPORTED_OPTIONS: [&str; 15] = [
    "sslmode",
    "ssl-mode",
    "sslcert",
    "ssl-cert",
    "sslkey",
    "ssl-key",
    "host",
    "hostaddr",
    "port",
    "dbname",
    "user",
    "password",
    "application_name",
    "options",
    "statement-cache-capacity",
];

/// What is wrong with a URL. In the message, it follows the words "the database URL".
type Problem = &'static str;

const SEVERAL_HOSTS: Problem =
    "names several hosts; give one address that follows the primary, such as a virtual IP";
const MALFORMED: Problem = "is malformed; percent-encode any symbols in the password";

/// Where the database is.
#[derive(Clone)]
pub(crate) enum Location {
    Sqlite(PathBuf),
    Postgres {
        options: Box<PgConnectOptions>,
        ignored_options: Vec<String>,
    },
}

impl Location {
    /// An error never quotes the URL, which may hold a password.
    pub fn parse(url: &Secret) -> Result<Self, OpenError> {
        let location = match url.expose().split_once(':') {
            Some(("sqlite", path)) => parse_sqlite(path),
            Some(("postgres" | "postgresql", _)) => parse_postgres(url.expose()),
            _ => Err("must start with sqlite: or postgres://"),
        };
        location.map_err(|problem| OpenError::Setting(format!("the database URL {problem}")))
    }

    pub fn is_sqlite(&self) -> bool {
        matches!(self, Self::Sqlite(_))
    }

    /// The names of the URL's options that have no effect.
    pub fn ignored_options(&self) -> &[String] {
        match self {
            Self::Sqlite(_) => &[],
            Self::Postgres {
                ignored_options, ..
            } => ignored_options,
        }
    }
}

fn parse_sqlite(path: &str) -> Result<Location, Problem> {
    const NOT_A_FILE: Problem = "must name a file and no options, like sqlite:data/portal.db";

    // sqlx's own URLs often have `//` and `?mode=rwc` (read, write, create). We open the file that
    // way in any case, so both are removed.
    let path = path.strip_prefix("//").unwrap_or(path);
    let path = path.strip_suffix("?mode=rwc").unwrap_or(path);
    // A name that starts with a colon, such as `:memory:`, is not a file.
    if path.starts_with(':') || path.contains('?') {
        return Err(NOT_A_FILE);
    }
    let path = std::path::absolute(path).map_err(|_| NOT_A_FILE)?;
    Ok(Location::Sqlite(path))
}

fn parse_postgres(text: &str) -> Result<Location, Problem> {
    if has_several_hosts(text) {
        return Err(SEVERAL_HOSTS);
    }
    let mut url = Url::parse(text).map_err(|_| MALFORMED)?;
    // An unencoded `/`, `?` or `#` in the password ends the host part early. The `@` and the real
    // host then become part of the path, the query or the fragment.
    if url.path().contains('@') || url.fragment().is_some() {
        return Err(MALFORMED);
    }

    // The URL is rebuilt with only the options that sqlx reads.
    let given_options: Vec<(String, String)> = url.query_pairs().into_owned().collect();
    url.set_query(None);
    let mut ignored_options = Vec::new();
    let mut root_certificate = env::var("PGSSLROOTCERT").ok();
    for (name, value) in given_options {
        check_option(&name, &value)?;
        if ROOT_CERTIFICATE_OPTIONS.contains(&name.as_str()) {
            root_certificate = Some(value);
        } else if SUPPORTED_OPTIONS.contains(&name.as_str()) || name.starts_with("options[") {
            url.query_pairs_mut().append_pair(&name, &value);
        } else if name.contains('@') || value.contains('@') {
            return Err(MALFORMED);
        } else {
            ignored_options.push(name);
        }
    }

    let options = PgConnectOptions::from_url(&url).map_err(|_| MALFORMED)?;
    let root_certificate = root_certificate.filter(|root| !root.is_empty());
    let options = configure_tls(options, root_certificate.as_deref(), &mut ignored_options)?;
    // sqlx sets `extra_float_digits` by default, and PgBouncer (a connection pooler for PostgreSQL)
    // refuses a client that does.
    let options = options.extra_float_digits(None).disable_statement_logging();
    Ok(Location::Postgres {
        options: Box::new(options),
        ignored_options,
    })
}

/// libpq takes a list of hosts, as in `postgres://one,two/db`, and sqlx does not.
fn has_several_hosts(url: &str) -> bool {
    let from_host = match url.rsplit_once('@') {
        Some((_, after_user)) => after_user,
        None => url,
    };
    let from_host = from_host
        .trim_start_matches("postgresql://")
        .trim_start_matches("postgres://");
    let hosts = from_host.split(['/', '?']).next().unwrap_or_default();
    hosts.contains(',')
}

fn check_option(name: &str, value: &str) -> Result<(), Problem> {
    match name {
        "host" | "hostaddr" | "port" if value.contains(',') => Err(SEVERAL_HOSTS),
        "sslmode" | "ssl-mode" if value.parse::<PgSslMode>().is_err() => {
            Err("has an unknown sslmode; use verify-full, require or disable")
        }
        _ => Ok(()),
    }
}

/// Applies the root certificate as libpq does. What cannot be applied is added to
/// `ignored_options`.
fn configure_tls(
    options: PgConnectOptions,
    root_certificate: Option<&str>,
    ignored_options: &mut Vec<String>,
) -> Result<PgConnectOptions, Problem> {
    use PgSslMode::{Allow, Disable, Prefer, Require, VerifyCa, VerifyFull};

    let (mode, root) = match (options.get_ssl_mode(), root_certificate) {
        (Allow, _) => {
            ignored_options.push("sslmode=allow".into());
            return Ok(options);
        }
        (Disable, _) | (_, None) => return Ok(options),
        // In libpq, `sslrootcert=system` means "verify the server with the system's certificates".
        // sqlx always trusts those, so we give it an empty list of extra ones.
        (_, Some("system")) => {
            return Ok(options
                .ssl_mode(VerifyFull)
                .ssl_root_cert_from_pem(Vec::new()));
        }
        (Prefer, Some(_)) => {
            ignored_options.push("sslrootcert without sslmode=require".into());
            return Ok(options);
        }
        // With `sslmode=require` and a root certificate, libpq verifies the server's certificate.
        // sqlx does not, so we ask for that with `VerifyCa`.
        (Require, Some(root)) => (VerifyCa, root),
        (mode, Some(root)) => (mode, root),
    };

    let options = options.ssl_mode(mode);
    if Path::new(root).is_file() {
        Ok(options.ssl_root_cert(root))
    } else if root.contains("-----BEGIN") {
        Ok(options.ssl_root_cert_from_pem(root.into()))
    } else {
        Err("names an sslrootcert that is not a file")
    }
}

#[test]
fn a_password_with_symbols_is_refused_or_leaves_the_host_alone() {
    let mut rng = fastrand::Rng::with_seed(29);
    let alphabet: Vec<char> = "ab1@/?#:=&,%[".chars().collect();
    for _ in 0..5_000 {
        let password: String = (0..rng.usize(1..7))
            .filter_map(|_| rng.choice(&alphabet))
            .collect();
        let url = format!("postgres://user:{password}@db.example/portal");
        if let Ok(Location::Postgres {
            options,
            ignored_options,
        }) = Location::parse(&url.into())
        {
            assert_eq!(
                (options.get_host(), ignored_options),
                ("db.example", vec![]),
                "{password}"
            );
        }
    }
}
