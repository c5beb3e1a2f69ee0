//! Names that say what a file holds, such as `meter_433.92M_250k.cu8`.
//!
//! [`describe_path`] knows the patterns of Gqrx, SDRTrunk and Universal Radio Hacker. In any other name it looks for
//! quantities: `Hz` marks the centre and `sps` the rate, and those with a bare prefix are told apart by
//! order and size. What could be read in two ways is left unknown. [`file_name`] makes such names.

use std::path::Path;

use airspyd_model::{Frequency, SampleRate};

use super::{Description, Encoding, whole_rate};

/// `20m` at the start of a name is an amateur band, not 20 MHz.
const AMATEUR_BANDS_METRES: [f64; 12] =
    [2.0, 4.0, 6.0, 10.0, 12.0, 15.0, 17.0, 20.0, 30.0, 40.0, 80.0, 160.0];
/// What receivers and programs commonly run at, in kS/s. It settles which of two numbers is the rate.
const USUAL_RATES: [f64; 31] = [
    8.0, 12.0, 16.0, 24.0, 32.0, 44.1, 48.0, 96.0, 192.0, 250.0, 256.0, 384.0, 768.0, 912.0, 1000.0, 1024.0,
    1800.0, 2000.0, 2048.0, 2400.0, 2500.0, 3000.0, 3200.0, 4000.0, 5000.0, 6000.0, 8000.0, 10_000.0,
    12_000.0, 16_000.0, 20_000.0,
];
/// A larger number of `M` or `G` is not taken for a rate.
const HIGHEST_RATE: f64 = 250e6;

