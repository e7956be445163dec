//! Puts the assets into the binary, building the wasm first unless cargo-leptos does that.

use std::{
    env, fs,
    hash::{DefaultHasher, Hash, Hasher},
    io::Write,
    path::{Path, PathBuf},
    process::Command,
};

use anyhow::{Context, Result, ensure};
use flate2::{Compression, write::GzEncoder};
use wasm_bindgen_cli_support::Bindgen;

const WASM_TARGET: &str = "wasm32-unknown-unknown";
const WASM_SOURCES: [&str; 5] = [
    "app",
    "frontend",
    "crates/tpu-leptos",
    "Cargo.toml",
    "Cargo.lock",
];

/// Each asset's name below the site's root, and its file.
type Files = Vec<(String, PathBuf)>;

fn main() -> Result<()> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    let out = PathBuf::from(env::var("OUT_DIR")?);
    let mut files = Files::new();
    if let Some(site) = setting("EMBED_SITE") {
        // The finished site of cargo-leptos, from scripts/build.
        collect(&root.join(site), "", &mut files)?;
    } else {
        collect(&root.join("public"), "", &mut files)?;
        files.push(("pkg/tpu-portal.css".into(), root.join("style/main.css")));
        if should_build_wasm()? {
            files.extend(build_wasm(&root, &out)?);
        }
    }
    files.sort();

    let (mut hasher, mut entries) = (DefaultHasher::new(), String::new());
    for (name, path) in &files {
        if !path.starts_with(&out) {
            println!("cargo::rerun-if-changed={}", path.display());
        }
        (name, fs::read(path)?).hash(&mut hasher);
        entries += &format!("({name:?}, include_bytes!({path:?})),");
    }
    let code = format!(
        "const VERSION: &str = \"{:016x}\"; static FILES: &[(&str, &[u8])] = &[{entries}];",
        hasher.finish()
    );
    Ok(fs::write(out.join("assets.rs"), code)?)
}

fn should_build_wasm() -> Result<bool> {
    let is_cargo_leptos = setting("LEPTOS_SITE_ROOT").is_some();
    // .cargo/config.toml says "no", which spares a checkout's `cargo check` and `cargo test`.
    let is_declined = setting("WASM_IN_DEBUG_BUILDS").is_some_and(|it| it == "no");
    if is_cargo_leptos || is_declined && env::var("PROFILE")? == "debug" {
        return Ok(false);
    }
    let arguments = ["--print", "target-libdir", "--target", WASM_TARGET];
    let folder = Command::new(env::var("RUSTC")?)
        .args(arguments)
        .output()?
        .stdout;
    let has_target = Path::new(String::from_utf8(folder)?.trim()).is_dir();
    if !has_target {
        println!("cargo::warning=pages will be script-free; run `rustup target add {WASM_TARGET}`");
    }
    Ok(has_target)
}

fn build_wasm(root: &Path, out: &Path) -> Result<Files> {
    for source in WASM_SOURCES {
        println!("cargo::rerun-if-changed={}", root.join(source).display());
    }
    // OUT_DIR is TARGET/PROFILE/build/PACKAGE/out, and cargo-leptos builds in TARGET/front too.
    let target = out
        .ancestors()
        .nth(4)
        .context("OUT_DIR is not in a target folder")?
        .join("front");
    let status = Command::new(env::var("CARGO")?)
        .args([
            "build",
            "--locked",
            "--package",
            "frontend",
            "--profile",
            "wasm-release",
        ])
        .args(["--target", WASM_TARGET, "--target-dir"])
        .arg(&target)
        .current_dir(root)
        // These are meant for the server.
        .env_remove("CARGO_ENCODED_RUSTFLAGS")
        .env_remove("RUSTFLAGS")
        .env_remove("RUSTC_WORKSPACE_WRAPPER")
        .status()?;
    ensure!(status.success(), "the wasm did not build");
    let module = target.join(WASM_TARGET).join("wasm-release/frontend.wasm");
    Bindgen::new()
        .input_path(module)
        .web(true)?
        .remove_name_section(true)
        .out_name("tpu-portal")
        .generate(out)?;

    // Leptos's pages ask for the name without `_bg` if this was set when Leptos was compiled.
    let wasm = if setting("LEPTOS_OUTPUT_NAME").is_some() {
        "tpu-portal.wasm"
    } else {
        "tpu-portal_bg.wasm"
    };
    let mut files = Files::new();
    for (name, file) in [
        ("tpu-portal.js", "tpu-portal.js"),
        (wasm, "tpu-portal_bg.wasm"),
    ] {
        let (plain, packed) = (out.join(file), out.join(format!("{file}.gz")));
        let mut gzip = GzEncoder::new(fs::File::create(&packed)?, Compression::default());
        gzip.write_all(&fs::read(&plain)?)?;
        gzip.finish()?;
        files.extend([
            (format!("pkg/{name}"), plain),
            (format!("pkg/{name}.gz"), packed),
        ]);
    }
    Ok(files)
}

fn collect(folder: &Path, prefix: &str, files: &mut Files) -> Result<()> {
    println!("cargo::rerun-if-changed={}", folder.display());
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        let name = format!("{prefix}{}", entry.file_name().display());
        if entry.file_type()?.is_dir() {
            collect(&entry.path(), &format!("{name}/"), files)?;
        } else if !name.contains(".d.ts") {
            files.push((name, entry.path()));
        }
    }
    Ok(())
}

fn setting(name: &str) -> Option<String> {
    println!("cargo::rerun-if-env-changed={name}");
    env::var(name).ok()
}
