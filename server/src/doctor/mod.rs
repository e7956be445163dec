//! The `doctor` command: checks a set-up before real users depend on it, and says what to change.

mod connection;
mod credentials;
mod listeners;
mod provider;
mod remedy;
mod report;
mod rest_api;
mod sign_in;
mod store;

use anyhow::Result;
use tpu_auth::SetupError;
use url::Url;

use self::report::Report;
use crate::{
    output,
    settings::{Purpose, Settings},
};

/// Runs every check. With `with_sign_in`, it also takes the operator through one real sign-in.
pub async fn run(with_sign_in: bool) -> Result<()> {
    let mut report = Report::default();

    let Some(settings) = check_settings(&mut report)? else {
        report.unknown("the rest", "it needs valid settings");
        return report.conclude();
    };

    store::check(&mut report, &settings.auth).await;
    listeners::check(&mut report, &settings).await;
    provider::check(&mut report, &settings).await;
    rest_api::report_on_key(&report, &settings.provider, with_sign_in);

    if !settings.auth.bearer_clients.is_empty() {
        report.unknown(
            "bearer tokens",
            "any `Authorization: Bearer` wins over the cookie and goes to TPU. If your app has \
             tokens of its own, keep that header from the portal",
        );
    }
    if !with_sign_in {
        report.unknown(
            "dashboard",
            "only `doctor --sign-in` shows whether TPU accepts the values below",
        );
    }
    print_dashboard_values(&settings.auth.origin);

    if with_sign_in {
        sign_in::check(&mut report, &settings).await?;
    }
    report.conclude()
}

/// Loads the settings as `serve` does. Returns `None` if some are wrong.
fn check_settings(report: &mut Report) -> Result<Option<Settings>> {
    match Settings::load(Purpose::Serve) {
        Ok(settings) => {
            report.ok("settings", "valid");
            Ok(Some(settings))
        }
        Err(SetupError::Settings(problems)) => {
            for problem in problems {
                report.fail("settings", problem);
            }
            Ok(None)
        }
        Err(error) => Err(error.into()),
    }
}

fn print_dashboard_values(origin: &Url) {
    let domain = origin.host_str().unwrap_or_default();

    output::line(format_args!(
        "
Enter these in the OAuth settings at https://api.tpu.ru/dashboard:
  Redirect URI    {origin}auth/callback
  Trusted domain  {domain}
  Logout URL      {origin}auth/logged-out
  Trusted zone    this server's public IP address, or its HTTPS_PROXY's"
    ));
}
