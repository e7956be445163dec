//! What the program prints when it starts.
#![expect(clippy::unwrap_used, reason = "a helper fails its test by panicking")]

use std::process::Command;

use testkit::{Process, eventually};

/// Starts the emulator with this file, and returns its output with single spaces between words.
async fn start_message(config: &str) -> String {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, config).unwrap();

    let mut command = Command::new(env!("CARGO_BIN_EXE_tpu-emulator"));
    command.args(["--listen", "127.0.0.1:0", "--config"]);
    let emulator = Process::spawn(command.arg(file.path()));
    let is_complete = async || emulator.output().ends_with("\n\n");
    eventually("the table of accounts ends", is_complete).await;

    let output = emulator.output();
    let words: Vec<&str> = output.split_whitespace().collect();
    words.join(" ")
}

#[tokio::test]
async fn it_lists_the_accounts_with_their_ids() {
    let message = start_message("").await;

    assert!(message.contains("ID LOGIN PASSWORD NAME"), "{message}");
    assert!(message.contains("1004 petrova demo Петрова"), "{message}");
    assert!(!message.contains("warning"), "{message}");
}

#[tokio::test]
async fn it_warns_of_a_study_with_none_of_tpus_keys() {
    let config = "
        [[accounts]]
        user_id = 7
        login = 'olga'
        studies = [{ group = '8К41' }]

        [[accounts]]
        user_id = 8
        login = 'oleg'
        studies = [{ gruppa = '8К41', year = 3 }]
    ";
    let message = start_message(config).await;

    let warning = "warning: a study of olga has none of TPU's keys: gruppa, department,";
    assert!(message.contains(warning), "{message}");
    assert!(!message.contains("a study of oleg"), "{message}");
}
