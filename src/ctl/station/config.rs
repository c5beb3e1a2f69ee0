//! `airspyctl station config`: the daemon's configuration for a site.
//!
//! Each [`Receiver`] keeps what its owner has chosen, and gets what an old source had. Then some get homes, and one
//! that is left becomes the standby.

use std::collections::BTreeMap;

use airspyd_client::{Device, administration};
use airspyd_model::{Band, Beacon, ChannelParams, Choices, Family, Key, SampleRate, Serial, State, Value};
use airspyd_report::{doctor::counted, json, terminal};
use anyhow::{Result, bail, ensure};

use super::{
    Channel, describe,
    gather::Gathered,
    homes::{self, Home, Offer},
    input::OldSource,
    trunk_recorder,
};
use crate::{
    Context,
    config::{beacon_section, device_section},
};

const PREAMBLE: &str =
    "# Made by `airspyctl station config`. Save it as /etc/airspyd.toml and run `systemctl reload airspyd`.";
const BEACON: &str = "control";
const MOST_BEACON_FREQUENCIES: usize = 32;

struct Receiver {
    serial: Serial,
    alias: String,
    family: Family,
    /// Whether it can be given a part in the station.
    is_there: bool,
    /// Empty until the daemon has opened it, which it cannot while the old station runs.
    rates: Vec<SampleRate>,
    settings: Choices,
    was_source: bool,
    locked: bool,
    ignore: bool,
}

impl Receiver {
    fn new(serial: Serial, family: Family, is_there: bool) -> Self {
        let (alias, rates, settings, was_source, locked, ignore) = Default::default();
        Self { serial, alias, family, is_there, rates, settings, was_source, locked, ignore }
    }

    fn of(device: &Device, configuration: administration::Configuration) -> Result<Self> {
        let is_there = !matches!(device.state, State::Absent | State::Released) && !configuration.ignore;
        let mut settings = Choices::default();
        for (key, value) in &configuration.chosen {
            settings.add(*key, value)?;
        }
        Ok(Self {
            alias: device.alias.clone(),
            rates: device.sample_rates.clone(),
            settings,
            locked: configuration.locked,
            ignore: configuration.ignore,
            ..Self::new(device.serial, device.expected_family, is_there)
        })
    }

    fn name(&self) -> String {
        self.serial.after_alias(&self.alias)
    }

    fn chosen_rate(&self) -> Option<SampleRate> {
        SampleRate::new(self.settings.integer(Key::SampleRate)?.try_into().ok()?)
    }

    fn listed_rates(&self, likely: Option<SampleRate>) -> Vec<SampleRate> {
        let assumed = self.family.facts().likely_board(likely).listed_rates;
        if self.rates.is_empty() {
            assumed.iter().map(|&rate| SampleRate::literal(rate)).collect()
        } else {
            self.rates.clone()
        }
    }

    /// A rate that its owner chose is kept if it will do.
    fn offer(&self) -> Offer {
        let ranges = self.settings.converter_offset().to_antenna(self.family.facts().rated_ranges);
        let within =
            |band: &Band| Vec::from_iter(ranges.iter().filter_map(|range| range.intersection(*band)));
        let bands = match self.settings.get(Key::Bands) {
            Some(Value::Bands(bands)) => bands.iter().flat_map(within).collect(),
            _ => ranges,
        };
        let rates = self.chosen_rate().into_iter().chain(self.listed_rates(self.chosen_rate()));
        Offer { family: self.family, rates: rates.collect(), bands }
    }

    fn present_home(&self) -> Option<Home> {
        Some(Home { centre: self.settings.frequency()?, rate: self.offer().rates[0] })
    }

    fn take_over(&mut self, source: &OldSource) {
        self.settings = self.settings.overlaid(&source.settings);
        if let Some(centre) = source.centre.filter(|_| self.is_there) {
            let rate = source.rate.filter(|rate| self.listed_rates(source.rate).contains(rate));
            self.settings = self.settings.overlaid(&Choices::tuning(centre, rate)).without(Key::Standby);
        }
        self.was_source = true;
    }
}

