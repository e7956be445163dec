//! `cargo run` in a built checkout that was copied or moved, and from another folder.
//!
//! The real portal takes minutes to build, so the test makes a small checkout. It has the real
//! launcher and the real `server/build.rs`. Its portal only prints the assets that it has embedded.
#![expect(clippy::unwrap_used)]

use std::{
    env, fs,
    path::{Path, PathBuf},
    process::Command,
};

const REAL_FILES: [&str; 4] = [
    ".cargo/config.toml",
    "Cargo.lock",
    "server/build.rs",
    "tools/launcher/src/main.rs",
];

const WORKSPACE_MANIFEST: &str = r#"
    [workspace]
    resolver = "3"
    members = ["bindgen", "frontend", "server", "tools/launcher"]

    [profile.dev]
    debug = false

    [profile.wasm-release]
    inherits = "release"
"#;

const BUILD_DEPENDENCIES: &str = r#"
    [build-dependencies]
    anyhow = "1"
    flate2 = "1"
    wasm-bindgen-cli-support = { path = "../bindgen" }
"#;

const PORTAL: &str = r#"
    include!(concat!(env!("OUT_DIR"), "/assets.rs"));

    fn main() {
        for (_name, contents) in FILES {
            println!("{VERSION} {}", String::from_utf8_lossy(contents));
        }
    }
"#;

/// Stands in for wasm-bindgen, which is slow to compile. It copies the module as it is.
const BINDGEN: &str = r#"
    use std::{fs, io::Result, path::{Path, PathBuf}};

    pub struct Bindgen(PathBuf);

    impl Bindgen {
        pub fn new() -> Self { Self(PathBuf::new()) }
        pub fn input_path(self, module: impl Into<PathBuf>) -> Self { Self(module.into()) }
        pub fn web(self, _: bool) -> Result<Self> { Ok(self) }
        pub fn remove_name_section(self, _: bool) -> Self { self }
        pub fn out_name(self, _: &str) -> Self { self }

        pub fn generate(self, folder: &Path) -> Result<()> {
            fs::copy(self.0, folder.join("tpu-portal_bg.wasm"))?;
            fs::write(folder.join("tpu-portal.js"), "")
        }
    }
"#;

/// The three kinds of source that the build script reads.
#[derive(Clone, Copy, Debug)]
enum Source {
    PublicFile,
    StyleSheet,
    Frontend,
}

const SOURCES: [Source; 3] = [Source::PublicFile, Source::StyleSheet, Source::Frontend];

struct Checkout {
    root: PathBuf,
}

impl Checkout {
    fn create(root: PathBuf) -> Self {
        let checkout = Self { root };

        let launcher_folder = env::var_os("CARGO_MANIFEST_DIR").unwrap();
        let real_root = Path::new(&launcher_folder).join("../..");
        for path in REAL_FILES {
            checkout.write(path, &fs::read_to_string(real_root.join(path)).unwrap());
        }

        checkout.write("Cargo.toml", WORKSPACE_MANIFEST);
        checkout.write_manifest("tools/launcher", "launcher", r#"default-run = "launcher""#);
        checkout.write_manifest("server", "tpu-portal", BUILD_DEPENDENCIES);
        checkout.write("server/src/main.rs", PORTAL);
        checkout.write_manifest("bindgen", "wasm-bindgen-cli-support", "");
        checkout.write("bindgen/src/lib.rs", BINDGEN);
        checkout.write_manifest("frontend", "frontend", "[lib]\ncrate-type = ['cdylib']");

        // The build script watches these folders. If one were missing, Cargo would run the script
        // every time, and that would hide a script that watches the wrong checkout.
        checkout.write("app/empty", "");
        checkout.write("crates/tpu-leptos/empty", "");

        for source in SOURCES {
            checkout.put_text(source, "the original");
        }
        checkout
    }

    fn write(&self, path: &str, contents: &str) {
        let file = self.root.join(path);
        fs::create_dir_all(file.parent().unwrap()).unwrap();
        fs::write(file, contents).unwrap();
    }

    fn write_manifest(&self, folder: &str, name: &str, rest: &str) {
        let manifest = format!("[package]\nname = '{name}'\nedition = '2024'\n{rest}");
        self.write(&format!("{folder}/Cargo.toml"), &manifest);
    }

    /// Changes `source` so that its asset holds `text`.
    fn put_text(&self, source: Source, text: &str) {
        match source {
            Source::PublicFile => self.write("public/favicon.svg", text),
            Source::StyleSheet => self.write("style/main.css", text),
            Source::Frontend => {
                let code = format!(
                    "#[unsafe(no_mangle)] pub extern \"C\" fn text() -> *const u8 {{ {text:?}.as_ptr() }}"
                );
                self.write("frontend/src/lib.rs", &code);
            }
        }
    }

    /// Copies the checkout with its `target` folder, and keeps the files' times.
    fn copy_to(&self, root: PathBuf) -> Self {
        let mut copy = Command::new("cp");
        copy.arg("-Rp").arg(&self.root).arg(&root);
        assert!(copy.status().unwrap().success());
        Self { root }
    }

    fn move_to(self, root: PathBuf) -> Self {
        fs::rename(self.root, &root).unwrap();
        Self { root }
    }

    /// Runs `cargo run` in the checkout, and returns the embedded assets as text.
    fn run(&self) -> String {
        output_of(cargo_run().current_dir(&self.root))
    }

    fn run_from(&self, folder: &Path) -> String {
        let manifest = self.root.join("Cargo.toml");
        let mut command = cargo_run();
        command.arg("--manifest-path").arg(manifest);
        output_of(command.current_dir(folder))
    }
}

fn cargo_run() -> Command {
    let mut command = Command::new(env::var_os("CARGO").unwrap());
    command.arg("run").env("CARGO_NET_OFFLINE", "true");
    // These belong to the build that runs this test.
    for name in ["CARGO_TARGET_DIR", "EMBED_SITE", "LEPTOS_SITE_ROOT"] {
        command.env_remove(name);
    }
    command
}

fn output_of(command: &mut Command) -> String {
    let output = command.output().unwrap();
    let errors = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{errors}");
    String::from_utf8(output.stdout).unwrap()
}

fn built_checkout(parent: &Path) -> Checkout {
    let checkout = Checkout::create(parent.join("original"));
    assert!(checkout.run().contains("the original"));
    checkout
}

#[test]
fn a_copied_checkout_embeds_its_own_assets() {
    let folder = tempfile::tempdir().unwrap();
    let original = built_checkout(folder.path());

    // Each source gets a copy of its own, because one run of the script reads all of them again.
    for source in SOURCES {
        let copy = original.copy_to(folder.path().join(format!("{source:?}")));
        copy.put_text(source, "the copy");
        assert!(copy.run().contains("the copy"), "{source:?}");
    }
}

#[test]
fn a_moved_checkout_still_builds() {
    let folder = tempfile::tempdir().unwrap();
    let moved = built_checkout(folder.path()).move_to(folder.path().join("moved"));

    // First the portal alone is compiled again, with what the build script wrote before the move.
    moved.write("server/src/main.rs", PORTAL);
    assert!(moved.run().contains("the original"));

    moved.put_text(Source::StyleSheet, "after the move");
    assert!(moved.run().contains("after the move"));
}

#[test]
fn cargo_run_works_from_another_folder() {
    let folder = tempfile::tempdir().unwrap();
    let checkout = Checkout::create(folder.path().join("checkout"));

    assert!(checkout.run_from(folder.path()).contains("the original"));
}
