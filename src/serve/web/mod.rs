//! The page and the metrics, over HTTP.
//!
//! The page asks for what it shows, a few times a second, so nothing is queued for a visitor and
//! nothing is measured without one. [`Overview`] gets the answers and shares them among visitors, and
//! [`access`] decides who may ask.

mod access;
mod beacon_history;
mod cache;
mod events;
mod metrics;
mod mirror;
mod overview;
mod routes;
mod spectra;

use std::{net, sync::Arc, time::Duration};

pub use access::{Access, Token};
use airspyd_client::Client;
use airspyd_model::Bus;
use axum::Extension;
use hyper::server::conn::http1;
use hyper_util::{
    rt::{TokioIo, TokioTimer},
    service::TowerToHyperService,
};
use tokio::{
    net::TcpListener,
    sync::Semaphore,
    time::{sleep, timeout},
};

use self::{access::LocalAddress, overview::Overview};

/// A browser opens up to six.
const MOST_CONNECTIONS: usize = 256;
/// Also how long an idle connection is kept.
const HEADER_TIMEOUT: Duration = Duration::from_secs(10);
/// Ends connections that never read their answer. The page and Prometheus just connect again.
const CONNECTION_LIFETIME: Duration = Duration::from_secs(300);
const CLOSING_TIME: Duration = Duration::from_secs(20);
const ACCEPT_RETRY: Duration = Duration::from_millis(100);

pub async fn serve(
    client: Client,
    bus: Bus,
    access: Access,
    listener: net::TcpListener,
) -> anyhow::Result<()> {
    listener.set_nonblocking(true)?;
    let listener = TcpListener::from_std(listener)?;
    let overview = Overview::start(client, bus);
    let router = routes::router(overview, Arc::new(access));
    let places = Arc::new(Semaphore::new(MOST_CONNECTIONS));
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new()).header_read_timeout(HEADER_TIMEOUT).max_buf_size(routes::LONGEST_HEADER);
    loop {
        let place = places.clone().acquire_owned().await?;
        let accepted = listener.accept().await.and_then(|(socket, _)| Ok((socket.local_addr()?, socket)));
        let Ok((local, socket)) = accepted else {
            sleep(ACCEPT_RETRY).await;
            continue;
        };
        let service = TowerToHyperService::new(router.clone().layer(Extension(LocalAddress(local.ip()))));
        let mut connection = Box::pin(http.serve_connection(TokioIo::new(socket), service));
        tokio::spawn(async move {
            if timeout(CONNECTION_LIFETIME, &mut connection).await.is_err() {
                connection.as_mut().graceful_shutdown();
                let _ = timeout(CLOSING_TIME, connection).await;
            }
            drop(place);
        });
    }
}
