//! Writes the man pages and the shell completions into a directory, from the programs' own help.

use std::{env, fs, io, path::Path};

use clap::{Command, CommandFactory};
use clap_complete::Shell;
use clap_mangen::{
    Man,
    roff::{Roff, roman},
};

const SOURCE: &str = concat!("airspyd ", env!("CARGO_PKG_VERSION"));

const DAEMON_SECTIONS: &str = r".SH SIGNALS
SIGHUP reloads the configuration file.
SIGTERM and SIGINT stop every receiver, switch its bias tee off, and end the daemon.
.SH FILES
.TP
.I /etc/airspyd.toml
The configuration.
.TP
.I /run/airspyd/state.json
Settings that were changed at run time, kept until the next boot.
";

const CLOSING_SECTIONS: &str = r#".SH "EXIT STATUS"
0 when done, 1 on failure, 2 on wrong usage.
.SH "SEE ALSO"
.BR airspyctl (1),
.BR airspyd.toml (5),
.BR airspyd (8)
"#;

fn main() -> io::Result<()> {
    let directory = env::args_os().nth(1).ok_or_else(|| io::Error::other("usage: manuals DIRECTORY"))?;
    let directory = Path::new(&directory);
    fs::create_dir_all(directory)?;
    for (command, section, own_sections) in [
        (airspyd_daemon::Arguments::command(), "8", DAEMON_SECTIONS),
        (airspyd_ctl::Arguments::command(), "1", ""),
    ] {
        let mut command = command.disable_help_subcommand(true);
        let name = command.get_name().to_owned();
        for shell in [Shell::Bash, Shell::Fish, Shell::Zsh] {
            clap_complete::generate_to(shell, &mut command, &name, directory)?;
        }
        write_pages(&command, section, own_sections, directory)?;
    }
    fs::write(directory.join("airspyd.toml.5"), configuration_page())
}

/// One page for the command, and one for each below it.
fn write_pages(command: &Command, section: &str, own_sections: &str, directory: &Path) -> io::Result<()> {
    let man = Man::new(command.clone()).section(section).source(SOURCE);
    let mut page = Vec::new();
    man.render_title(&mut page)?;
    man.render_name_section(&mut page)?;
    man.render_synopsis_section(&mut page)?;
    man.render_description_section(&mut page)?;
    man.render_options_section(&mut page)?;
    if command.has_subcommands() {
        man.render_subcommands_section(&mut page)?;
    }
    page.extend([&notes(command, "NOTES"), own_sections, CLOSING_SECTIONS].concat().bytes());
    fs::write(directory.join(man.get_filename()), page)?;
    let mut below = command.get_subcommands().filter(|below| !below.is_hide_set());
    below.try_for_each(|below| write_pages(below, section, "", directory))
}

/// What `--help` says after the options. It may hold tables, so it keeps its line breaks.
fn notes(command: &Command, heading: &str) -> String {
    let Some(text) = command.get_after_long_help().or(command.get_after_help()) else { return String::new() };
    let mut roff = Roff::new();
    roff.control("SH", [heading]).control("nf", []).text([roman(text.to_string())]).control("fi", []);
    roff.to_roff()
}

/// Its list of settings is that of `airspyctl set`, which comes from the daemon's own table.
fn configuration_page() -> String {
    let ctl = airspyd_ctl::Arguments::command();
    let settings = notes(ctl.find_subcommand("set").expect("airspyctl has set"), "SETTINGS");
    include_str!("airspyd.toml.5.in").replace("@SOURCE@", SOURCE).replace("@SETTINGS@\n", &settings)
}
