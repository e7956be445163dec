use std::process::Command;

/// `echo` stands in for a compiler whose folder for the wasm target does not exist.
#[test]
fn it_names_the_one_command_that_is_missing() {
    let output = Command::new(env!("CARGO_BIN_EXE_launcher"))
        .env("RUSTC", "echo")
        .output()
        .unwrap();
    let message = String::from_utf8(output.stderr).unwrap();
    assert!(
        message.contains("rustup target add wasm32-unknown-unknown"),
        "{message}"
    );
    assert!(!output.status.success());
}
