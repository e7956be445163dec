use std::fs;

#[test]
fn imports_run_one_way() {
    for (layer, foreign) in [
        ("session", &["http::", "axum", "sqlx"][..]),
        ("store", &["http::", "axum", "session::", "Client"]),
        ("http", &["sqlx", "lease"]),
    ] {
        for file in fs::read_dir(format!("{}/src/{layer}", env!("CARGO_MANIFEST_DIR"))).unwrap() {
            let path = file.unwrap().path();
            let source = fs::read_to_string(&path).unwrap();
            for line in source.lines().filter(|line| !line.trim().starts_with("//")) {
                assert!(
                    !foreign.iter().any(|word| line.contains(word)),
                    "{path:?}: {line}"
                );
            }
        }
    }
}
