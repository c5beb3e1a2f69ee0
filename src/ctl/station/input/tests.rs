use super::*;
use crate::station::site::Site;

const SITES: &str = "RFSS,Site Dec,Site Hex,Site NAC,Description,County Name,Lat,Lon,Range,Frequencies
1,001,1,123,\"North, Simulcast\",\"Adams\",40.1,-86.1,25,851.012500c,852.000000,852.512500
1,002,2,124,\"North\",\"Brown\",40.3,151.058025,30,853.500000c,853.750000a
2,002,2,125,\"South\",\"Brown\",,,,855.5c,0.000000
";
const CHANNELS: &str = "TG Number,Frequency,Tone,Alpha Tag,Enable
101,462562500,94.8,Ch 1,
102,462.5875,141.3,\"Fire, 2\",true
103,462.6125,,Off,false
";
const TRUNK: &str = "\"Sysname\"\t\"Control Channel List\"\t\"Offset\"\t\"NAC\"
\"Example\"\t\"851.8875,852.8625\"\t\"0\"\t\"0x293\"
";
const BOOKMARKS: &str = "# Tag name          ;  color
Untagged            ; #c0c0c0
Marine              ; #0080ff

# Frequency ; Name                     ; Modulation          ;  Bandwidth; Tags
       77500; \"DCF77                  ; AM                  ;       5000; Untagged
   156800000; Channel 16, calling      ; Narrow FM           ;      10000; Marine,Untagged
";
const MEMORIES: &str = "Location,Name,Frequency,Duplex,Offset,Tone,rToneFreq,cToneFreq,DtcsCode,Mode,TStep
0,Net,7.100000,,0.000000,,88.5,88.5,023,LSB,5.00
25,Relay,146.940000,-,0.600000,Tone,100.0,88.5,023,FM,25.00
";
const CONFIG: &str = r#"{"ver": 2,
"sources": [{"center": 852e6, "rate": 10000000, "ppm": 1.5, "gain": 14, "driver": "osmosdr", "device": "airspy=0xA1,bias=1"}],
"systems": [{"shortName": "county", "control_channels": [851012500, "852.5125"]},
            {"shortName": "old", "enabled": false, "control_channels": [860000000]},
            {"shortName": "fire", "channels": [154430000]}]}"#;
const PLAYLIST: &str = r#"<?xml version="1.0"?><playlist version="4" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance">
<alias name="Fire"><id type="talkgroup" value="851"/></alias>
<channel system="County" site="North" name="Control">
  <source_configuration type="sourceConfigTunerMultipleFrequency" frequency_rotation_delay="400">
    <frequency>851012500</frequency><frequency>851262500</frequency></source_configuration>
  <decode_configuration xsi:type="decodeConfigDMR"><timeslot lsn="1" downlink="851500000" uplink="806500000"/></decode_configuration>
</channel>
<channel system="Marine" name="Sixteen"><source_configuration frequency="156800000"/><decode_configuration type="decodeConfigNBFM"/></channel>
<channel name="New"><source_configuration frequency="0"/></channel>
</playlist>"#;

/// The frequencies in MHz, with a mark on the control channels; or why there are none.
fn read(text: &str, name: Option<&str>) -> String {
    let site = match Document::parse(text).map(|document| document.select(name)) {
        Ok(Ok(entries)) => Site::new(&entries),
        Ok(Err(Unselected::Several(labels))) => return labels.join(" | "),
        Ok(Err(Unselected::Flaw(problem))) | Err(problem) => return problem,
    };
    let show = |one: &airspyd_model::Frequency| {
        format!("{}{}", one.hz() as f64 / 1e6, if site.control.contains(one) { "c" } else { "" })
    };
    Vec::from_iter(site.frequencies.iter().map(show)).join(" ")
}

