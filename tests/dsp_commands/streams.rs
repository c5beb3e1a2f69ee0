//! What all three commands promise about files, pipes and terminals.

use super::Shell;

const FILTERS: [&str; 2] = ["dsp convert", "dsp decimate"];

#[test]
fn an_input_is_never_overwritten_under_any_name() {
    let (shell, samples) = (Shell::new(), [2048u16; 64]);
    shell.save("in_8k.cs16", &samples);
    shell.succeeds("ln in_8k.cs16 hard; ln -s in_8k.cs16 soft; mkdir out; ln hard out/ch01_4k.cf32");
    for command in FILTERS {
        for files in [
            "in_* ./in_*",
            "in_* hard",
            "in_* soft",
            "- hard <soft",
            "in_* - >>hard",
            "- /dev/stdout <hard 1<>soft",
        ] {
            shell.says(&format!("{command} {files}"), 1, "would overwrite the input");
        }
    }
    shell.says("dsp channelize --channels 2 in_* out", 1, "would overwrite the input");
    assert!(!shell.has("out/ch00_4k.cf32"));
    assert_eq!(shell.load::<u16>("in_8k.cs16"), samples);

    shell.save("taps", b"0.5 0.5");
    shell.says("dsp decimate --taps taps in_* taps", 1, "would overwrite the input");
    shell.save("x.sigmf-meta", br#"{"global": {"core:datatype": "cu8", "core:dataset": "hard"}}"#);
    shell.says("dsp decimate --format cs16 x.sigmf-meta x.sigmf-meta", 1, "would overwrite the input");
}

#[test]
fn standard_output_carries_samples_and_nothing_else() {
    let shell = Shell::new();
    shell.save("in.cs16", &[1000u16; 4000]);
    for command in FILTERS {
        shell.succeeds(&format!("{command} in.cs16 out"));
        shell.succeeds(&format!("dd if=in.cs16 bs=7 status=none | {command} - - | cmp - out"));
        shell.succeeds(&format!("{command} in.cs16 /dev/stdout | cmp - out"));
        shell.says(&format!("\"$AIRSPYCTL\" --json {command} in.cs16 - | cmp - out"), 0, "\"samples\":");
    }
}

#[test]
fn a_closed_pipe_ends_an_endless_job_quietly_and_a_full_disk_does_not() {
    let shell = Shell::new();
    for command in FILTERS {
        assert_eq!(shell.succeeds(&format!("{command} - - </dev/zero | head -c 4 | wc -c")), "4\n");
        shell.says(&format!("{command} - /dev/full </dev/zero"), 1, "cannot write /dev/full: No space left");
    }
}

#[test]
fn an_empty_input_gives_an_empty_output() {
    let shell = Shell::new();
    for command in FILTERS {
        shell.save("out", b"older");
        shell.succeeds(&format!("{command} - out </dev/null"));
        assert_eq!(shell.load::<u8>("out"), b"");
    }
}

#[test]
fn input_and_output_may_be_larger_than_the_memory_allowed() {
    let shell = Shell::new();
    shell.succeeds("truncate -s 48M in_1M.cf32");
    for job in
        ["convert in_* /dev/null", "decimate in_* /dev/null", "channelize --rate 1M --channels 400 in_* out"]
    {
        shell.succeeds(&format!("ulimit -d 20000; dsp {job}"));
    }
}

#[test]
fn a_terminal_shows_progress() {
    let shell = Shell::new();
    shell.save("in_8k.cs16", &[0u16; 4000]);
    for job in ["convert", "decimate", "channelize --channels 2"] {
        let screen = shell.succeeds(&format!(
            "rm -rf out; TERM=xterm script -qec '\"$AIRSPYCTL\" dsp {job} in_* out' /dev/null"
        ));
        assert!(screen.contains("100%"), "{job}: {screen:?}");
    }
}
