//! Embeds the assets in the binary. It first builds the wasm, unless cargo-leptos does that.
//!
//! The result is `assets.rs` in `OUT_DIR`, which `src/web/assets.rs` includes.

use std::{
    collections::BTreeMap,
    env, fs,
    hash::{DefaultHasher, Hash, Hasher},
    io::Write,
    path::{Path, PathBuf},
    process::Command,
};

use anyhow::{Context, Result, ensure};
use flate2::{Compression, write::GzEncoder};
use wasm_bindgen_cli_support::Bindgen;

/// Cargo runs this script in `server/`. The path must stay relative, because Cargo remembers the
/// paths that we print. In a copy of the repository, an absolute path would still point to the
/// original.
const WORKSPACE_ROOT: &str = "..";

const WASM_TARGET: &str = "wasm32-unknown-unknown";

/// A change in any of these makes the wasm build again.
const WASM_SOURCES: [&str; 5] = [
    "app",
    "frontend",
    "crates/tpu-leptos",
    "Cargo.toml",
    "Cargo.lock",
];

/// The contents of each asset, by its path in the site, such as `pkg/tpu-portal.css`.
type Assets = BTreeMap<String, Vec<u8>>;

fn main() -> Result<()> {
    let root = Path::new(WORKSPACE_ROOT);
    let out_dir = PathBuf::from(env::var("OUT_DIR")?);
    let mut assets = Assets::new();

    if let Some(site) = watched_variable("EMBED_SITE") {
        // `scripts/build` sets this variable to a folder with all assets, which
        // `scripts/build-site` has already built and optimised.
        add_folder(&mut assets, &root.join(site), "")?;
    } else {
        add_folder(&mut assets, &root.join("public"), "")?;
        add_style_sheet(&mut assets, root)?;
        if should_build_wasm()? {
            let module = build_wasm(root, &out_dir)?;
            add_wasm_and_script(&mut assets, &module, &out_dir)?;
        }
    }

    write_assets_rs(&assets, &out_dir)
}

/// Adds the files in `folder` and below it. Their names in the site start with `prefix`.
fn add_folder(assets: &mut Assets, folder: &Path, prefix: &str) -> Result<()> {
    rerun_if_changed(folder);

    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        let name = format!("{prefix}{}", entry.file_name().display());
        // wasm-bindgen also writes TypeScript types, which no browser asks for.
        let is_typescript = name.contains(".d.ts");

        if entry.file_type()?.is_dir() {
            add_folder(assets, &entry.path(), &format!("{name}/"))?;
        } else if !is_typescript {
            assets.insert(name, fs::read(entry.path())?);
        }
    }
    Ok(())
}

fn add_style_sheet(assets: &mut Assets, root: &Path) -> Result<()> {
    let file = root.join("style/main.css");
    rerun_if_changed(&file);
    assets.insert("pkg/tpu-portal.css".into(), fs::read(file)?);
    Ok(())
}

fn should_build_wasm() -> Result<bool> {
    let is_cargo_leptos = watched_variable("LEPTOS_SITE_ROOT").is_some();
    if is_cargo_leptos {
        return Ok(false);
    }

    // .cargo/config.toml sets this to "no", which keeps `cargo check` and `cargo test` quick.
    let in_debug_builds = watched_variable("WASM_IN_DEBUG_BUILDS");
    let is_debug_build = env::var("PROFILE")? == "debug";
    if is_debug_build && in_debug_builds.as_deref() == Some("no") {
        return Ok(false);
    }

    if !has_wasm_target()? {
        println!("cargo::warning=pages will be script-free; run `rustup target add {WASM_TARGET}`");
        return Ok(false);
    }
    Ok(true)
}

fn has_wasm_target() -> Result<bool> {
    let output = Command::new(env::var("RUSTC")?)
        .args(["--print", "target-libdir", "--target", WASM_TARGET])
        .output()?;
    let library_folder = String::from_utf8(output.stdout)?;
    Ok(Path::new(library_folder.trim()).is_dir())
}

