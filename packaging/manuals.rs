//! Writes the man pages and the shell completions into a directory, from the programs' own help.

use std::{env, fs, io, path::Path};

use clap::{Command, CommandFactory};
use clap_complete::Shell;
use clap_mangen::{
    Man,
    roff::{Roff, bold, italic, roman},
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
    for (command, section, own_sections) in
        [(airspyd_daemon::Arguments::command(), "8", DAEMON_SECTIONS), (airspyd_ctl::command(), "1", "")]
    {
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
    page.extend(synopsis(command).bytes());
    man.render_description_section(&mut page)?;
    man.render_options_section(&mut page)?;
    if command.has_subcommands() {
        man.render_subcommands_section(&mut page)?;
    }
    let (notes, examples) = after_help(command);
    let (notes, examples) = (verbatim("NOTES", &notes), verbatim("EXAMPLES", &examples));
    page.extend([&notes, &examples, own_sections, CLOSING_SECTIONS].concat().bytes());
    fs::write(directory.join(man.get_filename()), page)?;
    let mut below = command.get_subcommands().filter(|below| !below.is_hide_set());
    below.try_for_each(|below| write_pages(below, section, "", directory))
}

/// clap_mangen's own leaves out the options' values.
fn synopsis(command: &Command) -> String {
    let name = command.get_bin_name().unwrap_or(command.get_name());
    let mut words = vec![bold(name)];
    let options =
        command.get_opts().chain(command.get_arguments().filter(|one| !one.get_action().takes_values()));
    for option in options.filter(|option| !option.is_hide_set() && !option.is_required_set()) {
        let Some(long) = option.get_long().filter(|&long| long != "help") else { continue };
        words.extend([roman(" ["), bold(format!("--{long}"))]);
        let values =
            option.get_value_names().filter(|_| option.get_action().takes_values()).unwrap_or_default();
        words.extend(values.iter().flat_map(|value| [roman(" "), italic(value.as_str())]));
        words.push(roman("]"));
    }
    // The usage line has the rest: what is required, and what has no flag.
    let usage = command.clone().render_usage().to_string();
    let rest = usage.split_whitespace().skip(1 + name.split(' ').count());
    let rest = rest.filter(|word| *word != "[OPTIONS]" && !word.starts_with("[--"));
    words.extend(rest.map(|word| roman(format!(" {word}"))));
    Roff::new().control("SH", ["SYNOPSIS"]).text(words).to_roff()
}

/// What `--help` says after the options: any notes, and the examples.
fn after_help(command: &Command) -> (String, String) {
    let text = command.get_after_help().map(ToString::to_string).unwrap_or_default();
    let (notes, examples) = text.split_once("Examples:\n").expect("every command has an example");
    (notes.trim_end().to_owned(), Vec::from_iter(examples.lines().map(str::trim)).join("\n"))
}

/// A section that keeps its line breaks, since it may hold tables.
fn verbatim(heading: &str, text: &str) -> String {
    if text.is_empty() {
        return String::new();
    }
    Roff::new().control("SH", [heading]).control("nf", []).text([roman(text)]).control("fi", []).to_roff()
}

/// Its list of settings is that of `airspyctl set`, which comes from the daemon's own table.
fn configuration_page() -> String {
    let ctl = airspyd_ctl::command();
    let settings =
        verbatim("SETTINGS", &after_help(ctl.find_subcommand("set").expect("airspyctl has set")).0);
    include_str!("airspyd.toml.5.in").replace("@SOURCE@", SOURCE).replace("@SETTINGS@\n", &settings)
}