pub fn print(context: &Context, Gathered { site, old_station, .. }: &Gathered) -> Result<()> {
    let (mut receivers, mut beacons) = match ask_daemon(context) {
        Ok(known) => known,
        Err(error) if old_station.sources.iter().any(|source| source.serial.is_some()) => {
            terminal::note(format_args!("Only the old sources' receivers are configured: {error}"));
            Default::default()
        }
        Err(error) => return Err(error),
    };
    old_station.remarks.iter().for_each(terminal::note);
    carry_over(&old_station.sources, &mut receivers);
    ensure!(
        receivers.iter().any(|one| one.is_there),
        "no receiver is there; plug one in, and see `airspyctl list`"
    );

    let sources = trunk_recorder::sources(site);
    let channels = Vec::from_iter(sources.iter().map(Channel::params));
    receivers.sort_by_cached_key(|receiver| preference(receiver, &channels));
    let offers = Vec::from_iter(receivers.iter().filter(|one| one.is_there).map(Receiver::offer));
    let homes = choose_homes(&receivers, &offers, &channels, site.has_voice());
    let covered_by = |index: usize| {
        Vec::from_iter(channels.iter().copied().filter(|&one| offers[index].covers(homes[&index], one)))
    };
    let groups = BTreeMap::from_iter(homes.keys().map(|&index| (index, covered_by(index))));
    let left = Vec::from_iter(
        sources.iter().filter(|source| !groups.values().flatten().any(|&one| one == source.params())),
    );
    if !left.is_empty() {
        bail!(
            "the site cannot be covered with {}: {} would be left out; add a receiver, or give fewer frequencies",
            counted(offers.len() as u64, "receiver"),
            describe(left)
        );
    }

    for (&index, &home) in &homes {
        // Where the calls may come anywhere, the pool must stay free to follow them.
        give_home(&mut receivers, index, home, site.has_voice());
        if !site.control.iter().any(|&one| offers[index].covers(home, super::op25::channel(one).params())) {
            terminal::note(format_args!(
                "{} covers no control channel. Give it a beacon, or nothing will notice if its antenna fails.",
                receivers[index].name()
            ));
        }
    }
    choose_standby(&mut receivers, &offers, &groups)?;
    if !site.control.is_empty() {
        beacons.retain(|beacon| beacon.name != BEACON);
        beacons.insert(
            0,
            Beacon::new(BEACON, site.control.iter().copied().take(MOST_BEACON_FREQUENCIES).collect()),
        );
    }

    receivers.sort_by_key(|one| (one.settings.frequency().is_none(), one.settings.frequency(), one.serial));
    let section = |Receiver { serial, alias, settings, locked, ignore, .. }: &Receiver| {
        device_section(alias, *serial, settings.iter(), *locked, *ignore)
    };
    let sections = receivers.iter().map(section).chain(beacons.iter().map(beacon_section));
    let text = Vec::from_iter([PREAMBLE.to_owned()].into_iter().chain(sections)).join("\n\n");
    if context.json {
        json::print(toml::from_str::<serde_json::Value>(&text)?)
    } else {
        Ok(terminal::print(text)?)
    }
}

fn ask_daemon(context: &Context) -> Result<(Vec<Receiver>, Vec<Beacon>)> {
    let (client, mut receivers) = (context.connect()?, Vec::new());
    for device in client.devices()?.iter().filter(|device| device.configured || device.state != State::Absent)
    {
        receivers.push(Receiver::of(device, administration::configuration(&client, device.serial)?)?);
    }
    Ok((receivers, client.beacons()?.into_iter().map(|status| status.beacon).collect()))
}

/// Gives each old source's settings to the receiver that it was.
fn carry_over(sources: &[OldSource], receivers: &mut Vec<Receiver>) {
    // The file may be meant for a machine on which the receivers are yet to be plugged in.
    let are_all_away = !receivers.iter().any(|receiver| receiver.is_there);
    for (source, serial) in sources.iter().filter_map(|source| Some((source, source.serial?))) {
        let index = receivers.iter().position(|receiver| receiver.serial == serial).unwrap_or_else(|| {
            receivers.push(Receiver::new(serial, source.family, false));
            receivers.len() - 1
        });
        let receiver = &mut receivers[index];
        receiver.is_there |= are_all_away && !receiver.ignore;
        if !receiver.is_there {
            terminal::note(format_args!(
                "{serial}, of source {}, is not there. It gets its settings, but no home.",
                source.number
            ));
        }
        receiver.take_over(source);
    }
    for source in sources.iter().filter(|source| source.serial.is_none()) {
        let is_free = |one: &&mut Receiver| one.is_there && !one.was_source && one.family == source.family;
        let mut free = Vec::from_iter(receivers.iter_mut().filter(is_free));
        let has_rate =
            |one: &Receiver| source.rate.is_none_or(|rate| one.listed_rates(Some(rate)).contains(&rate));
        free.sort_by_key(|one| !has_rate(one));
        let (number, is_guess) = (source.number, free.len() > 1);
        let Some(receiver) = free.into_iter().next() else {
            terminal::note(format_args!(
                "No receiver is left for source {number}, so its settings are not carried over."
            ));
            continue;
        };
        receiver.take_over(source);
        if is_guess {
            terminal::note(format_args!(
                "Source {number} names no serial, and is taken to be {}. If it was another receiver, exchange the \
                 serials; `airspyctl calibrate` checks a ppm.",
                receiver.name()
            ));
        }
    }
}

