use std::{fs, path::PathBuf};

use num_complex::Complex32;
use serde_json::json;
use tempfile::TempDir;

use super::*;

const CS16: [u8; 8] = [0x00, 0x40, 0x00, 0xC0, 0x00, 0x20, 0x00, 0x00];
const SAMPLES: [Complex32; 2] = [Complex32::new(0.5, -0.5), Complex32::new(0.25, 0.0)];

fn save(directory: &TempDir, name: &str, bytes: impl AsRef<[u8]>) -> PathBuf {
    let path = directory.path().join(name);
    fs::write(&path, bytes).unwrap();
    path
}

fn open(name: &str, bytes: &[u8]) -> Result<Reader, Error> {
    Reader::open(&save(&TempDir::new().unwrap(), name, bytes), Description::default())
}

fn read_all(reader: &mut Reader) -> Result<Vec<Complex32>, Error> {
    let (mut all, mut some) = (Vec::new(), [Complex32::ZERO; 3]);
    while let count @ 1.. = reader.read(&mut some)? {
        all.extend(&some[..count]);
    }
    Ok(all)
}

fn chunk(id: &[u8; 4], size: u32, body: &[u8]) -> Vec<u8> {
    [id, &size.to_le_bytes(), body].concat()
}

fn format_chunk(tag: u8, channels: u8, bits: u8) -> Vec<u8> {
    chunk(b"fmt ", 16, &[tag, 0, channels, 0, 0x80, 0xBB, 0, 0, 0, 0, 0, 0, 0, 0, bits, 0])
}

fn wav(chunks: &[&[u8]]) -> Vec<u8> {
    [b"RIFF\0\0\0\0WAVE", &chunks.concat()[..]].concat()
}

#[test]
fn names_tell_centre_and_rate_as_programs_write_them() {
    for (text, centre, rate) in [
        ("meter_433.92M_250k.cu8", Some(433_920_000), Some(250_000)),
        ("G001_433.92M_250K.CU8", Some(433_920_000), Some(250_000)),
        ("g001_250k_433.92M.cu8", Some(433_920_000), Some(250_000)),
        ("ble-advertising_2441M_96M.cs8", Some(2_441_000_000), Some(96_000_000)),
        ("2m-band_145M_2.5M.cs16", Some(145_000_000), Some(2_500_000)),
        ("beacon_60k_192k.cf32", Some(60_000), Some(192_000)),
        ("x_2.5Msps_1.09GHz.cs16", Some(1_090_000_000), Some(2_500_000)),
        ("x_48k.cf32", None, Some(48_000)),
        ("SDRSharp_20150804_204139Z_7100kHz_IQ.wav", Some(7_100_000), None),
        ("baseband_100000000Hz_12-30-05_01-02-2024.wav", Some(100_000_000), None),
        ("gqrx_20240101_120000_145000000_1800000_fc.raw", Some(145_000_000), Some(1_800_000)),
        ("x_433,92M.cu8", None, None),
    ] {
        let found = name::describe(text);
        assert_eq!(
            (found.centre.map(Frequency::hz), found.rate.map(SampleRate::get)),
            (centre, rate),
            "{text}"
        );
    }
}

#[test]
fn a_name_that_we_make_reads_back_exactly() {
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..10_000 {
        let centre = random.bool().then(|| Frequency::from_hz(random.u64(..1 << 36) >> random.u8(..36)));
        let rate = SampleRate::new(random.u32(1..) >> random.u8(..32)).unwrap_or(SampleRate::literal(1));
        let expected = Description { encoding: Some(Encoding::Cf32), rate: Some(rate), centre };
        assert_eq!(name::describe(&file_name("ch07", centre, rate, "cf32")), expected);
    }
}

#[test]
fn a_cut_off_last_sample_is_left_out_and_reported() {
    let mut reader = open("x.cs16", &CS16[..7]).unwrap();
    assert_eq!(read_all(&mut reader).unwrap(), SAMPLES[..1]);
    assert_eq!(reader.cut_off_bytes(), 3);
}

