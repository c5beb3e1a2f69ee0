//! The command line of airspyd.

fn main() -> std::process::ExitCode {
    airspyd::unstable::ctl::main()
}
