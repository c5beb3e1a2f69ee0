//! Who may ask. [`Access`] keeps other web sites from using a visitor's browser to reach the page, and
//! holds the [`Token`] that a change of settings needs.

use std::{fs::File, io::Read, net::IpAddr, path::Path};

use airspyd_report::terminal;
use anyhow::{Context as _, ensure};
use axum::http::{
    HeaderMap, Uri,
    header::{AUTHORIZATION, HOST, ORIGIN},
    uri::Authority,
};
use subtle::ConstantTimeEq;

const LONGEST_TOKEN: usize = 1024;
/// Shorter ones could be guessed.
const SAFE_TOKEN: usize = 16;
const MAKE_ONE: &str = "make one with `head -c 24 /dev/urandom | base64`";

/// It has no `Debug` or `Display`, so that it cannot be logged.
pub struct Token(Vec<u8>);

impl Token {
    pub fn read(path: &Path) -> anyhow::Result<Self> {
        let mut bytes = Vec::new();
        let read =
            File::open(path).and_then(|file| file.take(2 * LONGEST_TOKEN as u64).read_to_end(&mut bytes));
        read.with_context(|| format!("cannot read the token in {path:?}"))?;
        let token = bytes.trim_ascii();
        ensure!(
            (1..=LONGEST_TOKEN).contains(&token.len())
                && token.iter().all(|byte| matches!(byte, b' '..=b'~')),
            "{path:?} must hold a token: one line of up to {LONGEST_TOKEN} printable ASCII characters; {MAKE_ONE}"
        );
        if token.len() < SAFE_TOKEN {
            terminal::note(format_args!(
                "warning: the token in {path:?} is short enough to guess; {MAKE_ONE}"
            ));
        }
        Ok(Self(token.to_vec()))
    }
}

/// The address at which a connection reached this machine.
#[derive(Clone, Copy)]
pub struct LocalAddress(pub IpAddr);

pub struct Access {
    hosts: Vec<String>,
    token: Option<Token>,
}

impl Access {
    /// The page is served under `hosts`, besides `localhost` and its own address. Their ports are ignored.
    pub fn new(hosts: Vec<String>, token: Option<Token>) -> Self {
        let without_port =
            |host: String| host.parse::<Authority>().map_or(host, |parsed| parsed.host().to_owned());
        Self { hosts: hosts.into_iter().map(without_port).collect(), token }
    }

    pub fn has_token(&self) -> bool {
        self.token.is_some()
    }

    /// Refuses a foreign `Host`, which is how DNS rebinding shows, and a request from another site's page.
    pub fn check_site(
        &self,
        headers: &HeaderMap,
        LocalAddress(local): LocalAddress,
    ) -> Result<(), &'static str> {
        let is_named = |host: &str| self.hosts.iter().any(|own| own.eq_ignore_ascii_case(host));
        let address = |host: &str| host.trim_matches(['[', ']']).parse::<IpAddr>().ok();
        let is_own = |host: &str| match address(host) {
            Some(address) if address.is_loopback() || address == local.to_canonical() => true,
            _ => host.eq_ignore_ascii_case("localhost") || is_named(host),
        };
        let host = headers.get(HOST).and_then(|host| Authority::try_from(host.as_bytes()).ok());
        let Some(host) = host.filter(|host| is_own(host.host())) else {
            return Err("this Host is not the station's; if it is a name of yours, give it with --http-host");
        };
        // A reverse proxy may have replaced the Host, so a name of ours will do too.
        let is_same_site = |origin: &Authority| {
            *origin == host
                || (is_named(origin.host())
                    && address(origin.host()).is_none()
                    && origin.host() != "localhost")
        };
        match headers.get(ORIGIN).map(|origin| Uri::try_from(origin.as_bytes())) {
            None => Ok(()),
            Some(Ok(origin)) if origin.authority().is_some_and(is_same_site) => Ok(()),
            Some(_) => {
                Err("this Origin is not the station's; if it is a name of yours, give it with --http-host")
            }
        }
    }

    pub fn has_right_token(&self, headers: &HeaderMap) -> bool {
        let given = headers.get(AUTHORIZATION).and_then(|value| value.as_bytes().strip_prefix(b"Bearer "));
        self.token.as_ref().zip(given).is_some_and(|(Token(token), given)| token.ct_eq(given).into())
    }
}