#[test]
fn what_is_unknown_names_its_flag_and_flags_override() {
    assert!(open("x.bin", &CS16).unwrap_err().to_string().contains("--input-format"));
    assert!(open("x.cs16", &CS16).unwrap().rate().unwrap_err().to_string().contains("--rate"));

    let directory = TempDir::new().unwrap();
    let given = Description { encoding: Some(Encoding::Cs16), rate: SampleRate::new(7), centre: None };
    let mut reader = Reader::open(&save(&directory, "x_1M_2k.cu8", CS16), given).unwrap();
    assert_eq!((reader.rate().unwrap().get(), reader.centre()), (7, Some(Frequency::from_hz(1_000_000))));
    assert_eq!(read_all(&mut reader).unwrap(), SAMPLES);
}

#[test]
fn every_kind_of_wav_gives_the_same_samples() {
    let pcm = format_chunk(1, 2, 16);
    let data = chunk(b"data", 8, &CS16);
    let list = chunk(b"LIST", 3, b"abc\0");
    let extensible = [b"\xFE\xFF", &pcm[10..], &[22, 0, 16, 0, 3, 0, 0, 0, 1, 0], &[0; 14]].concat();
    let ds64 = chunk(b"ds64", 28, &[&[0; 8], &8u64.to_le_bytes()[..], &[0; 12]].concat());
    let rf64 = [b"RF64", &wav(&[&ds64, &pcm, &chunk(b"data", u32::MAX, &CS16), &list])[4..]].concat();
    for (kind, bytes) in [
        ("plain", wav(&[&pcm, &data])),
        ("odd chunks around the samples", wav(&[&list, &pcm, &data, &list])),
        ("float", wav(&[&format_chunk(3, 2, 32), &chunk(b"data", 16, bytemuck::cast_slice(&SAMPLES))])),
        ("extensible", wav(&[&chunk(b"fmt ", 40, &extensible), &data])),
        ("length zero", wav(&[&pcm, &chunk(b"data", 0, &CS16)])),
        ("length too short", wav(&[&pcm, &chunk(b"data", 4, &CS16)])),
        ("length too long", wav(&[&pcm, &chunk(b"data", 4000, &CS16)])),
        ("RF64", rf64),
    ] {
        let mut reader = open("x.wav", &bytes).unwrap();
        assert_eq!((reader.rate().unwrap().get(), reader.samples()), (48_000, Some(2)), "{kind}");
        assert_eq!(read_all(&mut reader).unwrap(), SAMPLES, "{kind}");
    }
}

#[test]
fn the_auxi_chunk_outranks_the_name() {
    let auxi = chunk(b"auxi", 36, &[&[0; 32], &7_100_000u32.to_le_bytes()[..]].concat());
    let reader = open("x_5Hz.wav", &wav(&[&format_chunk(1, 2, 8), &auxi, &chunk(b"data", 0, &[])])).unwrap();
    assert_eq!((reader.centre(), reader.encoding()), (Some(Frequency::from_hz(7_100_000)), Encoding::Cu8));
}

#[test]
fn audio_is_not_taken_for_iq() {
    let error = open("x.wav", &wav(&[&format_chunk(1, 1, 16), &chunk(b"data", 8, &CS16)])).unwrap_err();
    assert!(error.to_string().contains("not the audio"), "{error}");
}

fn two_captures() -> serde_json::Value {
    json!({
        "global": {"core:datatype": "ci16_le", "core:sample_rate": 48e3, "core:trailing_bytes": 1},
        "captures": [
            {"core:sample_start": 0, "core:frequency": 1e6},
            {"core:sample_start": 1, "core:frequency": 2e6, "core:header_bytes": 2},
            {"core:sample_start": 9, "core:frequency": 3e6},
        ],
        "annotations": [{"core:sample_start": 0}],
    })
}

