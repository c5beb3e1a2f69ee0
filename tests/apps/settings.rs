//! `DescribeSettings`, and writing back what was read.

use std::collections::BTreeMap;

use crate::prelude::*;

type Descriptions = BTreeMap<String, Dictionary>;

fn describe(app: &App) -> Descriptions {
    app.call(A1, "org.airspyd.Device1.DescribeSettings", &()).unwrap()
}

/// Every setting by its key, read through the properties that the descriptions name.
fn read_all(app: &App) -> Dictionary {
    let read = |(key, about): (String, Dictionary)| {
        let [interface, property] = ["interface", "property"].map(|entry| text(&about[entry]));
        (key, app.call(A1, "org.freedesktop.DBus.Properties.Get", &(interface, property)).unwrap())
    };
    describe(app).into_iter().map(read).collect()
}

fn text(value: &OwnedVariant) -> String {
    value.try_clone().unwrap().try_into().unwrap()
}

fn configure(app: &App, settings: &[(&str, &Variant<'_>)]) -> Result<(), String> {
    app.call(A1, "org.airspyd.Device1.Configure", &BTreeMap::from_iter(settings.iter().copied()))
}

#[test]
fn every_setting_is_described_and_takes_each_value_that_its_description_offers() {
    for spec in ["r2", "mini,firmware=rc5", "hf,firmware=ranger", "hf,quirk=no-agc"] {
        let station = Station::simulating(&[&format!("{spec},serial=A1")]);
        let app = App::on(&station);
        let (descriptions, values) = (describe(&app), read_all(&app));
        let listed = station.status("A1")["settings"].take();
        let mut listed = Vec::from_iter(listed.as_object().unwrap().keys());
        listed.sort();
        assert_eq!(Vec::from_iter(descriptions.keys()), listed, "{spec}");

        for (key, about) in &descriptions {
            assert_eq!(about["default"], values[key], "{spec}: {key}");
            assert_eq!(text(&about["type"]), values[key].value_signature().to_string(), "{spec}: {key}");
            assert!(!text(&about["help"]).is_empty() && about.contains_key("unit"), "{spec}: {key}");
            let mut offered = Vec::from_iter(
                ["minimum", "maximum"].iter().filter_map(|end| about.get(*end)).map(|end| &**end),
            );
            for list in ["choices", "unlisted-choices"].iter().filter_map(|list| about.get(*list)) {
                let Variant::Array(choices) = &**list else { panic!("{list:?}") };
                offered.extend(choices.iter());
            }
            assert!(
                !offered.is_empty() || about.contains_key("ranges") || text(&about["type"]) == "b",
                "{key}"
            );
            for value in offered {
                configure(&app, &[(key, value)]).unwrap();
                assert_eq!(&*read_all(&app)[key], value, "{spec}: {key}");
            }
            // A converter can have moved the frequency.
            configure(&app, &[(key, &"default".into()), ("frequency", &"default".into())]).unwrap();
        }
    }
}

#[test]
fn the_ranges_follow_the_rate_and_the_converter() {
    let station = Station::simulating(&["r2,serial=A1"]);
    let lowest = || {
        let ranges = describe(&App::on(&station))["frequency"]["ranges"].try_clone().unwrap();
        Vec::<(u64, u64)>::try_from(ranges).unwrap()[0].0
    };
    assert_eq!(lowest(), 24_000_000);
    station.ctl("set sample-rate=2.5M").ok();
    assert_eq!(lowest(), 26_410_000);
    station.ctl("set converter-offset=-1G").ok();
    assert_eq!(lowest(), 1_026_410_000);
}

#[test]
fn settings_that_were_read_can_be_written_back_together_at_once_or_later() {
    let r2 = [
        "ppm=0",
        "sensitivity-gain=17 lna-agc=on",
        "lna-gain=3 packing=off",
        "linearity-gain=0 bands=none",
        "gain=auto",
        "converter-offset=120M frequency=7M gain=3",
    ];
    for (model, changes) in [("r2", &r2[..]), ("hf", &["ppm=0", "agc=off attenuation=12 sample-rate=192k"])] {
        let station = Station::simulating(&[&format!("{model},serial=A1")]);
        let app = App::on(&station);
        let write_back = |saved: &Dictionary| {
            app.call::<()>(A1, "org.airspyd.Device1.Configure", saved).unwrap();
            assert_eq!(&read_all(&app), saved);
        };
        let mut snapshots = Vec::new();
        for change in changes {
            station.ctl(&format!("set {change}")).ok();
            snapshots.push(read_all(&app));
            write_back(snapshots.last().unwrap());
        }
        snapshots.iter().for_each(write_back);
    }
}

#[test]
fn an_unused_preset_is_left_alone_and_gains_that_disagree_still_conflict() {
    let station = one_r2("");
    let app = App::on(&station);
    let before = read_all(&app);
    for property in ["LinearityGain", "SensitivityGain"] {
        let arguments = ("org.airspyd.R2Mini1", property, Variant::from(-1));
        app.call::<()>(A1, "org.freedesktop.DBus.Properties.Set", &arguments).unwrap();
    }
    station.ctl("set linearity-gain=12 sensitivity-gain=-1 lna-gain=9 vga-gain=10").ok();
    assert_eq!(read_all(&app), before);
    station.ctl("set linearity-gain=12 lna-gain=8").fails(1, &["conflicts"]);
    station.ctl("set linearity-gain=12 sensitivity-gain=12").fails(1, &["conflicts"]);
    station.ctl("set lna-gain=-1").fails(1, &["0 to 14"]);
}
