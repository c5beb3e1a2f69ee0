//! The metrics, and what the page asks of the server.

use std::fs;

use rustix::process::Signal;
use serde_json::{Value as Json, json};

use crate::{
    attic,
    clients::Server,
    support::{Process, Run, Station, eventually, hz, need, site},
};

const TOKEN: &str = "correct horse battery staple";
const SETTINGS: &str = "POST /api/receivers/A1/settings";

fn json(server: &Server, path: &str) -> Json {
    let answer = server.get(path);
    assert_eq!(answer.status, 200, "{}", answer.body);
    serde_json::from_str(&answer.body).unwrap()
}

/// Each sample as `[name, labels, value]`, read by the parser of Prometheus's Python library.
fn scrape(station: &Station, server: &Server) -> Vec<Json> {
    const PARSE: &str = "import json, prometheus_client.parser as parser\n\
        families = list(parser.text_string_to_metric_families(open('metrics').read()))\n\
        assert all(family.type != 'unknown' and family.documentation for family in families)\n\
        print(json.dumps([sample[:3] for family in families for sample in family.samples]))";
    need(&["python3-prometheus-client"]);
    fs::write(station.path("metrics"), server.get("/metrics").body).unwrap();
    serde_json::from_str(&station.command("/usr/bin/python3").args(["-c", PARSE]).ok()).unwrap()
}

#[test]
fn the_metrics_have_every_statistic_keep_an_alias_as_text_and_say_when_the_daemon_is_down() {
    let alias = r#"<b>"roof"} 1 \x"#;
    let file = format!(
        "[device.'{alias}']\nserial = \"A1\"\nfrequency = \"100M\"\nsample-rate = \"2.5M\"\nkeep-running = true\n\
         [beacon.pilot]\nfrequency = \"100.2M\""
    );
    let mut station = Station::prepare(&["r2,serial=A1,tone=100.2M"]).configured(&file).started();
    let server = Server::start(&station, "--http 0");
    let request = airspyd::StreamRequest::new().device("A1").channel(hz("200M")).wait(true);
    let _deaf = station.client().open(&request).unwrap();
    eventually("the rate is measured", || {
        let body = server.get("/metrics").body;
        body.contains("measured_rate") && body.contains("beacon_ppm")
    });
    let samples = scrape(&station, &server);
    let value = |name: &str, state: &str| {
        let is_it =
            |it: &&Json| it[0] == format!("airspyd_{name}") && (state.is_empty() || it[1]["state"] == state);
        let sample = samples.iter().find(is_it).unwrap_or_else(|| panic!("no {name} in {samples:?}"));
        assert_eq!(sample[1]["alias"], alias);
        sample[2].as_f64().unwrap()
    };
    let states = [("receiver_state", "streaming"), ("receiver_state", "absent"), ("streams", "out-of-band")];
    assert_eq!(states.map(|(name, state)| value(name, state)), [1.0, 0.0, 1.0]);
    assert!(value("receiver_samples_total", "") > 1e6 && value("receiver_frequency_hertz", "") == 100e6);
    for key in station.status("A1")["statistics"].as_object().unwrap().keys() {
        let name = format!("airspyd_receiver_{}", key.replace('-', "_"));
        assert!(samples.iter().any(|sample| sample[0].as_str().unwrap().starts_with(&name)), "{name}");
    }

    station.stop(Signal::TERM);
    eventually("it is down", || server.get("/metrics").body.ends_with("\nairspyd_up 0\n"));
    assert_eq!(scrape(&station, &server).len(), 1);
    station.start();
    eventually("it is up", || server.get("/metrics").body.contains("airspyd_up 1"));
}

