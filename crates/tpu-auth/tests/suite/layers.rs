//! Checks the source for names that a layer must not use.

use std::{fs, path::PathBuf};

/// Returns each file of a layer, with the lines of it that are not comments.
fn code_of(layer: &str) -> Vec<(PathBuf, String)> {
    let folder = format!("{}/src/{layer}", env!("CARGO_MANIFEST_DIR"));
    let paths = fs::read_dir(folder)
        .unwrap()
        .map(|entry| entry.unwrap().path());

    let mut files = Vec::new();
    for path in paths.filter(|path| path.is_file()) {
        let source = fs::read_to_string(&path).unwrap();
        let code: Vec<&str> = source
            .lines()
            .filter(|line| !line.trim().starts_with("//"))
            .collect();
        files.push((path, code.join("\n")));
    }
    files
}

#[test]
fn imports_run_one_way() {
    for (layer, foreign_names) in [
        (
            "http",
            &["sqlx", "lease", " store::", "::store::", "Repository"][..],
        ),
        ("session", &["http::", "axum", "sqlx"]),
        ("store", &["http::", "axum", "session::", "Client"]),
    ] {
        for (path, code) in code_of(layer) {
            for name in foreign_names {
                assert!(!code.contains(name), "{path:?} uses {name}");
            }
        }
    }
}

#[test]
fn no_part_of_the_session_layer_takes_the_manager() {
    for (path, code) in code_of("session") {
        let may_name_it = path.ends_with("manager.rs") || path.ends_with("mod.rs");
        assert_eq!(code.contains("SessionManager"), may_name_it, "{path:?}");
    }
}
