//! SpyServer's protocol. A [`Client`] is told of one receiver, and gets IQ and spectra from it, each at a
//! centre of its own and at the receiver's rate halved a number of times, its *stage*.

mod protocol;
mod streams;

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use airspyd_client::{Device, Error, virtual_tuner::VirtualTuner};
use airspyd_model::{Band, CHANNEL_RATES, ChannelParams, Family, Frequency, Key, SampleRate, Value};
use anyhow::{Context as _, ensure};
use parking_lot::Mutex;

use self::{
    protocol::{COMMAND_HEADER, ClientSync, Command, CommandHeader, DeviceInfo, Message, Setting},
    streams::{Encoding, FftEncoder, IqEncoder},
};
use super::{Sender, Session};

const GREETING_TIMEOUT: Duration = Duration::from_secs(5);
const MOST_LINEARITY_GAIN: u32 = Key::HIGHEST_PRESET as u32;

/// One of the two streams, as the client has set it.
struct View {
    is_wanted: bool,
    centre: u32,
    /// None until the client sets one, which counts as 0.
    stage: Option<u32>,
    sender: Option<Sender>,
}

struct Client {
    session: Session,
    /// The receiver, as last seen.
    device: Device,
    /// The receivers that it may move to, as they were when it came.
    others: Vec<Device>,
    /// The rate of stage 0, which cannot change once the client has been told.
    full_rate: SampleRate,
    is_streaming: bool,
    gain: Option<u32>,
    iq: View,
    fft: View,
    encoding: Arc<Mutex<Encoding>>,
    /// It outlives a stop, since clients expect the sequence numbers to go on.
    iq_encoder: Arc<Mutex<IqEncoder>>,
    last_sync: Option<ClientSync>,
}

pub fn serve(mut session: Session) -> anyhow::Result<()> {
    let greeting = receive(&mut session, Some(Instant::now() + GREETING_TIMEOUT))?;
    ensure!(greeting == Command::Hello, "it did not begin with HELLO; is it on the right port?");
    let device =
        session.first_receiver().context("there is no receiver to tell it of; see `airspyctl doctor`")?;
    let mut client = Client::new(session, device);
    let outcome = client.obey_commands();
    client.session.close();
    outcome
}

fn receive(session: &mut Session, deadline: Option<Instant>) -> anyhow::Result<Command> {
    let mut header = [0; COMMAND_HEADER];
    session.receive(&mut header, deadline)?;
    let header = CommandHeader::parse(header)?;
    let mut body = vec![0; header.body_length];
    session.receive(&mut body, deadline)?;
    session.pace_commands()?;
    Ok(header.command(&body)?)
}

fn hertz(frequency: Frequency) -> u32 {
    frequency.hz().try_into().unwrap_or(u32::MAX)
}

impl Client {
    fn new(session: Session, device: Device) -> Self {
        let highest = device.sample_rates.iter().copied().max();
        let full_rate = highest.filter(|_| session.would_control(&device)).or(device.sample_rate);
        let view = |is_wanted| View { is_wanted, centre: hertz(device.frequency), stage: None, sender: None };
        Self {
            full_rate: full_rate.unwrap_or(device.expected_family.facts().usual_rate),
            iq: view(true),
            fft: view(false),
            others: session.other_receivers(device.serial),
            session,
            device,
            is_streaming: false,
            gain: None,
            encoding: Arc::default(),
            iq_encoder: Arc::default(),
            last_sync: None,
        }
    }

    fn obey_commands(&mut self) -> anyhow::Result<()> {
        self.session.output.send(&self.device_info().message())?;
        self.send_sync()?;
        loop {
            match receive(&mut self.session, None)? {
                Command::Set(setting) => self.apply(setting)?,
                Command::Ping => self.session.output.send(&Message::Pong.with_words(&[]))?,
                Command::Hello | Command::Other => {}
            }
        }
    }

    fn apply(&mut self, setting: Setting) -> anyhow::Result<()> {
        let last_stage = self.last_stage();
        match setting {
            Setting::Mode { iq, fft } => {
                // Which of the two controls the receiver depends on the mode.
                if fft != self.fft.is_wanted {
                    self.iq.sender = None;
                }
                (self.iq.is_wanted, self.fft.is_wanted) = (iq, fft);
            }
            Setting::Streaming(is_on) => self.is_streaming = is_on,
            Setting::Gain(index) => {
                self.gain = Some(index.min(MOST_LINEARITY_GAIN)).filter(|_| self.has_gain())
            }
            Setting::IqCentre(centre) => self.iq.centre = centre,
            Setting::FftCentre(centre) => self.fft.centre = centre,
            Setting::IqStage(stage) => self.iq.stage = Some(stage.min(last_stage)),
            Setting::FftStage(stage) => self.fft.stage = Some(stage.min(last_stage)),
            Setting::IqFormat(format) => return self.encode(|encoding| encoding.format = format),
            Setting::DigitalGain(gain) => return self.encode(|encoding| encoding.digital_gain_db = gain),
            Setting::FftOffsetDb(offset) => return self.encode(|encoding| encoding.fft_offset_db = offset),
            Setting::FftRangeDb(range) => return self.encode(|encoding| encoding.fft_range_db = range),
            Setting::FftBins(bins) => return self.encode(|encoding| encoding.fft_bins = bins),
        }
        self.update_senders()?;
        if matches!(setting, Setting::Gain(_)) {
            self.session.note_gain_change();
        }
        self.send_sync()
    }

    fn encode(&self, change: impl FnOnce(&mut Encoding)) -> anyhow::Result<()> {
        change(&mut self.encoding.lock());
        Ok(())
    }

