//! The command line of airspyd.

fn main() -> std::process::ExitCode {
    airspyd_ctl::main()
}
