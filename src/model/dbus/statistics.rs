//! The replies to `GetStatistics`, `GetChannelStatistics` and `GetBeacons`.

use zbus::{OwnedObjectPath, Variant};

use super::{Dictionary, Received, device_at, device_path, entry, variants::dictionary};
use crate::{Beacon, BeaconStatus, ChannelStatistics, Frequency, GapCause, Reception, Statistics, printable};

fn gaps_key(cause: GapCause) -> String {
    format!("gaps-{}", cause.name())
}

impl Statistics {
    #[doc(hidden)]
    pub fn to_dictionary(&self) -> Dictionary {
        let mut entries = dictionary([
            ("measured-rate", self.measured_rate.map(Variant::from)),
            ("shortfall", Some(self.shortfall.into())),
            ("level-dbfs", self.level_dbfs.map(Variant::from)),
            ("clipping", Some(self.clipping.into())),
            ("clipped-samples", Some(self.clipped_samples.into())),
            ("samples", Some(self.samples.into())),
            ("lost-samples", Some(self.lost_samples.into())),
            ("lost-seconds", Some(self.lost_time.as_secs_f64().into())),
            ("channel-load", Some(self.channel_load.into())),
            ("paused-channels", Some(self.paused_channels.into())),
            ("replugs", Some(self.replugs.into())),
            ("beacon-ppm", self.beacon_ppm.map(Variant::from)),
            ("beacon-frequency", self.beacon_frequency.map(|frequency| frequency.hz().into())),
        ]);
        entries.extend(self.gaps.iter().map(|(&cause, &count)| (gaps_key(cause), count.into())));
        entries
    }

    #[doc(hidden)]
    pub fn from_dictionary(entries: &Received) -> Self {
        let gaps =
            GapCause::KNOWN.into_iter().filter_map(|cause| Some((cause, entry(entries, &gaps_key(cause))?)));
        Self {
            measured_rate: entry(entries, "measured-rate"),
            shortfall: entry(entries, "shortfall").unwrap_or_default(),
            level_dbfs: entry(entries, "level-dbfs"),
            clipping: entry(entries, "clipping").unwrap_or_default(),
            clipped_samples: entry(entries, "clipped-samples").unwrap_or_default(),
            samples: entry(entries, "samples").unwrap_or_default(),
            lost_samples: entry(entries, "lost-samples").unwrap_or_default(),
            lost_time: entry(entries, "lost-seconds")
                .and_then(|seconds| std::time::Duration::try_from_secs_f64(seconds).ok())
                .unwrap_or_default(),
            gaps: gaps.collect(),
            channel_load: entry(entries, "channel-load").unwrap_or_default(),
            paused_channels: entry(entries, "paused-channels").unwrap_or_default(),
            replugs: entry(entries, "replugs").unwrap_or_default(),
            beacon_ppm: entry(entries, "beacon-ppm"),
            beacon_frequency: entry(entries, "beacon-frequency").map(Frequency::from_hz),
        }
    }
}

#[doc(hidden)]
impl ChannelStatistics {
    pub fn to_dictionary(&self) -> Dictionary {
        dictionary([
            ("level-dbfs", self.level_dbfs.map(Variant::from)),
            ("noise-dbfs", self.noise_dbfs.map(Variant::from)),
            ("snr-db", self.snr_db.map(Variant::from)),
            ("offset-hz", self.offset_hz.map(Variant::from)),
            ("gaps", Some(self.gaps.into())),
            ("lost-samples", Some(self.lost_samples.into())),
        ])
    }

    pub fn from_dictionary(entries: &Received) -> Self {
        Self {
            level_dbfs: entry(entries, "level-dbfs"),
            noise_dbfs: entry(entries, "noise-dbfs"),
            snr_db: entry(entries, "snr-db"),
            offset_hz: entry(entries, "offset-hz"),
            gaps: entry(entries, "gaps").unwrap_or_default(),
            lost_samples: entry(entries, "lost-samples").unwrap_or_default(),
        }
    }
}

#[doc(hidden)]
impl BeaconStatus {
    pub fn to_dictionary(&self) -> Dictionary {
        let Self { beacon, heard, lost, best } = self;
        dictionary([
            ("frequencies", Some(Vec::from_iter(beacon.frequencies.iter().map(|one| one.hz())).into())),
            ("bandwidth", Some((beacon.bandwidth.hz() as u32).into())),
            ("min-snr", Some(beacon.min_snr_db.into())),
            ("heard", Some((*heard).into())),
            ("lost", Some((*lost).into())),
            ("device", best.map(|best| device_path(best.device).into())),
            ("frequency", best.map(|best| best.frequency.hz().into())),
            ("snr-db", best.map(|best| best.snr_db.into())),
            ("offset-hz", best.and_then(|best| best.offset_hz).map(Variant::from)),
        ])
    }

    pub fn from_dictionary(name: &str, entries: &Received) -> Option<Self> {
        let best = || {
            Some(Reception {
                device: device_at(&entry::<OwnedObjectPath>(entries, "device")?)?,
                frequency: Frequency::from_hz(entry(entries, "frequency")?),
                snr_db: entry(entries, "snr-db")?,
                offset_hz: entry(entries, "offset-hz"),
            })
        };
        let beacon = Beacon {
            name: printable(name),
            frequencies: entry::<Vec<u64>>(entries, "frequencies")?
                .into_iter()
                .map(Frequency::from_hz)
                .collect(),
            bandwidth: Frequency::from_hz(entry::<u32>(entries, "bandwidth")?.into()),
            min_snr_db: entry(entries, "min-snr")?,
        };
        Some(Self { beacon, heard: entry(entries, "heard")?, lost: entry(entries, "lost")?, best: best() })
    }
}
