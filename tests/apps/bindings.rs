//! Bindings generated from our XML files compile, and open a stream.

use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
};

use roxmltree::{Document, Node, ParsingOptions};

use crate::prelude::*;

const FOUND: &str = "model Airspy R2\nring airspyd has samples\nstream at 48000\nspectrum of 1024 bins\n";

fn in_checkout(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

fn xml_files() -> Vec<PathBuf> {
    let files = fs::read_dir(in_checkout("dbus")).unwrap().map(|entry| entry.unwrap().path());
    files.filter(|path| path.extension() == Some("xml".as_ref())).collect()
}

fn pkg_config(arguments: &str) -> Vec<String> {
    Command::new("pkg-config").args(arguments.split(' ')).ok().split_whitespace().map(str::to_owned).collect()
}

/// Without the time limit of `Run`, which a compiler on a busy machine can pass.
#[track_caller]
fn compile(command: &mut Command) {
    let outcome = command.output().unwrap();
    assert!(outcome.status.success(), "{}", String::from_utf8_lossy(&outcome.stderr));
}

#[test]
fn gdbus_codegen_makes_bindings_that_open_a_stream() {
    need(&["libglib2.0-dev"]);
    let station = one_r2("");
    let mut generate = station.command("gdbus-codegen");
    generate.args(["--interface-prefix=org.airspyd.", "--c-namespace=Airspyd", "--generate-c-code=bindings"]);
    generate.args(xml_files()).ok();
    let mut cc = station.command("cc");
    cc.args(["-Werror", "-I.", "-o", "client", "bindings.c"]).arg(in_checkout("tests/apps/gdbus_client.c"));
    compile(cc.args(pkg_config("--cflags --libs gio-unix-2.0")));
    assert_eq!(station.command(station.path("client")).ok(), FOUND);
    assert_eq!(station.status("A1")["settings"]["ppm"], 1.5);
}

/// The annotation in which `qdbusxml2cpp` looks for the C++ type of a property or an argument, and the
/// element that holds it.
fn qt_annotation<'a>(typed: Node<'a, 'a>) -> (Node<'a, 'a>, String) {
    const NAME: &str = "org.qtproject.QtDBus.QtTypeName";
    if typed.has_tag_name("property") {
        return (typed, NAME.to_owned());
    }
    let direction = typed.attribute("direction");
    let is_alike = |other: &Node| other.has_tag_name("arg") && other.attribute("direction") == direction;
    let index = typed.prev_siblings().skip(1).filter(is_alike).count();
    let side = if direction == Some("in") { "In" } else { "Out" };
    (typed.parent().unwrap(), format!("{NAME}.{side}{index}"))
}

/// The test below proves this with Qt itself, which is too large for every run.
#[test]
fn every_container_that_qt_does_not_know_names_its_type() {
    for file in xml_files() {
        let text = fs::read_to_string(&file).unwrap();
        let options = ParsingOptions { allow_dtd: true, ..ParsingOptions::default() };
        let document = Document::parse_with_options(&text, options).unwrap();
        let is_unknown = |signature: &str| signature.len() > 1 && !["as", "ao", "ay"].contains(&signature);
        for typed in document.descendants().filter(|node| node.attribute("type").is_some_and(is_unknown)) {
            let (holder, annotation) = qt_annotation(typed);
            assert!(
                holder.children().any(|child| child.attribute("name") == Some(&annotation)),
                "{} in {} lacks {annotation}",
                holder.attribute("name").unwrap(),
                file.display()
            );
        }
    }
}

#[test]
#[ignore = "installs Qt"]
fn qdbusxml2cpp_takes_every_file_and_its_bindings_open_a_stream() {
    need(&["qtbase5-dev", "qtbase5-dev-tools"]);
    let station = one_r2("");
    let tools = PathBuf::from(&pkg_config("--variable=host_bins Qt5Core")[0]);
    let mut sources = String::new();
    for file in xml_files() {
        let name = file.file_stem().unwrap().to_str().unwrap().strip_prefix("org.airspyd.").unwrap();
        let (code, _, complaint) =
            station.command(tools.join("qdbusxml2cpp")).args(["-p", name]).arg(&file).run();
        assert_eq!((code, complaint.as_str()), (0, ""), "{name}");
        station.command(tools.join("moc")).args([format!("{name}.h"), format!("-omoc_{name}.cpp")]).ok();
        sources += &format!("#include \"{name}.cpp\"\n#include \"moc_{name}.cpp\"\n");
    }
    fs::write(station.path("bindings.cpp"), sources).unwrap();
    let mut cxx = station.command("c++");
    cxx.args(["-fPIC", "-I.", "-o", "client", "bindings.cpp"]).arg(in_checkout("tests/apps/qt_client.cpp"));
    compile(cxx.args(pkg_config("--cflags --libs Qt5DBus")));
    let containers = "tunes up to 1750000000\nfirst rate 10000000\nmost LNA gain 14\nreceived part 0 to 0\n";
    assert_eq!(station.command(station.path("client")).ok(), format!("{FOUND}{containers}"));
}