/// The least goes first: receivers that serve the site already, from its lower end up, and then those with no other job.
fn preference(receiver: &Receiver, channels: &[ChannelParams]) -> impl Ord + use<> {
    let (home, offer) = (receiver.present_home(), receiver.offer());
    let serves_site = home.is_some_and(|home| channels.iter().any(|&channel| offer.covers(home, channel)));
    let has_other_job = home.is_some() && !serves_site;
    let is_standby = receiver.settings.is_on(Key::Standby);
    (
        !receiver.is_there,
        !serves_site,
        !receiver.was_source,
        has_other_job,
        is_standby,
        home.map(|home| home.centre),
    )
}

/// The present homes stay if no others do better. So do all those of the old sources while no voice frequencies are
/// known, since those will have covered the calls.
fn choose_homes(
    receivers: &[Receiver],
    offers: &[Offer],
    channels: &[ChannelParams],
    knows_voice: bool,
) -> BTreeMap<usize, Home> {
    let is_kept_anyway = |index: usize| !knows_voice && receivers[index].was_source;
    let present = BTreeMap::from_iter(offers.iter().enumerate().filter_map(|(index, offer)| {
        let home = receivers[index].present_home()?;
        (is_kept_anyway(index) || channels.iter().any(|&channel| offer.covers(home, channel)))
            .then_some((index, home))
    }));
    let is_covered =
        |&channel: &ChannelParams| present.iter().any(|(&index, &home)| offers[index].covers(home, channel));
    let fewest = homes::fewest(offers, channels);
    let are_few = present.len() <= fewest.len() || present.keys().any(|&index| is_kept_anyway(index));
    if are_few && channels.iter().all(is_covered) { present } else { fewest }
}

fn give_home(receivers: &mut [Receiver], index: usize, Home { centre, rate }: Home, locks: bool) {
    name(receivers, index, "main");
    let receiver = &mut receivers[index];
    if let Some(chosen) = receiver.chosen_rate().filter(|&chosen| chosen != rate) {
        terminal::note(format_args!("{} needs {rate} for the site, where it had {chosen}.", receiver.name()));
    }
    if receiver.rates.is_empty() {
        terminal::note(format_args!(
            "{} has not been opened yet, so it is assumed to run at {rate}.",
            receiver.name()
        ));
    }
    let settings = receiver.settings.overlaid(&Choices::tuning(centre, Some(rate)));
    receiver.settings = settings.without(Key::Standby).without(Key::Drain);
    receiver.locked |= locks;
}

/// Takes the receiver that is left which could take over the most of the `groups` of channels whole.
fn choose_standby(
    receivers: &mut [Receiver],
    offers: &[Offer],
    groups: &BTreeMap<usize, Vec<ChannelParams>>,
) -> Result<()> {
    let fits = |index: usize| groups.values().filter(|group| offers[index].home_for(group).is_some()).count();
    let is_fit = |&index: &usize| {
        !groups.contains_key(&index) && groups.values().flatten().any(|&one| offers[index].allows(one))
    };
    let Some(index) = (0..offers.len()).filter(is_fit).min_by_key(|&index| std::cmp::Reverse(fits(index)))
    else {
        terminal::note("No receiver is left to be a standby.");
        return Ok(());
    };
    name(receivers, index, "spare");
    let family = receivers[index].family;
    let model = groups.keys().map(|&home| &receivers[home]).find(|home| home.family == family);
    let gains = model.map(|model| model.settings.gains()).unwrap_or_default();
    let has_bias = groups.keys().any(|&home| receivers[home].settings.is_on(Key::BiasTee));
    let standby = &mut receivers[index];
    let name = standby.name();
    if let Some(home) = standby.settings.frequency() {
        terminal::note(format_args!(
            "{name} is not needed on {home}, and becomes the standby. If that frequency was set by hand, take it \
             away with `airspyctl set {} frequency=default` before you reload.",
            standby.serial
        ));
    }
    if fits(index) < groups.len() {
        terminal::note(format_args!(
            "The standby {name} is too narrow to take over all of a receiver's channels."
        ));
    }
    if has_bias && !standby.settings.is_on(Key::BiasTee) {
        terminal::note(format_args!(
            "The standby {name} has its bias tee off. Add `bias-tee = true` if its antenna needs power too."
        ));
    }
    let settings = gains.overlaid(&standby.settings);
    // A rate that its owner chose would be its limit when it takes over.
    standby.settings = [Key::Frequency, Key::SampleRate, Key::Drain, Key::Standby]
        .into_iter()
        .fold(settings, Choices::without);
    Ok(standby.settings.add(Key::Standby, &true.into())?)
}

/// Gives a receiver an alias that no other has, unless it has one.
fn name(receivers: &mut [Receiver], index: usize, stem: &str) {
    let aliases = (1..).map(|number| if number == 1 { stem.to_owned() } else { format!("{stem}-{number}") });
    let mut free =
        aliases.filter(|alias| receivers.iter().all(|other| !other.alias.eq_ignore_ascii_case(alias)));
    if let Some(alias) = free.next().filter(|_| receivers[index].alias.is_empty()) {
        receivers[index].alias = alias;
    }
}
