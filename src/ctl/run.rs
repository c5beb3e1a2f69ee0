//! `airspyctl run`: starts a program on the stand-ins for libairspy and libairspyhf.

use std::{
    env,
    ffi::OsString,
    fs, io,
    os::unix::{ffi::OsStrExt, fs::symlink, process::CommandExt},
    path::{Path, PathBuf},
    process::Command,
};

use anyhow::{Context as _, bail, ensure};

use super::Context;
use crate::model::Bus;

/// Each library as cargo names it, and the names that programs ask for, its soname first.
const LIBRARIES: [(&str, &[&str]); 2] = [
    ("libairspy.so", &["libairspy.so.0", "libairspy.so"]),
    ("libairspyhf.so", &["libairspyhf.so.1", "libairspyhf.so.0", "libairspyhf.so"]),
];

#[derive(clap::Args)]
pub struct Arguments {
    /// The program, and its arguments
    #[arg(value_name = "PROGRAM", required = true, trailing_var_arg = true)]
    command: Vec<OsString>,
}

pub fn run(context: &Context, arguments: &Arguments) -> anyhow::Result<()> {
    let own_path = env::current_exe().context("cannot tell where airspyctl is")?;
    let directory = find_stand_ins(own_path.parent().unwrap_or(&own_path))?;
    ensure!(
        !directory.as_os_str().as_bytes().iter().any(|byte| b":;".contains(byte)),
        "the stand-ins are in {directory:?}, and LD_LIBRARY_PATH cannot hold a colon or semicolon; move them"
    );
    let mut search_path = directory.into_os_string();
    // An empty entry would stand for the working directory.
    if let Some(inherited) = env::var_os("LD_LIBRARY_PATH").filter(|path| !path.is_empty()) {
        search_path.extend([":".into(), inherited]);
    }
    let bus = match &context.bus {
        Bus::System => "system",
        Bus::Session => "session",
        Bus::Address(address) => address,
    };
    let (program, rest) = arguments.command.split_first().context("name a program")?;
    let error =
        Command::new(program).args(rest).env("LD_LIBRARY_PATH", search_path).env("AIRSPYD_BUS", bus).exec();
    bail!("cannot run {program:?}: {error}")
}

/// The directory that has the stand-ins under the vendor's names, given the one that has `airspyctl`.
fn find_stand_ins(home: &Path) -> anyhow::Result<PathBuf> {
    if LIBRARIES.iter().all(|(built, _)| home.join(built).is_file()) {
        let links = home.join("stand-ins");
        link_build_tree(&links).with_context(|| {
            format!("cannot make links in {links:?}; run this once as the owner of that tree")
        })?;
        return Ok(links);
    }
    let installed = home.parent().unwrap_or(home).join("lib/airspyd");
    ensure!(
        LIBRARIES.iter().all(|(_, names)| installed.join(names[0]).is_file()),
        "the stand-ins for libairspy and libairspyhf are neither in {installed:?} nor beside airspyctl, \
         and `cargo install` leaves them out; use the package, `make install` or `cargo build --workspace`"
    );
    Ok(installed)
}

/// The links have a directory of their own, as cargo puts its own on the path of whatever it runs.
fn link_build_tree(links: &Path) -> io::Result<()> {
    fs::create_dir_all(links)?;
    for (built, names) in LIBRARIES {
        for name in names {
            match symlink(Path::new("..").join(built), links.join(name)) {
                Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {}
                outcome => outcome?,
            }
        }
    }
    Ok(())
}
