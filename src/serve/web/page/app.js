// Asks the server for the station's state, and hands each section its part.

import { showBeacons } from "./beacons.js";
import { showChannels } from "./channels.js";
import { Controls } from "./controls.js";
import { showReceivers } from "./receivers.js";
import { Spectrum } from "./spectrum.js";
import { $, ask, element, nameOf, repeat, setText, update } from "./util.js";
import { showVerdict } from "./verdict.js";

const STATE_INTERVAL_MS = 1000;
/** An answer that takes longer means that the page is no longer live. */
const PATIENCE_MS = 2000;
const DOCTOR_INTERVAL_MS = 10_000;
const HISTORY_INTERVAL_MS = 10_000;
const EVENT_TIME = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "medium" });

/** All that is known of the station. `findings` is null until there are some for the present state. */
const station = { state: null, askedAt: 0, seenAt: null, isSilent: false, findings: null, history: {} };
let selected = location.hash.slice(1);

const spectrum = new Spectrum();
const controls = new Controls(() => hurryState());

function showSelection() {
  const { receivers } = station.state;
  const receiver =
    receivers.find(({ serial }) => serial === selected) ??
    receivers.find(({ state }) => state === "streaming") ??
    receivers[0];
  selected = receiver?.serial ?? selected;
  const choice = (one) => element("label", {}, element("input", { type: "radio", name: "receiver", value: one.serial }), nameOf(one));
  update($("choice"), receivers.map(choice));
  $("choice").hidden = receivers.length < 2;
  for (const input of document.getElementsByName("receiver")) input.checked = input.value === selected;
  for (const id of ["band-name", "settings-name"]) setText($(id), receiver ? `of ${nameOf(receiver)}` : "");
  spectrum.show(receiver);
  controls.show(receiver, station.askedAt);
}

function showEvents(events) {
  const event = ({ time, text }) =>
    element("li", {}, element("time", { dateTime: time }, EVENT_TIME.format(new Date(time))), " ", text);
  update($("events"), events.map(event));
  $("events-section").hidden = events.length === 0;
}

function showConnection(isSilent) {
  station.isSilent = isSilent;
  setText($("connection"), isSilent ? "reconnecting" : station.state?.error ? "airspyd is down" : "live");
  document.body.classList.toggle("is-stale", isSilent);
  showVerdict(station);
}

async function refreshState() {
  const askedAt = performance.now();
  const impatience = setTimeout(() => showConnection(true), PATIENCE_MS);
  const state = await ask("api/state").catch(() => null);
  clearTimeout(impatience);
  if (!state) return showConnection(true);

  const isBack = station.isSilent || (station.state?.error && !state.error);
  if (isBack) station.findings = null;
  if (isBack || (station.state && symptoms(state) !== symptoms(station.state))) hurryDoctor();
  Object.assign(station, { state, askedAt, seenAt: new Date() });
  showConnection(false);
  showReceivers(state.receivers);
  showBeacons(state, station.history);
  showChannels(state.receivers);
  showEvents(state.events);
  controls.offer(state["takes-token"], askedAt);
  showSelection();
}

/** When this changes, `doctor` may find something else. */
function symptoms({ revision, receivers, beacons }) {
  const faults = receivers.map(({ statistics }) => [statistics.clipping > 0, statistics.shortfall > 0]);
  return JSON.stringify([revision, faults, beacons.map(({ heard }) => heard)]);
}

async function refreshDoctor() {
  station.findings = await ask("api/doctor").catch(() => null);
  showVerdict(station);
  if (!station.findings) return STATE_INTERVAL_MS;
  // The server keeps its findings for a few seconds, so a problem that has passed may be among them.
  if (station.findings.some(({ verdict }) => verdict === "problem")) return DOCTOR_INTERVAL_MS / 2;
}

async function refreshHistory() {
  station.history = await ask("api/beacon-history").catch(() => station.history);
}

$("choice").addEventListener("change", ({ target }) => {
  selected = target.value;
  history.replaceState(null, "", `#${selected}`);
  showSelection();
});

// A phone that is woken must not show the verdict of hours ago.
document.addEventListener("visibilitychange", () => {
  station.findings = null;
  showVerdict(station);
  hurryState();
  hurryDoctor();
});

const hurryState = repeat(refreshState, STATE_INTERVAL_MS);
const hurryDoctor = repeat(refreshDoctor, DOCTOR_INTERVAL_MS);
repeat(refreshHistory, HISTORY_INTERVAL_MS);
