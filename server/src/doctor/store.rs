//! Checks the database and the encryption keys, without changing them.

use tpu_auth::{Admin, Config, OpenError, SetupError};

use super::Report;

pub async fn check(report: &mut Report, config: &Config) {
    // An error here means that the database URL cannot work at all, which `open` reports below.
    for option in Admin::ignored_options(config).unwrap_or_default() {
        let problem = format!("{option} is not honoured. Remove it.");
        report.fail("database URL", problem);
    }

    match open(config).await {
        Ok(Some(admin)) => check_existing_database(report, &admin).await,
        Ok(None) => report_missing_database(report, config),
        Err(error @ OpenError::KeyFile(..)) => {
            report.unknown("database", "it needs the key");
            report.fail("key", SetupError::Open(error));
        }
        Err(error) => {
            report.fail("database", SetupError::Open(error));
            report.unknown("key", "it needs the database");
        }
    }
}

/// Returns `None` if the database has not been set up yet, but `serve` would be able to do that.
async fn open(config: &Config) -> Result<Option<Admin>, OpenError> {
    let admin = Admin::open(config.clone()).await?;
    Admin::check_migrations(config).await?;
    Ok(admin)
}

async fn check_existing_database(report: &mut Report, admin: &Admin) {
    match admin.check_writable().await {
        Ok(()) => report.ok("database", "it can store a sign-in, in a known schema"),
        Err(error) => report.fail("database", SetupError::Open(error)),
    }

    match admin.check_keys().await {
        Ok(()) => report.ok("key", "no stored sign-in needs another key"),
        Err(error) => report.fail("key", SetupError::Open(error)),
    }
}

fn report_missing_database(report: &Report, config: &Config) {
    let reason = "not set up yet; `serve` may do that, and will at its start";
    report.unknown("database", reason);

    if config.keys.is_some() {
        report.ok("key", "PORTAL_KEYS is well-formed");
    } else {
        report.unknown("key", "`serve` makes a key file on its first start");
    }
}