/// What a name says.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Named {
    pub description: Description,
    /// Whether it has numbers that were left out because they could mean more than one thing.
    pub is_ambiguous: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Prefix {
    None,
    Kilo,
    Mega,
    Giga,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Unit {
    None,
    Hertz,
    SamplesPerSecond,
}

/// A word such as `433.92MHz`.
#[derive(Clone, Copy, Debug)]
struct Quantity {
    value: f64,
    prefix: Prefix,
    unit: Unit,
    /// Whether the prefix is a capital letter.
    is_capital: bool,
    /// As in `7,100k`, which may be 7.1 or 7100 kHz.
    comma_is_ambiguous: bool,
}

impl Quantity {
    /// A comma or a `p` may stand for the decimal point.
    fn parse(word: &str) -> Option<Self> {
        let (digits, suffix) = word.split_at(word.find(|c: char| !c.is_ascii_digit() && !".,p".contains(c))?);
        let lower = suffix.to_ascii_lowercase();
        let (prefix, scale, unit) = match lower.split_at_checked(1)? {
            ("k", unit) => (Prefix::Kilo, 1e3, unit),
            ("m", unit) => (Prefix::Mega, 1e6, unit),
            ("g", unit) => (Prefix::Giga, 1e9, unit),
            _ => (Prefix::None, 1.0, lower.as_str()),
        };
        let unit = match unit {
            "" => Unit::None,
            "hz" => Unit::Hertz,
            "sps" => Unit::SamplesPerSecond,
            _ => return None,
        };
        let number: f64 =
            digits.replace([',', 'p'], ".").parse().ok().filter(|_| !digits.starts_with('p'))?;
        Some(Self {
            value: number * scale,
            prefix,
            unit,
            is_capital: suffix.starts_with(|c: char| c.is_ascii_uppercase()),
            comma_is_ambiguous: digits.split_once(',').is_some_and(|(_, fraction)| fraction.len() == 3),
        })
    }

    /// Whether it may be metres or minutes, as `10m` may.
    fn may_be_length(self) -> bool {
        self.unit == Unit::None && self.prefix == Prefix::Mega && !self.is_capital && self.value % 1e6 == 0.0
    }

    /// Whether it may be a generation of mobile networks, as `4G` may.
    fn may_be_generation(self) -> bool {
        self.unit == Unit::None && self.prefix == Prefix::Giga && [2e9, 3e9, 4e9, 5e9].contains(&self.value)
    }

    fn can_be_rate(self) -> bool {
        self.prefix == Prefix::Kilo || self.value <= HIGHEST_RATE
    }

    fn is_usual_rate(self) -> bool {
        USUAL_RATES.iter().any(|rate| (rate * 1e3 - self.value).abs() < 0.5)
    }
}

/// The centre and the rate, in hertz.
#[derive(Clone, Copy, Default)]
struct CentreAndRate {
    centre: Option<f64>,
    rate: Option<f64>,
}

impl CentreAndRate {
    fn of(centre: Quantity, rate: Quantity) -> Option<Self> {
        rate.can_be_rate().then_some(Self { centre: Some(centre.value), rate: Some(rate.value) })
    }
}

/// Reads the name of the file at `path`. Its directories say nothing.
pub fn describe_path(path: &Path) -> Named {
    describe(&path.file_name().unwrap_or_default().to_string_lossy())
}

fn describe(name: &str) -> Named {
    let (stem, ending) = match name.rsplit_once('.') {
        Some((stem, ending)) if !ending.starts_with(|c: char| c.is_ascii_digit()) => (stem, ending),
        _ => (name, ""),
    };
    let words = Vec::from_iter(stem.split(['_', '-', ' ', '(', ')', '[', ']', '@']));
    let from_gqrx = gqrx(&words);
    let (tuning, is_ambiguous) = match from_gqrx.or_else(|| sdrtrunk(&words)).or_else(|| urh(stem, ending)) {
        Some(tuning) => (tuning, false),
        None => {
            let quantities = Vec::from_iter(words.iter().filter_map(|word| Quantity::parse(word)));
            let marked = marked(&quantities);
            let complete = marked.and_then(|marked| complete(marked, &quantities));
            (complete.or(marked).unwrap_or_default(), complete.is_none())
        }
    };
    let description = Description {
        encoding: ending.parse().ok().or(from_gqrx.map(|_| Encoding::Cf32)),
        rate: tuning.rate.and_then(whole_rate),
        centre: tuning.centre.map(|hertz| Frequency::from_hz(hertz.round() as u64)),
    };
    Named { description, is_ambiguous }
}

/// `gqrx_DATE_TIME_CENTRE_RATE_fc.raw`, with whatever a copy or its owner added at either end.
fn gqrx(words: &[&str]) -> Option<CentreAndRate> {
    let start = words.iter().position(|word| word.eq_ignore_ascii_case("gqrx"))?;
    let fields = words[start..].windows(3).find(|fields| fields[2].eq_ignore_ascii_case("fc"))?;
    let whole = |digits: &str| digits.parse::<u64>().ok().map(|number| number as f64);
    Some(CentreAndRate { centre: whole(fields[0]), rate: whole(fields[1]) })
}

/// A channel's `DATE_TIME_HERTZ_system_site_name_baseband.wav`, whose labels may look like quantities, or a
/// tuner's `TUNER_HERTZ_baseband_DATE_TIME.wav`.
fn sdrtrunk(words: &[&str]) -> Option<CentreAndRate> {
    let has_digits =
        |word: &str, count: usize| word.len() == count && word.bytes().all(|byte| byte.is_ascii_digit());
    let is_time = |date, time| has_digits(date, 8) && has_digits(time, 6);
    let is_mark = |word: &str| word.eq_ignore_ascii_case("baseband");
    let end = words.iter().rposition(|word| is_mark(word))?;
    let of_channel =
        words[..end].windows(3).find(|fields| is_time(fields[0], fields[1])).map(|fields| fields[2]);
    let of_tuner = words.windows(4).find(|fields| is_mark(fields[1]) && is_time(fields[2], fields[3]));
    let hertz = of_channel.or(of_tuner.map(|fields| fields[0]))?.parse::<u64>().ok()?;
    // A channel that had no frequency yet has 0.
    Some(CentreAndRate { centre: (hertz >= 9000).then_some(hertz as f64), rate: None })
}

/// `DEVICE-DATE_TIME-433_92MHz-2_5MSps-2_5MHz.complex`: centre, rate and bandwidth, with `_` as the point.
fn urh(stem: &str, ending: &str) -> Option<CentreAndRate> {
    let field = |text: &str, unit: Unit| {
        // A label may follow the unit.
        let unit_at = text.find(|c: char| c.is_alphabetic())?;
        let end = text[unit_at..].find(['_', ' ', '(']).map_or(text.len(), |at| unit_at + at);
        let quantity = Quantity::parse(&text[..end].replace('_', "."))?;
        (quantity.unit == unit && quantity.value < 1e11).then_some(quantity.value)
    };
    let fields = Vec::from_iter(stem.split('-'));
    (1..fields.len()).find_map(|at| {
        let (centre, rate) =
            (field(fields[at - 1], Unit::Hertz)?, field(fields[at], Unit::SamplesPerSecond)?);
        // URH writes `Sps`. Without some such sign, `take-1_433MHz-2Msps` is take 1.
        let has_bandwidth = fields.get(at + 1).is_some_and(|next| field(next, Unit::Hertz).is_some());
        let is_urh =
            has_bandwidth || fields[at].contains("Sps") || ending.to_ascii_lowercase().starts_with("complex");
        is_urh.then_some(CentreAndRate { centre: Some(centre), rate: Some(rate) })
    })
}

/// What the units mark, or `None` if that is ambiguous.
fn marked(quantities: &[Quantity]) -> Option<CentreAndRate> {
    let values = |unit| quantities.iter().filter(move |quantity| quantity.unit == unit).map(|it| it.value);
    let (centre, rate) = (values(Unit::Hertz).reduce(f64::max), values(Unit::SamplesPerSecond).next());
    // Other frequencies beside the centre are bandwidths or offsets, if they are far smaller.
    let is_clear = values(Unit::Hertz).all(|hertz| Some(hertz) == centre || Some(4.0 * hertz) <= centre)
        && values(Unit::SamplesPerSecond).all(|other| Some(other) == rate)
        && !quantities.iter().any(|quantity| quantity.comma_is_ambiguous);
    is_clear.then_some(CentreAndRate { centre, rate })
}

/// Fills in what is not marked from the quantities without a unit, or gives `None` if that is ambiguous.
fn complete(marked: CentreAndRate, quantities: &[Quantity]) -> Option<CentreAndRate> {
    let wanted = usize::from(marked.centre.is_none()) + usize::from(marked.rate.is_none());
    let writes_capital_m = quantities.iter().any(|it| it.prefix == Prefix::Mega && it.is_capital);
    let is_length = |place: usize, quantity: Quantity| {
        let leads_as_band = place == 0 && AMATEUR_BANDS_METRES.contains(&(quantity.value / 1e6));
        quantity.may_be_length() && (writes_capital_m || leads_as_band)
    };
    let mut bare = Vec::from_iter(quantities.iter().enumerate().filter_map(|(place, &quantity)| {
        let is_new = ![marked.centre, marked.rate].contains(&Some(quantity.value));
        (quantity.unit == Unit::None && is_new && !is_length(place, quantity)).then_some(quantity)
    }));
    if bare.len() > wanted {
        bare.retain(|quantity| !quantity.may_be_length() && !quantity.may_be_generation());
        if bare.len() < wanted {
            return None;
        }
    }
    match (marked.centre, marked.rate, &bare[..]) {
        (Some(_), Some(_), _) | (_, _, []) => Some(marked),
        (Some(_), None, &[rate]) => {
            rate.can_be_rate().then_some(CentreAndRate { rate: Some(rate.value), ..marked })
        }
        (None, None, &[rate]) if rate.prefix == Prefix::Kilo => {
            Some(CentreAndRate { rate: Some(rate.value), ..marked })
        }
        (None, _, &[centre]) => Some(CentreAndRate { centre: Some(centre.value), ..marked }),
        (None, None, &[first, second]) => pair(first, second),
        _ => None,
    }
}

/// Two bare quantities are the centre and then the rate, unless their prefixes or sizes say otherwise.
fn pair(first: Quantity, second: Quantity) -> Option<CentreAndRate> {
    let (in_order, swapped) = (CentreAndRate::of(first, second), CentreAndRate::of(second, first));
    match (first.prefix, second.prefix) {
        (Prefix::Mega | Prefix::Giga, Prefix::Kilo) | (Prefix::Giga, _) => in_order,
        (_, Prefix::Giga) => swapped,
        (Prefix::Kilo, Prefix::Mega) if second.value >= first.value => swapped,
        // In order, the band stays above 0 Hz, or else has a rate that receivers do run at.
        _ if second.value <= 2.0 * first.value || second.is_usual_rate() => in_order,
        _ if first.is_usual_rate() || !second.can_be_rate() => swapped,
        _ => None,
    }
}

/// A name that [`describe_path`] reads back exactly, such as `ch07_851.0125M_25k.cf32`.
pub fn file_name(stem: &str, centre: Option<Frequency>, rate: SampleRate, extension: &str) -> String {
    // Both are exact: the values have fewer digits than an `f64`, which prints its shortest form.
    let centre = centre.map(|centre| format!("_{}M", centre.hz() as f64 / 1e6)).unwrap_or_default();
    format!("{stem}{centre}_{}k.{extension}", f64::from(rate.get()) / 1e3)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The centre and the rate in kHz, with 0 for unknown.
    fn tuning(name: &str) -> [f64; 2] {
        let Description { centre, rate, .. } = describe(name).description;
        [centre.map_or(0, Frequency::hz), rate.map_or(0, |rate| rate.get().into())]
            .map(|hertz| hertz as f64 / 1e3)
    }

    #[test]
    fn names_tell_centre_and_rate_as_programs_and_people_write_them() {
        for (name, centre, rate) in [
            ("meter_433.92M_250k.cu8", 433_920.0, 250.0),
            ("meter_433.92m_250k.cu8", 433_920.0, 250.0),
            ("G001_433.92M_250K.CU8", 433_920.0, 250.0),
            ("g001_250k_433.92M.cu8", 433_920.0, 250.0),
            ("g001_433.92M_250k (2).cu8", 433_920.0, 250.0),
            ("take_250k_433.92M", 433_920.0, 250.0),
            ("x_433,92M_2p5M.cu8", 433_920.0, 2500.0),
            ("ble-advertising_2441M_96M.cs8", 2_441_000.0, 96_000.0),
            ("2m-band_145M_2.5M.cs16", 145_000.0, 2500.0),
            ("fm_100m_10m.cs16", 100_000.0, 10_000.0),
            ("lte_4G_806M_10M.cs16", 806_000.0, 10_000.0),
            ("beacon_60k_192k.cf32", 60.0, 192.0),
            ("mw_1M_10M.cf32", 1000.0, 10_000.0),
            ("x_48k_7100k.cf32", 7100.0, 48.0),
            ("x_7100k_2M.cf32", 7100.0, 2000.0),
            ("cap_2.5M_433.92M.cs16", 433_920.0, 2500.0),
            ("cap_10M_100M.cs16", 100_000.0, 10_000.0),
            ("adsb_2M_1.09G.cu8", 1_090_000.0, 2000.0),
            ("x_2.5Msps_1.09GHz.cs16", 1_090_000.0, 2500.0),
            ("x_100MHz_2Msps_200kHz.cs16", 100_000.0, 2000.0),
            ("take-1_433MHz-2Msps.cs16", 433_000.0, 2000.0),
            ("x_48k.cf32", 0.0, 48.0),
            ("20m_14.074MHz.cf32", 14_074.0, 0.0),
            ("20m_14.074mhz_48k.cf32", 14_074.0, 48.0),
            ("40m_48k.cf32", 0.0, 48.0),
            ("noaa_137.1M_250k_10m.cu8", 137_100.0, 250.0),
            ("noaa_137.1m_250k_10m.cu8", 137_100.0, 250.0),
            ("SDRSharp_20150804_204139Z_7100kHz_IQ.wav", 7100.0, 0.0),
            ("baseband_100000000Hz_12-30-05_01-02-2024.wav", 100_000.0, 0.0),
            ("2024-01-01_12-00-00_6000000SPS_137100000Hz.f32", 137_100.0, 6000.0),
            ("gqrx_20240101_120000_145000000_1800000_fc.raw", 145_000.0, 1800.0),
            ("gqrx_20240101_120000_145000000_1800000_fc (1).raw", 145_000.0, 1800.0),
            ("Copy of gqrx_20240101_120000_145000000_1800000_fc_2m.raw", 145_000.0, 1800.0),
            ("20240101_120000_851012500_County_Site-1_Control_0_baseband.wav", 851_012.5, 0.0),
            ("20240101_120000_154430000_State_800M_12.5k_St. Paul_3_baseband (1).wav", 154_430.0, 0.0),
            ("20240101_120000_0_State_800M_Control_0_baseband.wav", 0.0, 0.0),
            ("Airspy_853000000_baseband_20240101_120000.wav", 853_000.0, 0.0),
            ("AirSpy-20240101_120000-433_92MHz-2_5MSps-2_5MHz.complex", 433_920.0, 2500.0),
            ("RTL-SDR-20240101_120000-1_09GHz-250KSps_door.complex16s", 1_090_000.0, 250.0),
            ("HackRF-868_300MHz-2MSps-2MHz (1).cs8", 868_300.0, 2000.0),
        ] {
            assert_eq!((tuning(name), describe(name).is_ambiguous), ([centre, rate], false), "{name}");
        }
    }

    #[test]
    fn what_could_mean_two_things_is_left_unknown() {
        for name in [
            "p25_851M_2.5M_12.5k.cs16",
            "noaa_137m_250k_10m.cu8",
            "x_7,100k_48k.cf32",
            "x_433M_868M.cu8",
            "x_3.5M_14.2M.cu8",
            "x_144MHz_146MHz.cf32",
            "x_2Msps_10Msps.cf32",
        ] {
            assert_eq!((tuning(name), describe(name).is_ambiguous), ([0.0; 2], true), "{name}");
        }
    }

    #[test]
    fn the_ending_tells_the_format_by_any_of_its_names() {
        for (encoding, names) in [
            (Encoding::Cf32, &["x.complex", "x.F32", "x.fc32", "gqrx_1_2_3_4_fc (1).raw"][..]),
            (Encoding::Cs16, &["x.complex32s", "x.s16", "x.i16", "x.sc16"]),
            (Encoding::Cs8, &["x.complex16s", "x.s8"]),
            (Encoding::Cu8, &["x.complex16u", "x.u8"]),
        ] {
            for name in names {
                assert_eq!(describe(name).description.encoding, Some(encoding), "{name}");
            }
        }
    }

    #[test]
    fn a_name_that_we_make_reads_back_exactly() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..10_000 {
            let centre = random.bool().then(|| Frequency::from_hz(random.u64(..1 << 36) >> random.u8(..36)));
            let rate = SampleRate::new(random.u32(1..) >> random.u8(..32)).unwrap_or(SampleRate::literal(1));
            let expected = Description { encoding: Some(Encoding::Cf32), rate: Some(rate), centre };
            assert_eq!(describe(&file_name("ch07", centre, rate, "cf32")).description, expected);
        }
    }

    #[test]
    fn no_name_yields_a_format_that_it_does_not_end_in() {
        let mut random = fastrand::Rng::with_seed(4);
        let pieces = [
            "_",
            ".",
            "-",
            "9",
            "0",
            "99999999999",
            "k",
            "M",
            "m",
            "Hz",
            "Sps",
            "é",
            "İ",
            ",",
            "p",
            "(",
            "cu8",
            "gqrx",
        ];
        for _ in 0..50_000 {
            let name: String =
                (0..random.usize(..14)).map(|_| pieces[random.usize(..pieces.len())]).collect();
            assert_eq!(describe(&name).description.encoding.is_some(), name.ends_with(".cu8"), "{name}");
        }
    }
}
