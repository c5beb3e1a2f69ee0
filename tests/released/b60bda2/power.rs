//! Prints the power in the band of the only receiver, block by block, through any replug.

use airspyd::{
    StreamRequest,
    client::{Error, Event, blocking::Client},
};

fn main() -> Result<(), Error> {
    let mut stream = Client::connect()?.open(&StreamRequest::new())?;
    loop {
        match stream.read()? {
            Event::Samples(block) => {
                let samples = block.cf32().unwrap_or_default();
                let power = samples.iter().map(|z| z.norm_sqr()).sum::<f32>() / samples.len() as f32;
                println!("{}: {:.1} dBFS", block.frequency(), 10.0 * power.log10());
            }
            Event::Gap(gap) => eprintln!("{} samples are missing: {}", gap.samples, gap.cause),
            Event::Paused(cause) => eprintln!("waiting: {cause}"),
            _ => {}
        }
    }
}
