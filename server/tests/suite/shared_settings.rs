//! Other programs share the environment and `.env` with the portal. Their settings are ignored,
//! and a mistake in ours is still refused.

use std::fs;

use testkit::Engine;

use crate::site::{Site, assert_shows};

/// Runs `doctor` with this `.env`. Returns whether it passed, and its output.
async fn doctor_with_file(site: &Site, content: impl AsRef<[u8]>) -> (bool, String) {
    fs::write(site.database.folder.path().join(".env"), content).unwrap();
    site.run("doctor", &[]).await
}

fn utf16(text: &str) -> Vec<u8> {
    text.encode_utf16().flat_map(u16::to_le_bytes).collect()
}

#[tokio::test(flavor = "multi_thread")]
async fn another_programs_lines_are_skipped_and_ours_are_still_read() {
    let site = Site::new(Engine::Sqlite).await;

    for foreign in [
        "PRIVATE_KEY=\"-----BEGIN KEY-----\nabc+/def\n-----END KEY-----\"",
        "MOTD='Welcome.\nPortal users sign in first.\nThank you.'",
        "DEBUG",
        "export AWS_PROFILE",
        "ИМЯ=значение",
        "POSTAL_USER=mail",
        "UNCLOSED='oops",
    ] {
        let file = format!("TPU_PKCE=true\n{foreign}\nPORTAL_URL='http://localhost:3456'\n");
        let (passed, output) = doctor_with_file(&site, file).await;

        assert!(passed && !output.contains("warning"), "{output}");
        assert_shows(&output, &["URI http://localhost:3456/auth/callback"]);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn another_programs_variables_are_ignored_however_like_ours_they_look() {
    let site = Site::new(Engine::Sqlite).await;

    for name in [
        "POSTAL_USER",
        "POSTAL_ADMIN_EMAIL",
        "PORTALS_LIST",
        "API_TIMEOUT",
        "APP_TIMEOUT",
        "FTP_TIMEOUT",
        "APP_API_KEY",
    ] {
        let (passed, output) = site.run("doctor", &[(name, "x")]).await;
        assert!(passed && !output.contains("warning"), "{name}: {output}");
    }

    // These are one letter away from a setting, but not from one that restricts access.
    for name in ["GPU_TIMEOUT", "POSTAL_LISTEN"] {
        let (passed, output) = site.run("doctor", &[(name, "x")]).await;
        assert!(passed, "{output}");
        assert_shows(&output, &[&format!("warning: {name}")]);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_log_filter_for_another_program_leaves_our_log_on() {
    let site = Site::new(Engine::Sqlite).await;

    let portal = site.serve(&[("RUST_LOG", "their_crate=debug")]).await;
    portal.sign_in("ivanov").await;
    assert_shows(&portal.output(), &["listening; open"]);

    let (_, output) = site.run("doctor", &[("RUST_LOG", "inof")]).await;
    assert_shows(&output, &["FAIL settings RUST_LOG"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_folder_named_dot_env_is_ignored_only_if_it_is_pythons() {
    let site = Site::new(Engine::Sqlite).await;
    let folder = site.database.folder.path().join(".env");

    // Docker makes an empty folder when the file to mount is missing.
    fs::create_dir(&folder).unwrap();
    let (_, output) = site.run("doctor", &[]).await;
    assert_shows(&output, &["FAIL settings .env cannot be read"]);

    fs::write(folder.join("pyvenv.cfg"), "").unwrap();
    let (passed, output) = site.run("doctor", &[]).await;
    assert!(passed, "{output}");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_malformed_line_of_ours_is_still_refused() {
    let site = Site::new(Engine::Sqlite).await;

    for (file, place) in [
        ("PORTAL_ALLOW", "line 1"),
        ("PORTAL_ALLOW hunter2", "line 1"),
        ("PORTAL_ALLOW: hunter2", "line 1"),
        ("PORTAL ALLOW=hunter2", "line 1"),
        ("set PORTAL_ALLOW=hunter2", "line 1"),
        ("$env:PORTAL_ALLOW='hunter2'", "line 1"),
        ("\"PORTAL_ALLOW=hunter2\"", "line 1"),
        ("PROTAL_ALLOWED_USERS=hunter2", "line 1"),
        // The first letter is Cyrillic.
        ("\u{420}ORTAL_ALLOW=hunter2", "line 1"),
        ("PORTAL_ALLOW='kim,\nhunter2'", "line 1"),
        ("PORTAL_ALLOW=kim,\nhunter2", "line 2"),
        ("PORTAL_ALLOW=kim,\n1004", "line 2"),
        ("OTHER='oops\nPORTAL_ALLOW=hunter2\nlast line'", "line 2"),
    ] {
        let (passed, output) = doctor_with_file(&site, file).await;

        assert!(!passed && !output.contains("hunter2"), "{file}: {output}");
        assert_shows(&output, &["FAIL settings", &format!(".env {place}")]);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_setting_appended_in_another_encoding_is_refused() {
    let site = Site::new(Engine::Sqlite).await;
    let first = "\u{FEFF}OTHER=1\r\n";
    let appended = "PORTAL_ALLOW=kim\r\n";

    for parts in [
        [utf16(first), appended.into()],
        [first.into(), utf16(appended)],
    ] {
        let (passed, output) = doctor_with_file(&site, parts.concat()).await;

        assert!(!passed);
        assert_shows(&output, &["the file mixes encodings"]);
    }
}