    /// With both streams the receiver follows the spectrum, and the IQ is cut from within that.
    fn update_senders(&mut self) -> anyhow::Result<()> {
        // Scanners ask for both streams only because some servers send no spectrum alone. They set no IQ stage.
        let is_scanning = self.fft.is_wanted && self.iq.stage.is_none();
        let sends_iq = self.is_streaming && self.iq.is_wanted && !is_scanning;
        let sends_fft = self.is_streaming && self.fft.is_wanted;
        self.iq.sender.take_if(|_| !sends_iq);
        self.fft.sender.take_if(|_| !sends_fft);
        if sends_fft && let Some(tuner) = self.update_or_make_tuner(&self.fft, true)? {
            let (output, encoding) = (self.session.output.clone(), self.encoding.clone());
            let mut encoder = FftEncoder::default();
            self.fft.sender = Some(self.session.start_sender(tuner, move |block| {
                let encoding = *encoding.lock();
                encoder.encode(&block, encoding).map_or(Ok(()), |message| output.send(message))
            })?);
        }
        if sends_iq && let Some(tuner) = self.update_or_make_tuner(&self.iq, !self.fft.is_wanted)? {
            let (output, encoding) = (self.session.output.clone(), self.encoding.clone());
            let encoder = self.iq_encoder.clone();
            self.iq.sender = Some(self.session.start_sender(tuner, move |block| {
                let encoding = *encoding.lock();
                output.send(encoder.lock().encode(&block, encoding))
            })?);
        }
        Ok(())
    }

    /// Brings the view's tuner up to date. Returns a new one, if it has none.
    fn update_or_make_tuner(&self, view: &View, may_control: bool) -> Result<Option<VirtualTuner>, Error> {
        let (centre, rate) = (Frequency::from_hz(view.centre.into()), self.rate_at(view.stage.unwrap_or(0)));
        let update = |tuner: &VirtualTuner| {
            if tuner.rate() != rate {
                tuner.set_rate(rate)?;
            }
            if tuner.frequency() != Some(centre) {
                tuner.tune(centre)?;
            }
            let (key, gain) = (Key::LinearityGain, self.gain.map(|gain| Value::Integer(gain.into())));
            gain.filter(|gain| tuner.setting(key).as_ref() != Some(gain))
                .map_or(Ok(()), |gain| tuner.set(key, gain))
        };
        match &view.sender {
            Some(sender) => update(&sender.tuner).map(|()| None),
            None => {
                let tuner = self.session.tuner(Some(self.device.serial), may_control, rate)?;
                update(&tuner).map(|()| Some(tuner))
            }
        }
    }

    fn rate_at(&self, stage: u32) -> SampleRate {
        SampleRate::new(self.full_rate.get() >> stage).unwrap_or(self.full_rate)
    }

    fn last_stage(&self) -> u32 {
        (self.full_rate.get() / CHANNEL_RATES.start()).checked_ilog2().unwrap_or(0)
    }

    fn has_gain(&self) -> bool {
        self.session.server.may_control
            && self.device.expected_family.facts().stepped_gain == Some(Key::LinearityGain)
    }

    fn tuning_range(&self) -> [u32; 2] {
        match (self.device.frequency_ranges.first(), self.device.frequency_ranges.last()) {
            (Some(first), Some(last)) => [hertz(first.low), hertz(last.high)],
            _ => [0, 1_800_000_000],
        }
    }

    /// All that a guest can be served, at any stage, since clients check their centre before they set one.
    fn served_range(&self) -> [u32; 2] {
        let served = |device: &Device| {
            ChannelParams::served(device.frequency, device.sample_rate.unwrap_or(self.full_rate))
        };
        let span = self.others.iter().map(served).fold(served(&self.device), Band::hull);
        [span.low, span.high].map(hertz)
    }

    fn device_info(&self) -> DeviceInfo {
        let is_hf = self.device.expected_family == Family::HfPlus;
        DeviceInfo {
            device_type: if is_hf { 2 } else { 1 },
            serial: self.device.serial.get() as u32,
            rate: self.full_rate.get(),
            bandwidth: self.full_rate.get() / 5 * 4,
            last_stage: self.last_stage(),
            most_gain: if self.has_gain() { MOST_LINEARITY_GAIN } else { 0 },
            tuning_range: self.tuning_range(),
            adc_bits: self.device.expected_family.facts().sample_bits,
        }
    }

    /// Tells the client how things stand, unless it knows.
    fn send_sync(&mut self) -> anyhow::Result<()> {
        if let Some(device) = self.session.device(self.device.serial) {
            self.device = device;
        }
        let mut senders =
            [&self.iq, &self.fft].into_iter().filter_map(|view| view.sender.as_ref()).peekable();
        let can_control = match senders.peek() {
            Some(_) => senders.any(|sender| sender.tuner.controls_receiver()),
            None => self.session.would_control(&self.device),
        };
        let range = if can_control { self.tuning_range() } else { self.served_range() };
        // Never 0, on which spyserver_client gives up if it may not change the gain.
        let present_gain = match self.device.setting(Key::LinearityGain.name()) {
            Some(&Value::Integer(index)) => index.max(1) as u32,
            _ => 1,
        };
        let sync = ClientSync {
            can_control,
            gain: self.gain.filter(|_| can_control).unwrap_or(present_gain),
            device_centre: hertz(self.device.frequency),
            iq_centre: self.iq.centre,
            fft_centre: self.fft.centre,
            range,
        };
        if self.last_sync.replace(sync).is_none_or(|last| sync.is_news_after(&last)) {
            self.session.output.send(&sync.message())?;
        }
        Ok(())
    }
}
