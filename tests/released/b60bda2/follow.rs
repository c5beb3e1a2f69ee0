//! Follows a list of frequencies as a trunking decoder follows its grants: each opens a channel that
//! starts a little in the past, on whichever receiver the pool finds, and closes it when the call ends.
//!
//! `follow 851.0125M 851.3M 852.6M`

use std::{env, error::Error, time::Duration};

use airspyd::{
    Frequency, StreamRequest,
    client::{self, Client, Event},
};
use tokio::{task::JoinSet, time::sleep};

const BETWEEN_GRANTS: Duration = Duration::from_millis(200);
const CALL: Duration = Duration::from_millis(500);
/// About what it takes to decode a grant, and so what a call would lose of its first words.
const REWIND: Duration = Duration::from_millis(150);

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn Error>> {
    let grants: Vec<Frequency> = env::args().skip(1).map(|text| text.parse()).collect::<Result<_, _>>()?;
    if grants.is_empty() {
        return Err("give some frequencies, such as 851.0125M".into());
    }
    let client = Client::connect().await?;
    let mut calls = JoinSet::new();
    for frequency in grants {
        let client = client.clone();
        calls.spawn(async move {
            match listen(&client, frequency).await {
                Ok(dbfs) => println!("{frequency}: {dbfs:.0} dBFS"),
                Err(error) => println!("{frequency}: {error}"),
            }
        });
        sleep(BETWEEN_GRANTS).await;
    }
    calls.join_all().await;
    Ok(())
}

/// Returns the call's mean power. A decoder would demodulate here.
async fn listen(client: &Client, frequency: Frequency) -> Result<f32, client::Error> {
    let request =
        StreamRequest::new().channel(frequency).bandwidth(Frequency::from_hz(12_500)).rewind(REWIND);
    let mut stream = client.open(&request).await?;
    let (mut energy, mut count) = (0.0, 0);
    while stream.sample_rate().is_none_or(|rate| count < rate.samples_in(CALL)) {
        match stream.read().await? {
            Event::Samples(block) => {
                energy += block.cf32().unwrap_or_default().iter().map(|z| z.norm_sqr()).sum::<f32>();
                count += block.sample_count() as u64;
            }
            Event::Gap(gap) => eprintln!("{frequency}: {} samples are missing: {}", gap.samples, gap.cause),
            _ => {}
        }
    }
    Ok(10.0 * (energy / count as f32).log10())
}