#[test]
fn each_kind_of_file_gives_its_frequencies_and_none_of_its_other_numbers() {
    for (text, name, expected) in [
        (SITES, Some("simulcast"), "851.0125c 852 852.5125"),
        (CHANNELS, None, "462.5625 462.5875"),
        (TRUNK, None, "851.8875c 852.8625c"),
        (BOOKMARKS, None, "0.0775 156.8"),
        (BOOKMARKS, Some("marine"), "156.8"),
        (MEMORIES, None, "7.1 146.94"),
        (CONFIG, None, "154.43 851.0125c 852.5125c"),
        (CONFIG, Some("fire"), "154.43"),
        ("\n  \"control_channels\": [851012500,\n 852512500],\n", None, "851.0125c 852.5125c"),
        (PLAYLIST, Some("north"), "851.0125c 851.2625c 851.5"),
        (PLAYLIST, Some("sixteen"), "156.8"),
        ("# Frequencies\n851.0125c 852\n", None, "851.0125c 852"),
    ] {
        for text in [text.to_owned(), text.replace('\n', "\r\n"), text.replace('\n', "\r")] {
            assert_eq!(read(&text, name), expected, "{text}");
        }
    }
}

#[test]
fn a_site_is_chosen_by_its_name_or_number_and_only_its_own_flaws_count() {
    for (name, expected) in [
        (None, "1-001 North, Simulcast | 1-002 North | 2-002 South"),
        (Some("NORTH"), "853.5c 853.75c"),
        (Some("1"), "851.0125c 852 852.5125"),
        (Some("1-2"), "853.5c 853.75c"),
        (Some("002"), "1-002 North | 2-002 South"),
        (Some("Brown"), "1-002 North | 2-002 South"),
    ] {
        assert_eq!(read(SITES, name), expected, "{name:?}");
    }
    assert!(read(SITES, Some("south")).starts_with("line 4: \"0.000000\""));
    assert_eq!(read(PLAYLIST, None), "County North | Marine");
}

#[test]
fn a_table_is_read_however_a_spreadsheet_saved_it() {
    for text in [
        "sep=;\nMy sites\n\nSite Dec;Description;Range;Frequencies;;\n1;North;25;851,0125c;852;852,5125\n;;;;;\n",
        "Range\tFREQUENCIES \tUnnamed: 2\tUnnamed: 3\tHeight\n25\t851.0125c\t852.0\t852.5125\t310.5\n",
        "Frequencies,Range,Notes\n851.0125c,25,checked,852,852.5125\n",
        "Range,Frequencies,Notes\n25,851.0125c,852,852.5125,\"on the hill,\n300 m up\"\n",
        "Range,Frequencies\n25,\"851.0125c, 852, 852.5125\"\nRange,Frequencies\nExported on 2024-01-01\n",
        "Name,Frequency\nA,851.0125 c\nB,\"852,000,000\"\nC,8.525125E+08\nTotal,2555525000\n",
        "Frequency\n851,0125c\n'852\n852.512.500\n",
    ] {
        assert_eq!(read(text, None), "851.0125c 852 852.5125", "{text}");
    }
}

#[test]
fn what_is_ambiguous_is_refused_with_its_line_and_the_cause() {
    for (text, line, cause) in [
        ("Description,Range,Frequencies\n\nNorth, East,25,851.0125c\n", 3, "stray comma"),
        ("Description,Range,Frequencies\nNorth,851.0125c,852.5\n", 2, "another heading"),
        ("Range,Frequencies,Notes\n25,851.0125c,852.5125\n", 2, "another heading"),
        ("TG Number,Frequency\n1,4.62563E+08\n", 2, "rounded"),
        ("TG Number,Frequency\n1,462,5625\n", 2, "more cells"),
        ("TG Number,Frequency\n1,462.5625\n462.5875\n", 3, "ends before"),
        ("Name,Frequency\n\"A,462.5625\n\"B\",462.5875\n", 2, "quotation marks"),
        ("Sysname\tControl Channel List\nA\t851,887,500\n", 2, "one frequency or several"),
        ("{\"systems\": [\n{\"control_channels\": [851012]}]}", 2, "\"851012\" is not a frequency"),
        ("{\"sources\": [\n\n{\"ppm\": \"1,5\"}]}", 3, "not a number"),
        ("<playlist>\n<channel><frequency>12</frequency></channel></playlist>", 2, "not a frequency"),
        ("Decimal,Hex,Alpha Tag\n101,065,Fire\n", 1, "column Frequency"),
    ] {
        let problem = read(text, None);
        assert!(
            problem.starts_with(&format!("line {line}: ")) && problem.contains(cause),
            "{text}: {problem}"
        );
    }
    assert!(read(&"<a>".repeat(100_000), None).contains("nested"));
}

