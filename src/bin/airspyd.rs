//! The daemon.

fn main() -> std::process::ExitCode {
    airspyd::unstable::daemon::main()
}