/// Compiles the `frontend` package, and returns the path of its wasm module.
fn build_wasm(root: &Path, out_dir: &Path) -> Result<PathBuf> {
    for source in WASM_SOURCES {
        rerun_if_changed(&root.join(source));
    }

    // The running build has locked its own folder, so this one uses TARGET/front, as cargo-leptos
    // does. OUT_DIR is TARGET/PROFILE/build/PACKAGE/out.
    let target_dir = out_dir
        .ancestors()
        .nth(4)
        .context("OUT_DIR is not in a target folder")?
        .join("front");

    let status = Command::new(env::var("CARGO")?)
        .args(["build", "--locked", "--package", "frontend"])
        .args(["--profile", "wasm-release", "--target", WASM_TARGET])
        .arg("--target-dir")
        .arg(&target_dir)
        .current_dir(root)
        // Cargo has set these for the build of the server. They must not apply to the wasm.
        .env_remove("CARGO_ENCODED_RUSTFLAGS")
        .env_remove("RUSTFLAGS")
        .env_remove("RUSTC_WORKSPACE_WRAPPER")
        .status()?;
    ensure!(status.success(), "the wasm did not build");

    Ok(target_dir
        .join(WASM_TARGET)
        .join("wasm-release/frontend.wasm"))
}

/// Runs wasm-bindgen on `module`, and adds the wasm and the script that loads it.
fn add_wasm_and_script(assets: &mut Assets, module: &Path, out_dir: &Path) -> Result<()> {
    Bindgen::new()
        .input_path(module)
        .web(true)?
        .remove_name_section(true)
        .out_name("tpu-portal")
        .generate(out_dir)?;
    let script = fs::read(out_dir.join("tpu-portal.js"))?;
    let wasm = fs::read(out_dir.join("tpu-portal_bg.wasm"))?;

    // If `LEPTOS_OUTPUT_NAME` was set when Leptos was compiled, a page requests the wasm file
    // without `_bg` in its name.
    let wasm_name = match watched_variable("LEPTOS_OUTPUT_NAME") {
        Some(_) => "pkg/tpu-portal.wasm",
        None => "pkg/tpu-portal_bg.wasm",
    };

    add_with_gzip_copy(assets, "pkg/tpu-portal.js", script)?;
    add_with_gzip_copy(assets, wasm_name, wasm)
}

fn add_with_gzip_copy(assets: &mut Assets, name: &str, contents: Vec<u8>) -> Result<()> {
    let mut gzip = GzEncoder::new(Vec::new(), Compression::default());
    gzip.write_all(&contents)?;

    assets.insert(format!("{name}.gz"), gzip.finish()?);
    assets.insert(name.to_owned(), contents);
    Ok(())
}

/// Copies each asset into `OUT_DIR`, and writes the Rust code that includes the copies.
///
/// The code holds no absolute path, so it still compiles after the checkout has been moved.
fn write_assets_rs(assets: &Assets, out_dir: &Path) -> Result<()> {
    let mut entries = String::new();
    for (index, (name, contents)) in assets.iter().enumerate() {
        let copy = format!("asset-{index}");
        fs::write(out_dir.join(&copy), contents)?;

        let path = format!(r#"concat!(env!("OUT_DIR"), "/{copy}")"#);
        entries += &format!("    ({name:?}, include_bytes!({path})),\n");
    }

    let mut hasher = DefaultHasher::new();
    assets.hash(&mut hasher);
    let version = hasher.finish();

    let code = format!(
        "const VERSION: &str = \"{version:016x}\";\n\
         static FILES: &[(&str, &[u8])] = &[\n{entries}];\n"
    );
    fs::write(out_dir.join("assets.rs"), code)?;
    Ok(())
}

/// Makes Cargo run this script again when `path`, or any file below it, changes.
fn rerun_if_changed(path: &Path) {
    println!("cargo::rerun-if-changed={}", path.display());
}

/// Reads an environment variable, and makes Cargo run this script again when it changes.
fn watched_variable(name: &str) -> Option<String> {
    println!("cargo::rerun-if-env-changed={name}");
    env::var(name).ok()
}
