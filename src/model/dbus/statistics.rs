//! [`Statistics`] as the reply to `GetStatistics`.

use zbus::Variant;

use super::{Dictionary, Received, entry, variants::dictionary};
use crate::{GapCause, Statistics};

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
            ("channel-load", Some(self.channel_load.into())),
            ("paused-channels", Some(self.paused_channels.into())),
            ("replugs", Some(self.replugs.into())),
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
            gaps: gaps.collect(),
            channel_load: entry(entries, "channel-load").unwrap_or_default(),
            paused_channels: entry(entries, "paused-channels").unwrap_or_default(),
            replugs: entry(entries, "replugs").unwrap_or_default(),
        }
    }
}
