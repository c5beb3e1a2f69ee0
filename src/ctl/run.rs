//! `airspyctl run`: starts a program on the stand-ins for libairspy, libairspyhf and libusb, and where
//! SoapySDR finds our driver.

use std::{
    env,
    ffi::OsString,
    fs, io,
    os::unix::{ffi::OsStrExt, fs::symlink, process::CommandExt},
    path::{Path, PathBuf},
    process::Command,
    time::Duration,
};

use airspyd_model::{Bus, ErrorKind};
use anyhow::{Context as _, bail, ensure};

use super::Context;

/// Each library as cargo names it, and the names that programs ask for, its soname first.
const LIBRARIES: [(&str, &[&str]); 2] = [
    ("libairspy.so", &["libairspy.so.0", "libairspy.so"]),
    ("libairspyhf.so", &["libairspyhf.so.1", "libairspyhf.so.0", "libairspyhf.so"]),
];

/// The stand-in for libusb, which is preloaded, and so keeps the name that cargo gives it.
const USB_LIBRARY: &str = "libairspyd_usb.so";

/// The SoapySDR driver, as cargo names it.
const SOAPY_MODULE: &str = "libsoapy_airspyd.so";
/// Its directory among the stand-ins. It is there only if SoapySDR would not find it by itself.
const SOAPY_DIRECTORY: &str = "soapy";

#[derive(clap::Args)]
pub struct Arguments {
    /// The receivers that the program sees, in this order; it is never moved to another
    #[arg(long, value_name = "DEV[,DEV]...", value_delimiter = ',')]
    #[arg(value_parser = clap::builder::NonEmptyStringValueParser::new())]
    device: Vec<String>,

    /// Also show the receivers as USB devices, to a program that opens USB itself, such as SDRTrunk or airspy_adsb
    #[arg(long)]
    usb: bool,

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
    let bus = match &context.bus {
        Bus::Session => "session",
        Bus::Address(address) => address,
        _ => "system",
    };
    let (program, rest) = arguments.command.split_first().context("name a program")?;
    let mut command = Command::new(program);
    command.args(rest).env("AIRSPYD_BUS", bus);
    put_first(&mut command, "LD_LIBRARY_PATH", &directory);
    if directory.join(SOAPY_DIRECTORY).is_dir() {
        put_first(&mut command, "SOAPY_SDR_PLUGIN_PATH", &directory.join(SOAPY_DIRECTORY));
    }
    if arguments.usb {
        let library = directory.join(USB_LIBRARY);
        ensure!(
            library.is_file(),
            "the stand-in for libusb, {library:?}, is missing; use the package, `make install` or `cargo build --workspace`"
        );
        ensure!(
            !library.as_os_str().as_bytes().contains(&b' '),
            "the stand-ins are in {directory:?}, and LD_PRELOAD cannot hold a space; move them"
        );
        put_first(&mut command, "LD_PRELOAD", &library);
    }
    if !arguments.device.is_empty() {
        check_names(context, &arguments.device)?;
        command.env("AIRSPYD_DEVICES", arguments.device.join(","));
    }
    bail!("cannot run {program:?}: {}", command.exec())
}

/// Puts `path` before what the list in `variable` holds already.
fn put_first(command: &mut Command, variable: &str, path: &Path) {
    let mut search_path = path.as_os_str().to_owned();
    // An empty entry would stand for the working directory.
    if let Some(inherited) = env::var_os(variable).filter(|path| !path.is_empty()) {
        search_path.extend([":".into(), inherited]);
    }
    command.env(variable, search_path);
}

/// A mistyped name is easier to see here than in the program's log. If the daemon cannot be asked, the
/// stand-ins say so.
fn check_names(context: &Context, names: &[String]) -> anyhow::Result<()> {
    let Ok(client) = context.connect_if_running(Duration::from_secs(1)) else { return Ok(()) };
    match names.iter().find_map(|name| client.device(name.trim()).err()) {
        Some(error) if error.kind() == ErrorKind::NoSuchDevice => Err(error).context("--device"),
        _ => Ok(()),
    }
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
    let link = |target: PathBuf, name: PathBuf| match symlink(target, name) {
        Err(error) if error.kind() == io::ErrorKind::AlreadyExists => Ok(()),
        outcome => outcome,
    };
    fs::create_dir_all(links)?;
    for (built, names) in LIBRARIES {
        for name in names {
            link(Path::new("..").join(built), links.join(name))?;
        }
    }
    link(Path::new("..").join(USB_LIBRARY), links.join(USB_LIBRARY))?;
    if links.with_file_name(SOAPY_MODULE).is_file() {
        let modules = links.join(SOAPY_DIRECTORY);
        fs::create_dir_all(&modules)?;
        link(Path::new("../..").join(SOAPY_MODULE), modules.join(SOAPY_MODULE))?;
    }
    Ok(())
}
