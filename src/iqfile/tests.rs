use std::{fs, path::PathBuf};

use airspyd_model::Format;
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

impl Reader {
    fn open(path: &Path, given: Description) -> Result<Self, Error> {
        let mut dataset = Dataset::open(path, given)?;
        let encoding = dataset.iq_encoding(None)?;
        Ok(Self::new(dataset, encoding))
    }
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

fn xml_auxi(attributes: &str, encode: impl Fn(&str) -> Vec<u8>) -> Vec<u8> {
    let mut body =
        encode(&format!(r#"<?xml version="1.0"?><SDR-XML-Root><Definition {attributes}/></SDR-XML-Root>"#));
    body.resize(body.len().next_multiple_of(2) + 2, 0);
    chunk(b"auxi", body.len() as u32, &body)
}

fn utf16(text: &str) -> Vec<u8> {
    text.encode_utf16().flat_map(u16::to_le_bytes).collect()
}

#[test]
fn sdr_consoles_xml_gives_the_centre_in_any_encoding() {
    let attributes = r#"Filename="süd.wav" RadioCenterFreq="7100000" SampleRate="48000""#;
    for auxi in [
        xml_auxi(attributes, utf16),
        xml_auxi(attributes, |text| utf16(&format!("\u{feff}{text}"))),
        xml_auxi(attributes, |text| text.into()),
    ] {
        let bytes = wav(&[&format_chunk(1, 2, 16), &auxi, &chunk(b"data", 8, &CS16)]);
        let mut reader = open("01-Jan-2024 120000.000 7.055MHz.wav", &bytes).unwrap();
        assert_eq!(reader.centre(), Some(Frequency::from_hz(7_100_000)));
        assert_eq!(read_all(&mut reader).unwrap(), SAMPLES);
    }
}

#[test]
fn a_wav_or_sigmf_file_that_we_write_reads_back_the_same() {
    let (mut random, directory) = (fastrand::Rng::with_seed(5), TempDir::new().unwrap());
    for round in 0..300 {
        let format = Format::ALL[round % 4];
        let rate = SampleRate::new(random.u32(1..) >> random.u8(..32)).unwrap_or(SampleRate::literal(1));
        let centre = Frequency::from_hz(1 + (random.u64(..1 << 36) >> random.u8(..36)));
        let data =
            Vec::from_iter((0..random.usize(1..200) * format.bytes_per_sample()).map(|_| random.u8(..)));

        let header =
            WavFormat::samples(format, rate, Some(centre)).header(random.bool().then_some(data.len() as u64));
        let wav = save(&directory, "x.wav", [header, data.clone()].concat());
        let pair = Pair::named(&directory.path().join(round.to_string()));
        let mut writer = Writer::create(pair.clone(), format, rate, Default::default()).unwrap();
        writer
            .begin(CaptureEntry { frequency: Some(centre.hz() as f64), ..CaptureEntry::default() })
            .unwrap();
        writer.write(&data).unwrap();
        writer.close();

        for path in [wav, pair.meta()] {
            let dataset = Dataset::open(&path, Description::default()).unwrap();
            let (described, is_sigmf) = (dataset.description(), dataset.is_sigmf());
            assert_eq!((described.rate, described.centre), (Some(rate), Some(centre)));
            // WAV cannot say that its one channel is unsigned.
            let encoding = described.encoding.unwrap();
            assert_eq!(encoding.format(), Some(format).filter(|_| is_sigmf || format != Format::Raw));
            let (mut reader, mut read) = (Reader::new(dataset, encoding), Vec::new());
            while let bytes @ [_, ..] = reader.read_bytes(64).unwrap() {
                read.extend_from_slice(bytes);
            }
            assert_eq!(read, data);
        }
    }
}

#[test]
fn a_wav_beyond_4_gib_becomes_rf64_with_a_header_of_the_same_length() {
    let (format, bytes) = (WavFormat::samples(Format::Cs16, SampleRate::literal(48_000), None), 5 << 30);
    let header = format.header(Some(bytes));
    assert_eq!((&header[..4], header.len()), (&b"RF64"[..], format.header(None).len()));
    let read = wav::read_header(&mut &header[..], None).unwrap();
    assert_eq!((read.data_bytes, read.length), (Some(bytes), header.len() as u64));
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

#[test]
fn capture_starts_count_from_the_file_whether_or_not_they_include_the_offset() {
    let directory = TempDir::new().unwrap();
    save(&directory, "x.sigmf-data", CS16);
    for (offset, first) in [(1000, 1000), (1000, 0), (1, 0)] {
        let metadata = json!({
            "global": { "core:datatype": "ci16_le", "core:offset": offset },
            "captures": [
                { "core:sample_start": first, "core:frequency": 1e6 },
                { "core:sample_start": first + 1, "core:frequency": 2e6 },
            ],
        });
        let path = save(&directory, "x.sigmf-meta", metadata.to_string());
        let reader = Reader::open(&path, Description::default()).unwrap();
        assert_eq!(reader.centres(), [1_000_000, 2_000_000].map(Frequency::from_hz), "{metadata}");
    }
}

#[test]
fn a_recording_opens_by_the_name_that_it_was_written_under() {
    for name in ["band", "band.sigmf", "band.cs16", "band_100.5M", "band.SIGMF-DATA", "band.SIGMF-META"] {
        let directory = TempDir::new().unwrap();
        let (path, rate) = (directory.path().join(name), SampleRate::literal(8000));
        let mut writer = Writer::create(Pair::named(&path), Format::Cs16, rate, Default::default()).unwrap();
        writer.write(&CS16).unwrap();
        assert_eq!(
            read_all(&mut Reader::open(&path, Description::default()).unwrap()).unwrap(),
            SAMPLES,
            "{name}"
        );
    }
}

#[test]
fn real_samples_and_lost_metadata_are_named() {
    let directory = TempDir::new().unwrap();
    let data = save(&directory, "x.sigmf-data", CS16);
    let refusal = || Reader::open(&data, Description::default()).unwrap_err().to_string();
    assert!(refusal().contains(".sigmf-meta file that belongs beside it is missing"), "{}", refusal());
    save(&directory, "x.sigmf-meta", r#"{"global": {"core:datatype": "rf32_le"}}"#);
    assert!(refusal().contains("real samples (rf32)") && refusal().contains("dsp convert"), "{}", refusal());
}

fn archive(files: &[(&str, &[u8])]) -> Vec<u8> {
    let mut builder = tar::Builder::new(Vec::new());
    for (name, contents) in files {
        let mut header = tar::Header::new_ustar();
        header.set_size(contents.len() as u64);
        builder.append_data(&mut header, name, *contents).unwrap();
    }
    builder.into_inner().unwrap()
}

#[test]
fn an_archive_is_read_in_place_whatever_else_it_holds() {
    let (metadata, data) = (two_captures().to_string(), [&CS16[..4], b"hh", &CS16[4..], b"t"].concat());
    for stem in ["a/a", &format!("./{0}/{0}", "long".repeat(40))] {
        let (meta_name, data_name) = (format!("{stem}.sigmf-meta"), format!("{stem}.sigmf-data"));
        let mut files = [
            (&*meta_name, metadata.as_bytes()),
            ("a/._a.sigmf-meta", b"\0\x05"),
            ("README", b"hi"),
            (&data_name, &data),
        ];
        for _ in 0..2 {
            let mut reader = open("x.sigmf", &archive(&files)).unwrap();
            assert_eq!((reader.centres().len(), reader.rate().unwrap().get()), (2, 48_000));
            assert_eq!(read_all(&mut reader).unwrap(), SAMPLES);
            files.reverse();
        }
    }
}

#[test]
fn an_archive_without_exactly_one_whole_recording_is_refused() {
    let metadata = two_captures().to_string();
    let meta = |name| (name, metadata.as_bytes());
    for (name, bytes, cause) in [
        ("x.sigmf", archive(&[meta("a.sigmf-meta"), meta("b.sigmf-meta")]), "several recordings"),
        ("x.cs16", archive(&[meta("a.sigmf-meta")]), "lacks \"a.sigmf-data\""),
        ("x.sigmf", archive(&[("a.sigmf-data", &CS16)]), "no .sigmf-meta"),
        ("x.sigmf", CS16.to_vec(), "not a SigMF archive"),
        ("x.sigmf.gz", b"\x1F\x8B\x08".to_vec(), "compressed"),
    ] {
        let refusal = open(name, &bytes).unwrap_err().to_string();
        assert!(refusal.contains(cause), "{refusal}");
    }
}

#[test]
fn damaged_archives_are_refused_or_read_consistently() {
    let mut random = fastrand::Rng::with_seed(6);
    let whole =
        archive(&[("a.sigmf-meta", two_captures().to_string().as_bytes()), ("a.sigmf-data", &[7; 600])]);
    for _ in 0..1000 {
        let mut bytes = whole.clone();
        for _ in 0..random.usize(..3) {
            bytes[random.usize(..whole.len())] = random.u8(..);
        }
        bytes.truncate(random.usize(..2 * whole.len()));
        assert_consistent(open("x.sigmf", &bytes));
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
    let extra = [
        chunk(b"ds64", 28, &[0xFF; 28]),
        chunk(b"auxi", 36, &[1; 36]),
        xml_auxi(r#"RadioCenterFreq="5""#, utf16),
    ]
    .concat();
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

fn sdriq(rate: u32, bits: u32, samples: &[u8]) -> Vec<u8> {
    let fields =
        [&rate.to_le_bytes()[..], &10_489_500_000u64.to_le_bytes(), &[7; 8], &bits.to_le_bytes(), &[0; 4]];
    [&fields.concat()[..], &crc32fast::hash(&fields.concat()).to_le_bytes(), samples].concat()
}

#[test]
fn sdrangels_files_have_their_true_level_and_tuning() {
    let in_24_bits = [1 << 22, -1 << 22, 1 << 21, 0].map(i32::to_le_bytes).concat();
    for (name, file) in
        [("x.sdriq", sdriq(48_000, 16, &CS16)), ("x_1M_2k.cs16", sdriq(48_000, 24, &in_24_bits))]
    {
        let mut reader = open(name, &file).unwrap();
        assert_eq!((reader.rate().unwrap().get(), reader.centre().unwrap().hz()), (48_000, 10_489_500_000));
        assert_eq!((reader.samples(), read_all(&mut reader).unwrap()), (Some(2), SAMPLES.to_vec()));
    }
    // With 16 bits in its words, SDRangel has scaled the values down to them.
    for (datatype, data) in [("ci32_le", &in_24_bits[..]), ("ci16_le", &CS16)] {
        let meta = json!({ "global": { "core:datatype": datatype, "sdrangel:rx_bits": 24 } }).to_string();
        let directory = TempDir::new().unwrap();
        save(&directory, "x.sigmf-data", data);
        let pair = Reader::open(&save(&directory, "x.sigmf-meta", &meta), Description::default());
        let packed = open("x.sigmf", &archive(&[("x.sigmf-meta", meta.as_bytes()), ("x.sigmf-data", data)]));
        for reader in [pair, packed] {
            assert_eq!(read_all(&mut reader.unwrap()).unwrap(), SAMPLES, "{datatype}");
        }
    }
}

#[test]
fn damaged_sdriq_headers_are_refused() {
    let whole = sdriq(48_000, 16, &CS16);
    for bit in 0..32 * 8 {
        let mut damaged = whole.clone();
        damaged[bit / 8] ^= 1 << (bit % 8);
        assert!(open("x.sdriq", &damaged).unwrap_err().to_string().contains("checksum"));
        assert!(open("x.sdriq", &whole[..bit / 8]).is_err());
    }
    assert!(open("x.sdriq", &sdriq(48_000, 8, &CS16)).unwrap_err().to_string().contains("8 bits"));
    assert!(open("x.sdriq", &sdriq(0, 16, &CS16)).unwrap().rate().is_err());
}
