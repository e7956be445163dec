//! Makes the wasm file and the script that a browser loads, with the library of wasm-bindgen.
//!
//! The `wasm-bindgen` program takes minutes to compile, and must have exactly the version in our
//! lock file. Its library is in that file already, because `server/build.rs` uses it too.

use std::env;

use anyhow::{Result, bail};
use wasm_bindgen_cli_support::Bindgen;

fn main() -> Result<()> {
    let arguments: Vec<String> = env::args().skip(1).collect();
    let [module, folder, name] = arguments.as_slice() else {
        bail!("usage: bind-wasm MODULE FOLDER NAME");
    };

    Bindgen::new()
        .input_path(module)
        .web(true)?
        .out_name(name)
        .generate(folder)
}
