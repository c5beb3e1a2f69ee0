//! `airspyctl serve`: the station on the network, as an ordinary client of the daemon.
//!
//! `radio` speaks rtl_tcp and SpyServer's protocol, with a virtual tuner for each client. `web` serves
//! the page and the metrics.

mod address;
mod radio;
mod web;

use std::{net::TcpListener, path::PathBuf, thread};

use airspyd_client::{Client, Options, blocking};
use airspyd_model::Bus;
use airspyd_report::terminal;
use anyhow::Context as _;
use tracing::level_filters::LevelFilter;

use self::{
    address::{Address, RadioAddress},
    radio::{Protocol, RadioServer},
};

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("listeners").required(true).multiple(true))]
#[command(
    after_help = "ADDRESS is HOST:PORT, or a port alone, which means 127.0.0.1. Without --token-file or \
    --control-radio, nothing from the network changes a receiver."
)]
pub struct Arguments {
    /// Serve the rtl_tcp protocol here; usually port 1234
    #[arg(long, value_name = "[DEV=]ADDRESS", group = "listeners")]
    rtl_tcp: Vec<RadioAddress>,

    /// Serve SpyServer's protocol here; usually port 5555
    #[arg(long, value_name = "[DEV=]ADDRESS", group = "listeners")]
    spyserver: Vec<RadioAddress>,

    /// Serve the page and /metrics here
    #[arg(long, value_name = "ADDRESS", group = "listeners")]
    http: Option<Address>,

    /// A name under which the page is reached, such as a reverse proxy's; may be given several times
    #[arg(long, value_name = "NAME", requires = "http")]
    http_host: Vec<String>,

    /// A file with the token that lets a visitor of the page change settings
    #[arg(long, value_name = "FILE", requires = "http")]
    token_file: Option<PathBuf>,

    /// Let rtl_tcp and SpyServer clients tune a free receiver and set its gain
    #[arg(long)]
    control_radio: bool,
}

/// Returns only if it fails.
pub fn run(bus: &Bus, arguments: &Arguments) -> anyhow::Result<()> {
    // Everything that can fail comes before the first line that says that it serves.
    let token = arguments.token_file.as_deref().map(web::Token::read).transpose()?;
    let rtl_tcp = arguments.rtl_tcp.iter().map(|address| (Protocol::RtlTcp, address));
    let spyserver = arguments.spyserver.iter().map(|address| (Protocol::SpyServer, address));
    let mut radio_listeners = Vec::new();
    for (protocol, RadioAddress { device, address }) in rtl_tcp.chain(spyserver) {
        radio_listeners.push((protocol, device, address.listen(protocol.name())?));
    }
    let http = arguments.http.as_ref().map(|address| address.listen("HTTP")).transpose()?;

    // If the daemon is down, the page is there to say so.
    let options = Options::new(bus.clone()).even_without_daemon();
    let (client, absence) = match blocking::Client::connect_with(Options::new(bus.clone())) {
        Ok(client) => (client, None),
        Err(error) => (blocking::Client::connect_with(options.clone())?, Some(error)),
    };
    let mut servers = Vec::new();
    for (protocol, device, listener) in radio_listeners {
        if let Some(name) = device.as_ref().filter(|_| absence.is_none()) {
            client.device(name)?;
        }
        let may_control = arguments.control_radio;
        let server = RadioServer { client: client.clone(), protocol, receiver: None, may_control };
        servers.push((server, device.clone(), listener));
    }
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    // A connection of its own, so that the page cannot override a lock that a radio client holds.
    let web = match (http, &arguments.http) {
        (Some(listener), Some(address)) => {
            let hosts = arguments.http_host.iter().cloned().chain([address.host.clone()]).collect();
            let client = runtime.block_on(Client::connect_with(options))?;
            Some((web::Access::new(hosts, token), client, listener))
        }
        _ => None,
    };
    airspyd_log::start(LevelFilter::INFO, |entry| terminal::note(&entry.text))
        .context("cannot start a thread")?;

    if let Some(error) = absence {
        tracing::warn!("waiting: {error}");
    }
    for (server, device, listener) in servers {
        let may = if arguments.control_radio { "listen, and retune a free receiver" } else { "listen" };
        let warning = format!("{} has no login, so whoever reaches it may {may}", server.protocol.name());
        announce(server.protocol.name(), &listener, &warning)?;
        let thread = thread::Builder::new().name("accept".to_owned());
        thread.spawn(move || server.run(device.as_deref(), &listener)).context("cannot start a thread")?;
    }
    let Some((access, client, listener)) = web else {
        loop {
            thread::park();
        }
    };
    let warning =
        "whoever reaches it sees the station, and a token travels in the clear; for TLS use a reverse proxy";
    announce("HTTP", &listener, warning)?;
    runtime.block_on(web::serve(client, bus.clone(), access, listener))
}

fn announce(protocol: &str, listener: &TcpListener, warning: &str) -> anyhow::Result<()> {
    let address = listener.local_addr()?;
    tracing::info!("serving {protocol} on {address}");
    if !address.ip().to_canonical().is_loopback() {
        tracing::warn!("warning: {address} is beyond loopback: {warning}");
    }
    Ok(())
}
