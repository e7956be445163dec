//! The commands `sessions list` and `sessions revoke`.

use anyhow::{Context, Result};
use app::{server::device_name, text::Language};
use tpu_auth::{Admin, Device, SetupError};

use crate::{output, settings::Settings};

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
        let admin = Admin::open(settings.auth)
            .await
            .map_err(SetupError::Open)?
            .context("no portal has run on this database; check PORTAL_DATABASE_URL")?;

        match self {
            Self::List { user } => list(&admin, user.as_deref()).await,
            // clap requires exactly one of `--user` and `--all`, so no user means all.
            Self::Revoke { user, .. } => revoke(&admin, user.as_deref()).await,
        }
    }
}

/// Prints the sessions of `user`, or of everyone.
async fn list(admin: &Admin, user: Option<&str>) -> Result<()> {
    let user_id = match user {
        Some(user) => Some(find_user_id(admin, user).await?),
        None => None,
    };

    let devices = admin.list(user_id).await?;
    output::line("USER_ID\tLOGIN\tFIRST_SEEN\tLAST_SEEN\tADDRESS\tDEVICE");
    // Each call of `line` is a system call, so it gets many rows at once.
    for chunk in devices.chunks(1_000) {
        let rows: Vec<String> = chunk.iter().map(table_row).collect();
        output::line(rows.join("\n"));
    }
    Ok(())
}

/// Ends the sessions of `user`, or of everyone.
async fn revoke(admin: &Admin, user: Option<&str>) -> Result<()> {
    let ended = match user {
        Some(user) => {
            let user_id = find_user_id(admin, user).await?;
            admin.revoke(user_id).await?
        }
        None => admin.revoke_all().await?,
    };
    output::line(format_args!("Sign-ins ended: {ended}"));
    Ok(())
}

/// Finds the id of `user`, which is an id already or a login.
async fn find_user_id(admin: &Admin, user: &str) -> Result<i64> {
    if let Ok(user_id) = user.parse() {
        return Ok(user_id);
    }

    // Logins are stored encrypted, so finding one needs the keys, and decrypts every session.
    admin.check_keys().await.map_err(SetupError::Open)?;
    let devices = admin.list(None).await?;

    let has_login = |device: &&Device| {
        let login = device.login.as_deref();
        login.is_some_and(|login| login.eq_ignore_ascii_case(user))
    };
    let device = devices
        .iter()
        .find(has_login)
        .with_context(|| format!("nobody with the login {user} is signed in"))?;
    Ok(device.user_id)
}

fn table_row(device: &Device) -> String {
    // The login is escaped, so that a tab or a control character in it cannot break the table.
    let login = match &device.login {
        Some(login) => login.escape_debug().to_string(),
        None => "-".to_owned(),
    };
    let address = match device.address {
        Some(address) => address.to_string(),
        None => "-".to_owned(),
    };

    let columns = [
        device.user_id.to_string(),
        login,
        humantime::format_rfc3339_seconds(device.first_seen).to_string(),
        humantime::format_rfc3339_seconds(device.last_seen).to_string(),
        address,
        device_name(&device.user_agent, Language::English),
    ];
    columns.join("\t")
}
