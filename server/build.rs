//! Puts the assets into the binary: the site that `EMBED_SITE` names (see `scripts/package`), or
//! else only the style and the icon, which is enough for the script-free pages.

use std::{
    env,
    error::Error,
    fs,
    hash::{DefaultHasher, Hash, Hasher},
    io,
    path::{Path, PathBuf},
};

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-env-changed=EMBED_SITE");
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    let mut files = Vec::new();
    match env::var_os("EMBED_SITE") {
        Some(site) => collect(&root.join(site), "", &mut files)?,
        None => {
            collect(&root.join("public"), "", &mut files)?;
            files.push(("pkg/tpu-portal.css".into(), root.join("style/main.css")));
        }
    }
    files.sort();

    let (mut hasher, mut entries) = (DefaultHasher::new(), String::new());
    for (name, path) in &files {
        println!("cargo::rerun-if-changed={}", path.display());
        (name, fs::read(path)?).hash(&mut hasher);
        entries += &format!("({name:?}, include_bytes!({path:?})),");
    }
    let code = format!(
        "const VERSION: &str = \"{:016x}\"; static FILES: &[(&str, &[u8])] = &[{entries}];",
        hasher.finish()
    );
    Ok(fs::write(Path::new(&env::var("OUT_DIR")?).join("assets.rs"), code)?)
}

fn collect(folder: &Path, prefix: &str, files: &mut Vec<(String, PathBuf)>) -> io::Result<()> {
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
