//! `sessions list` and `sessions revoke`.

use std::io::{Write, stdout};

use anyhow::{Context, Result};
use app::{server::device_name, text::Language};
use tpu_auth::{Admin, SetupError};

use crate::settings::Settings;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Print the live sign-ins, tab-separated, with times in UTC
    List {
        /// Only this user id or login
        #[arg(long)]
        user: Option<String>,
    },
    /// End sign-ins. Running portals follow within a second; TPU's own session is not ended
    #[group(required = true, multiple = false)]
    Revoke {
        /// Those of this user id or login
        #[arg(long)]
        user: Option<String>,
        /// Everyone's
        #[arg(long)]
        all: bool,
    },
}

impl Command {
    pub async fn run(self, settings: Settings) -> Result<()> {
        let admin = Admin::open(settings.auth).await.map_err(SetupError::Open)?;
        let admin =
            admin.context("no portal has run on this database; check PORTAL_DATABASE_URL")?;
        let (Self::List { user } | Self::Revoke { user, .. }) = &self;
        let user_id = match user {
            Some(user) => Some(find_user(&admin, user).await?),
            None => None,
        };
        let ended = match (self, user_id) {
            (Self::List { .. }, _) => return list(&admin, user_id).await,
            (Self::Revoke { .. }, Some(user_id)) => admin.revoke(user_id).await?,
            (Self::Revoke { .. }, None) => admin.revoke_all().await?,
        };
        println!("Sign-ins ended: {ended}");
        Ok(())
    }
}

async fn find_user(admin: &Admin, user: &str) -> Result<i64> {
    if let Ok(user_id) = user.parse() {
        return Ok(user_id);
    }
    // Logins are encrypted, so finding one means opening every row.
    admin.check_keys().await.map_err(SetupError::Open)?;
    let devices = admin.list(None).await?;
    let is_theirs = |login: &String| login.eq_ignore_ascii_case(user);
    let found = devices
        .iter()
        .find(|device| device.login.as_ref().is_some_and(is_theirs));
    Ok(found
        .with_context(|| format!("nobody with the login {user} is signed in"))?
        .user_id)
}

async fn list(admin: &Admin, user_id: Option<i64>) -> Result<()> {
    let mut table = String::from("USER_ID\tLOGIN\tFIRST_SEEN\tLAST_SEEN\tADDRESS\tDEVICE\n");
    for device in admin.list(user_id).await? {
        let columns = [
            device.user_id.to_string(),
            device
                .login
                .map_or("-".into(), |login| login.escape_debug().to_string()),
            humantime::format_rfc3339_seconds(device.first_seen).to_string(),
            humantime::format_rfc3339_seconds(device.last_seen).to_string(),
            device
                .address
                .map_or("-".into(), |address| address.to_string()),
            device_name(&device.user_agent, Language::English),
        ];
        table += &(columns.join("\t") + "\n");
    }
    match stdout().write_all(table.as_bytes()) {
        Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(()),
    }
}
