//! The daemon.

fn main() -> std::process::ExitCode {
    airspyd_daemon::main()
}