#[test]
fn the_metrics_have_beacons_named_channels_and_every_problem_that_the_sample_alerts_use() {
    let station = Station::site("", site::STANDBY);
    let server = Server::start(&station, "--http 0");
    let name = "fire\"} 1\\";
    let _decoders = [name, name, ""].map(|name| Process::spawn(&mut station.decoder(name)));
    station.await_streams_on(site::MAIN, 3);
    station.stage("sim antenna main off");
    station.await_streams_on(site::SPARE, 3);
    eventually("all is measured", || {
        let body = server.get("/metrics").body;
        ["channel_snr_db", "problems{check=\"standby\"} 1"].iter().all(|part| body.contains(part))
    });
    let samples = scrape(&station, &server);
    let series =
        |metric: &str| Vec::from_iter(samples.iter().filter(|it| it[0] == format!("airspyd_{metric}")));
    let [snr] = series("channel_snr_db")[..] else { panic!("{samples:?}") };
    assert!(snr[1]["name"] == name && snr[2].as_f64().unwrap() > 60.0, "{snr}");
    assert_eq!(series("beacon_heard"), [&json!(["airspyd_beacon_heard", {"beacon": "control"}, 1.0])]);
    let raised = series("receiver_impairment").into_iter().filter(|it| it[2] == 1.0);
    assert_eq!(Vec::from_iter(raised.map(|it| [&it[1]["alias"], &it[1]["impairment"]])), [["main", "deaf"]]);

    let manual = include_str!("../../docs/metrics.md");
    for rule in manual.lines().filter(|line| line.trim_start().starts_with("expr:")) {
        let words = rule.split(|c: char| !c.is_ascii_alphanumeric() && c != '_');
        for metric in words.filter_map(|word| word.strip_prefix("airspyd_")) {
            assert!(!series(metric).is_empty(), "an alert uses {metric}");
        }
    }
}

#[test]
fn the_page_is_told_the_spectrum_the_readers_and_a_replug() {
    let station = attic();
    let server = Server::start(&station, "--http 0");
    let spectrum = json(&server, "/api/receivers/A1/spectrum");
    let levels =
        Vec::from_iter(spectrum["dbfs"].as_array().unwrap().iter().map(|level| level.as_f64().unwrap()));
    assert!(spectrum["centre"] == 433_400_000 && (levels[512 - 41] + 26.0).abs() < 0.2, "{spectrum}");
    assert_eq!(server.get("/api/receivers/B7/spectrum").status, 404);

    let _stream = station.client().open(&airspyd::StreamRequest::new()).unwrap();
    station.ctl("sim unplug").ok();
    eventually("the unplug is told", || {
        let state = json(&server, "/api/state");
        let receiver = &state["receivers"][0];
        receiver["state"] == "absent"
            && receiver["streams"][0]["state"] == "unplug"
            && state["events"].to_string().contains("is absent")
    });
}

