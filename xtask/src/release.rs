//! What must work before a release: the packages, both ways to install, and each library alone. Nothing is published.

use crate::shell::{Result, Run, cargo, command, crates, root, target};
use std::fs;
use std::path::Path;
use std::process::Command;

const VERSION: &str = env!("CARGO_PKG_VERSION");
const LIBRARIES: [&str; 8] =
    ["esdirk-core", "sqp-solver", "qts-model", "ms-transcribe", "model-fit", "nmpc", "problem-file", "ocp-jobs"];

pub fn check() -> Result {
    elsewhere(check_in)
}

pub fn check_wheel() -> Result {
    elsewhere(|away| crate::python::installs(away, &repository()))
}

fn repository() -> String {
    format!("file:///{}", root().to_string_lossy().replace('\\', "/").trim_start_matches('/'))
}

fn elsewhere(check: fn(&Path) -> Result) -> Result {
    // Outside the checkout, so that neither its workspace nor its cargo settings apply.
    let away = std::env::temp_dir().join(format!("release-check-{}", std::process::id()));
    fs::create_dir(&away)?;
    let outcome = check(&away);
    fs::remove_dir_all(&away)?;
    outcome
}

fn check_in(away: &Path) -> Result {
    // Cargo takes a packaged version for final, so in a folder that it has used it would verify against the last run's packages.
    let package = "package --workspace --exclude ocp-python --exclude ocp-c --locked --target-dir";
    cargo(package).arg(away.join("target")).run()?;
    unpack(away)?;

    let packaged = away.join("packaged");
    install_and_solve(cargo("install --path").arg(format!("ocp-cli-{VERSION}")).current_dir(&packaged), &packaged)?;
    install_and_solve(
        cargo("install ocp-cli --locked --git").arg(repository()).current_dir(away),
        &away.join("from-git"),
    )?;

    let times = LIBRARIES.iter().map(|name| use_alone(name, &packaged)).collect::<Result<Vec<f64>>>()?;
    println!("\nA cold release build and the README's examples, with one dependency line:");
    for (name, seconds) in LIBRARIES.iter().zip(times) {
        println!("  {name:<14}{seconds:>4.0} s");
    }
    println!("The packages build, and ocp installs from them and from git.");
    Ok(())
}

/// Unpacks the packages into `away/packaged`, where cargo then takes them for the registry's.
fn unpack(away: &Path) -> Result {
    let packaged = away.join("packaged");
    fs::create_dir_all(packaged.join(".cargo"))?;
    let mut patches = String::from("[patch.crates-io]\n");
    for name in crates()? {
        let package = format!("{name}-{VERSION}");
        let archive = away.join(format!("target/package/{package}.crate"));
        command("tar", "-xzf").arg(archive).current_dir(&packaged).run()?;
        let manifest = fs::read_to_string(packaged.join(&package).join("Cargo.toml"))?;
        let keys = ["description", "license", "rust-version", "keywords", "categories"];
        let missing_key = keys.into_iter().find(|key| !manifest.contains(&format!("\n{key} = ")));
        let files = ["README.md", "LICENSE-MIT", "LICENSE-APACHE"];
        if let Some(missing) = missing_key.or(files.into_iter().find(|f| !packaged.join(&package).join(f).exists())) {
            return Err(format!("the package {name} has no {missing}").into());
        }
        patches += &format!("{name} = {{ path = \"{package}\" }}\n");
    }
    Ok(fs::write(packaged.join(".cargo/config.toml"), patches)?)
}

fn install_and_solve(install: &mut Command, folder: &Path) -> Result {
    install.arg("--root").arg(folder).env("CARGO_TARGET_DIR", target().join("release-check")).run()?;
    for arguments in ["new plant.toml", "solve plant.toml --out solved"] {
        command(folder.join("bin/ocp"), arguments).current_dir(folder).run()?;
    }
    if folder.join("solved/report.html").exists() { Ok(()) } else { Err("ocp solve wrote no report".into()) }
}

/// Runs the examples of a library's README in a project that depends on nothing else. Returns the seconds taken.
fn use_alone(name: &str, packaged: &Path) -> Result<f64> {
    let project = packaged.join(format!("user-of-{name}"));
    fs::create_dir_all(project.join("src"))?;
    let manifest = format!("[package]\nname = \"user\"\nedition = \"2024\"\n[dependencies]\n{name} = \"{VERSION}\"\n");
    fs::write(project.join("Cargo.toml"), manifest)?;
    fs::write(project.join("src/lib.rs"), format!("#![doc = include_str!(\"../../{name}-{VERSION}/README.md\")]"))?;
    let in_project = |arguments| cargo(arguments).current_dir(&project).env_remove("CARGO_TARGET_DIR").read();

    let tree = in_project("tree --quiet --edges normal --prefix none")?;
    let unneeded = |line: &&str| line.starts_with("clap ") || line.starts_with("ocp-report ") && name != "ocp-jobs";
    if let Some(line) = tree.lines().find(unneeded) {
        return Err(format!("{name} pulls in {line}").into());
    }
    eprintln!("building and running the README of {name} in a project of its own");
    let start = std::time::Instant::now();
    if in_project("test --quiet --release --doc")?.contains(" 0 passed") {
        return Err(format!("the README of {name} has no example").into());
    }
    Ok(start.elapsed().as_secs_f64())
}

/// Fails if crates.io has a crate with one of our names, or cannot be asked.
pub fn names_are_free() -> Result {
    let mut taken = Vec::new();
    for name in crates()? {
        // Inside the workspace cargo would describe our own crate.
        let answer = cargo(&format!("info {name}")).current_dir(std::env::temp_dir()).output()?;
        let complaint = String::from_utf8_lossy(&answer.stderr);
        if answer.status.success() {
            taken.push(name);
        } else if complaint.contains("could not find") {
            println!("{name} is free");
        } else {
            return Err(format!("cannot ask for {name}: {complaint}").into());
        }
    }
    if taken.is_empty() { Ok(()) } else { Err(format!("taken: {}", taken.join(", ")).into()) }
}