#[test]
fn sigmf_opens_by_any_of_its_names_and_follows_its_captures() {
    let directory = TempDir::new().unwrap();
    save(&directory, "a.b.sigmf-meta", format!("\u{feff}{}", two_captures()));
    save(&directory, "a.b.sigmf-data", [&CS16[..4], b"hh", &CS16[4..], b"t"].concat());
    for name in ["a.b", "a.b.sigmf-meta", "a.b.sigmf-data"] {
        let mut reader = Reader::open(&directory.path().join(name), Description::default()).unwrap();
        assert_eq!(reader.centres(), [1_000_000, 2_000_000].map(Frequency::from_hz));
        assert_eq!(read_all(&mut reader).unwrap(), SAMPLES);
        assert_eq!((reader.centre(), reader.cut_off_bytes()), (Some(Frequency::from_hz(2_000_000)), 0));
    }
}

/// Whatever opens must give as many samples as it promised.
fn assert_consistent(opened: Result<Reader, Error>) {
    if let Ok(mut reader) = opened {
        assert_eq!(Some(read_all(&mut reader).unwrap().len() as u64), reader.samples());
    }
}

#[test]
fn damaged_wav_headers_are_refused_or_read_consistently() {
    let mut random = fastrand::Rng::with_seed(2);
    let extra = [chunk(b"ds64", 28, &[0xFF; 28]), chunk(b"auxi", 36, &[1; 36])].concat();
    let whole = wav(&[&format_chunk(1, 2, 16), &extra, &chunk(b"data", u32::MAX, &[7; 40])]);
    for _ in 0..2000 {
        let mut bytes = whole.clone();
        for _ in 0..random.usize(..4) {
            bytes[random.usize(..whole.len())] = [0, 0xFF, random.u8(..)][random.usize(..3)];
        }
        bytes.truncate(random.usize(..2 * whole.len()));
        assert_consistent(open("x.wav", &bytes));
    }
}

#[test]
fn absurd_sigmf_numbers_are_refused_or_read_consistently() {
    let mut random = fastrand::Rng::with_seed(3);
    let directory = TempDir::new().unwrap();
    let data = save(&directory, "x.sigmf-data", [7; 50]);
    let values =
        [json!(0), json!(3), json!(11), json!(u64::MAX), json!(-1), json!(1e300), json!("x"), json!(null)];
    for _ in 0..2000 {
        let mut metadata = two_captures();
        for _ in 0..3 {
            let (object, keys) = match random.usize(..4) {
                3 => (&mut metadata["global"], ["core:offset", "core:trailing_bytes", "core:sample_rate"]),
                n => (
                    &mut metadata["captures"][n],
                    ["core:sample_start", "core:header_bytes", "core:frequency"],
                ),
            };
            object[keys[random.usize(..3)]] = values[random.usize(..values.len())].clone();
        }
        save(&directory, "x.sigmf-meta", metadata.to_string());
        assert_consistent(Reader::open(&data, Description::default()));
    }
}

#[test]
fn no_name_yields_a_format_that_it_does_not_end_in() {
    let mut random = fastrand::Rng::with_seed(4);
    let pieces =
        ["_", ".", "-", "9", "0", "99999999999", "k", "M", "Hz", "sps", "é", "İ", ",", "cu8", "gqrx"];
    for _ in 0..20_000 {
        let text: String = (0..random.usize(..12)).map(|_| pieces[random.usize(..pieces.len())]).collect();
        assert_eq!(name::describe(&text).encoding.is_some(), text.ends_with(".cu8"), "{text}");
    }
}

#[test]
fn sigmf_numbers_may_be_quoted_and_counts_may_have_a_point() {
    let directory = TempDir::new().unwrap();
    save(&directory, "x.sigmf-data", [&[9; 4][..], &CS16].concat());
    let metadata = json!({
        "global": { "core:datatype": "ci16_le", "core:sample_rate": "48e3", "core:num_channels": 1.0 },
        "captures": [{ "core:sample_start": "0", "core:frequency": "7100000", "core:header_bytes": 4.0 }],
    });
    let path = save(&directory, "x.sigmf-meta", metadata.to_string());
    let mut reader = Reader::open(&path, Description::default()).unwrap();
    assert_eq!(
        (reader.rate().unwrap().get(), reader.centre()),
        (48_000, Some(Frequency::from_hz(7_100_000)))
    );
    assert_eq!(read_all(&mut reader).unwrap(), SAMPLES);
}
