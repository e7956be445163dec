//! The versions and features that the workspace's packages ask for.

use std::process::Command;

use serde::Deserialize;

#[derive(Deserialize)]
struct Metadata {
    packages: Vec<Package>,
}

#[derive(Deserialize)]
struct Package {
    name: String,
    dependencies: Vec<Dependency>,
}

#[derive(Deserialize)]
struct Dependency {
    name: String,
    #[serde(rename = "req")]
    requirement: String,
    features: Vec<String>,
}

fn workspace_packages() -> Vec<Package> {
    let output = Command::new(env!("CARGO"))
        .args(["metadata", "--no-deps", "--offline", "--format-version=1"])
        .output()
        .unwrap();
    assert!(output.status.success(), "{output:?}");

    let metadata: Metadata = serde_json::from_slice(&output.stdout).unwrap();
    metadata.packages
}

/// Cargo allows only one 0.2.x of a crate in a build. So if one of our libraries pinned an exact
/// version, an app that pins another one could not use that library.
#[test]
fn only_the_wasm_and_its_tool_pin_a_version_and_they_agree() {
    let mut pins = Vec::new();
    let mut versions = Vec::new();
    for package in workspace_packages() {
        for dependency in package.dependencies {
            // `^` is Cargo's default, and `*` is what it reports for a path without a version.
            let allows_later_versions = dependency.requirement.starts_with(['^', '*']);
            if !allows_later_versions {
                pins.push(format!("{} pins {}", package.name, dependency.name));
                versions.push(dependency.requirement);
            }
        }
    }

    pins.sort();
    assert_eq!(
        pins,
        [
            "frontend pins wasm-bindgen",
            "tpu-portal pins wasm-bindgen-cli-support"
        ]
    );
    assert_eq!(versions[0], versions[1]);
}

/// A package that is built alone gets no features from the others.
#[test]
fn no_package_needs_nasm_on_windows() {
    let mut users = 0;
    for package in workspace_packages() {
        for dependency in package.dependencies {
            if dependency.name == "aws-lc-rs" {
                users += 1;
                let is_prebuilt = dependency.features.contains(&"prebuilt-nasm".into());
                assert!(is_prebuilt, "{}", package.name);
            }
        }
    }
    assert!(users > 0);
}
