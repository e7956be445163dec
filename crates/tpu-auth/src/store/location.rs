//! The database URL. sqlx reads some PostgreSQL URLs differently from libpq; this closes the gaps
//! that it can, and names the others.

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

const ROOT_CERTIFICATE: [&str; 3] = ["sslrootcert", "ssl-root-cert", "ssl-ca"];
/// The other options that sqlx 0.9 reads.
const HONOURED: &str = "sslmode ssl-mode sslcert ssl-cert sslkey ssl-key host hostaddr port \
    dbname user password application_name options statement-cache-capacity";
const SEVERAL_HOSTS: &str =
    "names several hosts; give one address that follows the primary, such as a virtual IP";
const MALFORMED: &str = "is malformed; percent-encode any symbols in the password";

#[derive(Clone)]
pub(crate) enum Location {
    Sqlite(PathBuf),
    Postgres {
        options: Box<PgConnectOptions>,
        ignored_options: Vec<String>,
    },
}

impl Location {
    /// No error quotes the URL, which may hold a password.
    pub fn parse(url: &Secret) -> Result<Self, OpenError> {
        let location = match url.expose().split_once(':') {
            Some(("sqlite", path)) => sqlite(path),
            Some(("postgres" | "postgresql", _)) => postgres(url.expose()),
            _ => Err("must start with sqlite: or postgres://"),
        };
        location.map_err(|why| OpenError::Setting(format!("the database URL {why}")))
    }

    pub fn ignored_options(&self) -> &[String] {
        match self {
            Self::Sqlite(_) => &[],
            Self::Postgres {
                ignored_options, ..
            } => ignored_options,
        }
    }
}

fn sqlite(path: &str) -> Result<Location, &'static str> {
    let path = path.strip_prefix("//").unwrap_or(path);
    let path = path.strip_suffix("?mode=rwc").unwrap_or(path);
    let is_plain = !path.starts_with(':') && !path.contains('?');
    let path = std::path::absolute(path).ok().filter(|_| is_plain);
    path.map(Location::Sqlite)
        .ok_or("must name a file and no options, like sqlite:data/portal.db")
}

fn postgres(text: &str) -> Result<Location, &'static str> {
    let after_user = text.rsplit_once('@').map_or(text, |(_, rest)| rest);
    let hosts = after_user
        .trim_start_matches("postgresql://")
        .trim_start_matches("postgres://");
    if hosts
        .split(['/', '?'])
        .next()
        .is_some_and(|hosts| hosts.contains(','))
    {
        return Err(SEVERAL_HOSTS);
    }
    let mut url = Url::parse(text).map_err(|_| MALFORMED)?;
    // An unencoded `/`, `?` or `#` ends the password early, and the real host lands further on.
    if url.path().contains('@') || url.fragment().is_some() {
        return Err(MALFORMED);
    }

    let given: Vec<(String, String)> = url.query_pairs().into_owned().collect();
    let (mut ignored_options, mut root) = (Vec::new(), env::var("PGSSLROOTCERT").ok());
    url.set_query(None);
    for (name, value) in given {
        match &*name {
            "host" | "hostaddr" | "port" if value.contains(',') => return Err(SEVERAL_HOSTS),
            "sslmode" | "ssl-mode" if value.parse::<PgSslMode>().is_err() => {
                return Err("has an unknown sslmode; use verify-full, require or disable");
            }
            _ if ROOT_CERTIFICATE.contains(&&*name) => root = Some(value),
            _ if HONOURED.split(' ').any(|it| it == name) || name.starts_with("options[") => {
                url.query_pairs_mut().append_pair(&name, &value);
            }
            _ if name.contains('@') || value.contains('@') => return Err(MALFORMED),
            _ => ignored_options.push(name),
        }
    }
    let options = PgConnectOptions::from_url(&url).map_err(|_| MALFORMED)?;
    let options = with_tls(
        options,
        root.filter(|it| !it.is_empty()),
        &mut ignored_options,
    )?;
    // PgBouncer refuses a client that sets `extra_float_digits`.
    let options = options.extra_float_digits(None).disable_statement_logging();
    Ok(Location::Postgres {
        options: Box::new(options),
        ignored_options,
    })
}

fn with_tls(
    options: PgConnectOptions,
    root: Option<String>,
    ignored_options: &mut Vec<String>,
) -> Result<PgConnectOptions, &'static str> {
    use PgSslMode::{Allow, Disable, Prefer, Require, VerifyCa, VerifyFull};
    match (options.get_ssl_mode(), root.as_deref()) {
        (Allow, _) => ignored_options.push("sslmode=allow".into()),
        (Disable, _) | (_, None) => {}
        (_, Some("system")) => {
            // sqlx always trusts the system's roots, so the file only has to add nothing.
            return Ok(options
                .ssl_mode(VerifyFull)
                .ssl_root_cert_from_pem(Vec::new()));
        }
        (Prefer, Some(_)) => ignored_options.push("sslrootcert without sslmode=require".into()),
        (_, Some(root)) if !Path::new(root).is_file() && !root.contains("-----BEGIN") => {
            return Err("names an sslrootcert that is not a file");
        }
        (mode, Some(root)) => {
            let options = options.ssl_mode(if matches!(mode, Require) {
                VerifyCa
            } else {
                mode
            });
            return Ok(match Path::new(root).is_file() {
                true => options.ssl_root_cert(root),
                false => options.ssl_root_cert_from_pem(root.into()),
            });
        }
    }
    Ok(options)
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