#[test]
fn an_old_sources_settings_become_ours() {
    for (members, expected) in [
        (r#""device": "airspy=0", "ppm": 1.5, "error": 900, "gain": 40"#, "ppm=-1.5 linearity-gain=21"),
        (
            r#""device": "airspy,sensitivity,bias=0", "error": -1704, "gain": 9"#,
            "ppm=2 bias-tee=off sensitivity-gain=9",
        ),
        (
            r#""rate": 6e6, "lnaGain": 15, "mixGain": "7", "ifGain": 11, "ppm": 0"#,
            "lna-gain=14 mixer-gain=7 vga-gain=11",
        ),
        (r#""device": "airspy", "gain": 21, "lnaGain": 12"#, "linearity-gain=21"),
        (
            r#""device": "soapy=0,driver=airspy,biastee=true", "gain": 20"#,
            "bias-tee=on lna-gain=14 mixer-gain=5 vga-gain=0",
        ),
        (
            r#""device": "airspy", "agc": true, "gainSettings": {"IF": 9}"#,
            "lna-gain=8 mixer-gain=5 vga-gain=9 lna-agc=on mixer-agc=on",
        ),
        (r#""device": "airspyhf", "gain": 9, "ppm": -0.2"#, "ppm=0.2"),
        (r#""device": "rtl=40", "gain": 9, "ppm": 50"#, ""),
    ] {
        let document =
            Document::parse(&format!(r#"{{"sources": [{{"center": 852e6, {members}}}]}}"#)).unwrap();
        let settings = document.old_station.sources.iter().flat_map(|source| source.settings.iter());
        assert_eq!(Vec::from_iter(settings.map(|(key, value)| format!("{key}={value}"))).join(" "), expected);
    }
}

#[test]
fn damaged_files_are_refused_or_give_frequencies_that_can_be_served() {
    const SCRAPS: [&str; 20] = [
        ",",
        ";",
        "\t",
        "\"",
        "\n",
        ".",
        "-",
        "e",
        "9",
        "0",
        "c",
        "#",
        "<",
        "{",
        "[",
        "é",
        "\0",
        "\u{1b}[2J",
        "1e308",
        "99999999999999999999",
    ];
    let (mut random, mut accepted) = (fastrand::Rng::with_seed(1), 0);
    for file in [SITES, CHANNELS, TRUNK, BOOKMARKS, MEMORIES, CONFIG, PLAYLIST, "851.0125c, 851M-854M\n852.5"]
        .repeat(1500)
    {
        let mut text = Vec::from_iter(file.chars());
        for _ in 0..random.usize(1..5) {
            let at = random.usize(..=text.len());
            text.splice(
                at..text.len().min(at + random.usize(..4)),
                SCRAPS[random.usize(..SCRAPS.len())].chars(),
            );
        }
        let Ok(document) = Document::parse(&String::from_iter(text)) else { continue };
        let Ok(entries) = document.select(Some("simulcast")) else { continue };
        let site = Site::new(&entries);
        let ends = site.ranges.iter().flat_map(|range| [range.low, range.high]);
        assert!(ends.chain(site.frequencies).all(|one| (9_000..=100_000_000_000).contains(&one.hz())));
        accepted += 1;
    }
    assert!(accepted > 1000, "only {accepted} were accepted");
}
