use airspyd_model::Choices;
use proptest::prelude::*;

use super::*;

fn parse(text: &str) -> Result<Profiles, String> {
    super::parse(text).map(|configuration| configuration.profiles)
}

const CLEAN: &str = "[device.north]\nserial = \"A6A464DC28593E93\"\nfrequency = 852500000\nlinearity-gain = 14\n\
                     bands = \"851M-869M, 935M-940M\"\nlocked = true\n";

#[test]
fn a_clean_file_gives_its_profile() {
    let choices = Choices::of("frequency=852.5M linearity-gain=14 bands=851M-869M,935M-940M");
    let north = Profile { alias: "north".to_owned(), choices, locked: true, ignore: false };
    assert_eq!(parse(CLEAN), Ok(Profiles::from([(Serial::new(0xA6A4_64DC_2859_3E93), north)])));
}

#[test]
fn every_spelling_gives_the_same_as_the_clean_file() {
    for (clean, other) in [
        ("\n", "\r\n"),
        ("\n", "\r"),
        ("\n", "\t# \u{fffd} = \"\x07\n"),
        (" = ", "\u{a0}=\u{a0}"),
        ("linearity-gain", "linearity_gain"),
        ("serial", "Serial"),
        ("device.north", " Device . “north” "),
        ("852500000", "\"852.5mhz\""),
        ("852500000", "852.5e6"),
        ("852500000", "852.5 MHz"),
        ("852500000", "“852.5 MHz”"),
        ("852500000", "852_500_000"),
        ("\"A6A464DC28593E93\"", "0xa6a464dc28593e93"),
        ("\"A6A464DC28593E93\"", "A6A464DC28593E93"),
        ("\"A6A464DC28593E93\"", "'AIRSPY SN:A6A464DC28593E93'"),
        ("\"851M-869M, 935M-940M\"", "[\n  \"851M-869M\",\n  [935e6, 940000000],\n]"),
        ("\"851M-869M, 935M-940M\"", "[851M-869M, 935M-940M]"),
        ("\"851M-869M, 935M-940M\"", "[ # 800\n  851-869 MHz,\n  [935M, 940M] # 900\n]"),
        ("\"851M-869M, 935M-940M\"", "851-869M, 935-940M"),
        ("\"A6A464DC28593E93\"", "S/N: 0xA6A464DC28593E93"),
        ("852500000", "852,500,000"),
        ("frequency", "Freq"),
        ("linearity-gain", "linearity"),
        ("true", "on"),
    ] {
        assert_eq!(parse(&CLEAN.replace(clean, other)), parse(CLEAN), "{other:?}");
    }
}

#[test]
fn a_serial_of_digits_alone_is_still_hex() {
    for text in ["[device.a]\nserial = 1234e567", "device.a = { serial = 1234e567, ppm = 1 }"] {
        assert_eq!(Vec::from_iter(parse(text).unwrap().into_keys()), [Serial::new(0x1234_e567)]);
    }
}

#[test]
fn an_alias_needs_no_quotes_for_a_space_or_an_accent() {
    let profiles = parse("[device.süd #2] # roof\nserial = 1").unwrap();
    assert_eq!(profiles[&Serial::new(1)].alias, "süd #2");
}

#[test]
fn what_is_ambiguous_is_refused_with_line_cause_and_fix() {
    for (added, parts) in [
        ("ppm = 1,5", &["7: in `ppm = 1,5`", "decimal point"][..]),
        ("sample-rate = 2.5", &["7: in `sample-rate = 2.5`", "did you mean 2.5M"]),
        ("lna_gain = 3", &["7: in `lna_gain = 3`", "linearity-gain = 14", "either"]),
        ("ppm = # later", &["7: in `ppm = # later`", "no value"]),
        ("colour = 3", &["7: in `colour = 3`", "linearity-gain", "locked"]),
        ("bais-tee = on", &["7: ", "did you mean bias-tee?"]),
        ("ignored = true", &["7: ", "did you mean ignore?"]),
        ("serial-number = 1", &["7: ", "did you mean serial?"]),
        ("Locked = false", &["7: in `Locked = false`", "repeated"]),
        ("ignore = true\nIGNORE = false", &["8: ", "repeated"]),
        ("freq = 1M", &["7: ", "give it once"]),
        ("; the roof", &["7: in `; the roof`", "begins with #, not with ;"]),
        (";ppm = 3", &["7: ", "begins with #, not with ;"]),
        ("ppm = 3 ; measured", &["7: ", "begins with #, not with ;"]),
        ("ppm = \"3\" // measured", &["7: ", "begins with #, not with //"]),
        ("frequency = 1M", &["7: in `frequency = 1M`", "duplicate"]),
        ("[device.south]\nserial = 0xa6a464dc28593e93", &["8: ", "\"north\" and \"south\"", "keep one"]),
        ("[device.south]\nfrequency = 852", &["8: ", "did you mean 852M"]),
        ("[device.south]", &["7: ", "has no serial"]),
        ("[device.\"a\\u001b[2J\"]", &["7: ", "control characters"]),
        ("[devices.south]", &["7: ", "[device.north]"]),
    ] {
        let complaint = parse(&format!("{CLEAN}{added}\n")).unwrap_err();
        assert!(parts.iter().all(|part| complaint.contains(part)), "{complaint}");
    }
}

#[test]
fn a_setting_that_an_automatic_gain_overrides_earns_a_warning() {
    let warnings = |lines: &str| {
        let profiles = parse(&format!("[device.a]\nserial = 1\n{lines}")).unwrap();
        Vec::from_iter(ineffective_settings(&profiles[&Serial::new(1)]))
    };
    assert_eq!(warnings("att = 6dB"), ["attenuation has no effect yet, because agc is on; set agc=off"]);
    assert_eq!(warnings("att = 6dB\nagc = off\nagc-threshold = low\nlna = 3"), [""; 0]);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(3), cases: 2000, ..ProptestConfig::default() })]

    #[test]
    fn any_damage_is_accepted_or_refused_with_a_line_number(at in 0..CLEAN.len(), junk in "[\\[\\]{}=\"'#,.\\\\\n a-é“]{0,6}") {
        if let Err(complaint) = parse(&format!("{}{junk}{}", &CLEAN[..at], &CLEAN[at..])) {
            prop_assert!(complaint.split_once(": in `").unwrap().0.parse::<usize>().unwrap() >= 1);
        }
    }
}