#[test]
fn only_the_token_changes_a_receiver_and_it_is_never_logged() {
    let station = attic();
    fs::write(station.path("token"), format!("{TOKEN}\n")).unwrap();
    let (change, bearer) =
        (r#"{"frequency": "434M", "vga-gain": 3}"#, format!("Authorization: Bearer {TOKEN}\r\n"));
    assert_eq!(Server::start(&station, "--http 0").request(SETTINGS, &bearer, change).status, 403);

    let mut server = Server::start(&station, "--http 0 --token-file token");
    for (headers, body, status) in [
        ("", change, 401),
        ("Authorization: Bearer correct horse\r\n", change, 401),
        (&format!("{bearer}Origin: http://elsewhere.example\r\n"), change, 403),
        (&bearer, r#"{"frequency": "434M", "hold": true}"#, 400),
        (&bearer, r#"{"frequency": "434M", "vga-gain": 99}"#, 400),
        (&bearer, r#"{"frequency": "434M\u0000"}"#, 400),
        (&bearer, "[", 400),
        (&bearer, &" ".repeat(5000), 413),
    ] {
        assert_eq!(server.request(SETTINGS, headers, body).status, status, "{headers}{body}");
    }
    assert_eq!(station.status("attic")["settings"]["frequency"], 433_400_000);
    assert_eq!(server.request(SETTINGS, &bearer, change).status, 204);
    assert_eq!(json(&server, "/api/state")["receivers"][0]["settings"]["frequency"], 434_000_000);
    assert_eq!(json(&server, "/api/receivers/A1/settings")["vga-gain"]["maximum"], 15);
    server.process.signal(Signal::TERM);
    assert!(server.process.wait().success() && !server.log.all().concat().contains("horse"));
}

#[test]
fn a_foreign_host_or_origin_is_refused_and_ones_own_can_be_named() {
    let station = attic();
    let server = Server::start(&station, "--http 0 --http-host radio.example");
    for (headers, status) in [
        ("Host: localhost:8073\r\nOrigin: http://localhost:8073\r\n", 200),
        ("Host: [::1]\r\n", 200),
        ("Host: Radio.example\r\n", 200),
        ("Origin: https://radio.example\r\n", 200),
        ("Host: elsewhere.example\r\n", 403),
        ("Host: radio.example.elsewhere.example\r\n", 403),
        ("Host: 192.0.2.1\r\n", 403),
        ("Origin: http://127.0.0.1:1\r\n", 403),
        ("Origin: null\r\n", 403),
    ] {
        for path in ["/", "/metrics"] {
            let answer = server.request(&format!("GET {path}"), headers, "");
            assert!(
                answer.status == status && answer.head.contains("default-src 'self'"),
                "{headers}{}",
                answer.head
            );
        }
    }
}

#[test]
fn it_starts_while_the_daemon_is_down_says_so_and_serves_once_that_is_up() {
    let mut station = attic();
    station.stop(Signal::TERM);
    let server = Server::start(&station, "--http 0 --rtl-tcp attic=0");
    assert!(json(&server, "/api/state")["error"].as_str().unwrap().contains("not running"));
    assert!(server.get("/metrics").body.ends_with("\nairspyd_up 0\n"));
    station.start();
    eventually("it is up", || json(&server, "/api/state")["events"].to_string().contains("attic"));
    assert_eq!(json(&server, "/api/state")["receivers"][0]["alias"], "attic");
    let mut radio = crate::clients::RtlTcp::connect(&server, 433_300_000, 250_000);
    radio.take_bytes(4096);
    assert_eq!(station.client().streams().unwrap()[0].device.get(), 0xA1);
}

#[test]
fn the_state_has_cover_beacons_and_snrs_and_many_moves_are_one_event_with_its_cause() {
    let station = Station::site("", site::STANDBY);
    let server = Server::start(&station, "--http 0");
    let client = station.client();
    let _calls = Vec::from_iter((0..52).map(|_| client.open(&site::call_request()).unwrap()));
    eventually("all is measured", || {
        let state = json(&server, "/api/state");
        let main = &state["receivers"][0];
        main["streams"][51]["snr-db"].as_f64() > Some(40.0)
            && main["cover"] == json!([site::SPARE])
            && state["beacons"][0]["heard"] == true
    });
    station.stage("set main drain=on");
    eventually("the moves are told", || {
        json(&server, "/api/state")["events"]
            .to_string()
            .contains("52 readers moved to spare from main, which was drained")
    });
    assert_eq!(json(&server, "/api/state")["events"].to_string().matches("moved").count(), 1);
    eventually("the SNR is noted", || {
        json(&server, "/api/beacon-history")["control"][0][1].as_f64() > Some(10.0)
    });
}

#[test]
fn a_zoomed_spectrum_has_finer_bins_in_their_place_and_lost_time_outlasts_a_change_of_rate() {
    let station = attic();
    let server = Server::start(&station, "--http 0");
    let part = json(&server, "/api/receivers/A1/spectrum/8/3000");
    let levels = part["dbfs"].as_array().unwrap().iter().map(|level| level.as_f64().unwrap());
    let (bin, level) = levels.enumerate().max_by(|a, b| a.1.total_cmp(&b.1)).unwrap();
    let peak = part["centre"].as_f64().unwrap() + (bin as f64 - 512.0) * 312_500.0 / 1024.0;
    assert!(
        part["rate"] == 312_500.0 && (peak - 433.3e6).abs() < 160.0 && (level + 26.0).abs() < 1.0,
        "{peak}"
    );
    for wrong in ["0/0", "3/0", "64/0", "2/1025", "2/-1"] {
        assert_eq!(server.get(&format!("/api/receivers/A1/spectrum/{wrong}")).status, 400);
    }

    let _reader = Process::spawn(&mut station.ctl("rx --channel 433.3M -o /dev/null"));
    let statistics = || station.client().statistics(site::MAIN).unwrap();
    station.await_streams_on(site::MAIN, 1);
    station.stage("sim stall attic");
    eventually("the stall is over", || statistics().lost_samples > 500_000);
    let before = statistics();
    assert!((before.lost_time.as_secs_f64() - before.lost_samples as f64 / 2.5e6).abs() < 1e-3);
    station.stage("set sample-rate=10M");
    let lost = json(&server, "/api/state")["receivers"][0]["statistics"]["lost-seconds"].as_f64().unwrap();
    assert!(lost >= before.lost_time.as_secs_f64() - 1e-6);
}
