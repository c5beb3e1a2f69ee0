// Asks the server for the station's state, and shows it. Text from the station only ever becomes text nodes.

import { Controls } from "./controls.js";
import { Plot } from "./spectrum.js";
import { $, ask, element, hertz, repeat } from "./util.js";

const STATE_INTERVAL_MS = 500;
const SPECTRUM_INTERVAL_MS = 90;
const DOCTOR_INTERVAL_MS = 5000;
/** As in `airspyctl doctor`. */
const TOLERABLE_CLIPPING = 1e-4;
const TONES = { streaming: "good", live: "good", ok: "good", idle: "quiet", released: "quiet", skipped: "quiet", warning: "warn" };

const plot = new Plot();
const controls = new Controls();
let receivers = [];
let selected = location.hash.slice(1);
let isPaused = false;

const nameOf = (receiver) => receiver.alias || receiver.serial;
const selectedReceiver = () => receivers.find((receiver) => receiver.serial === selected);
const badge = (word) => element("span", { className: `badge ${TONES[word] ?? "bad"}` }, word.replaceAll("-", " "));
const note = (text) => (text ? element("small", {}, text) : "");

/** Replaces children only where they differ, so that focus and selected text survive an update. */
function update(parent, children) {
  children.forEach((child, index) => {
    const old = parent.children[index];
    if (!old) parent.append(child);
    else if (old.tagName === "TR" && child.tagName === "TR") update(old, [...child.children]);
    else if (!old.isEqualNode(child)) old.replaceWith(child);
  });
  while (parent.children.length > children.length) parent.lastElementChild.remove();
}

function fillTable(table, rows) {
  const headings = [...table.tHead.rows[0].cells];
  const cell = (content, column) => {
    const made = element("td", { className: headings[column].className }, ...[content].flat());
    made.dataset.label = headings[column].textContent;
    return made;
  };
  update(table.tBodies[0], rows.map((cells) => element("tr", {}, ...cells.map(cell))));
  table.hidden = rows.length === 0;
}

function receiverRow(receiver) {
  const { statistics, settings, serial } = receiver;
  const choice = element("input", { type: "radio", name: "receiver", value: serial });
  const about = [receiver.model, receiver.alias && serial].filter(Boolean).join(" · ");
  const gaps = Object.entries(statistics.gaps).filter(([, count]) => count > 0);
  const lock = receiver["locked-by-name"] && `locked by ${receiver["locked-by-name"]}`;
  const clipping = `${(100 * statistics.clipping).toFixed(2)}%`;
  const level = statistics["level-dbfs"];
  const lost = statistics["lost-samples"] / settings["sample-rate"];
  return [
    element("label", {}, choice, element("span", {}, nameOf(receiver), note(about))),
    [badge(receiver.state), note(receiver["state-reason"]), note(lock)],
    hertz(settings.frequency),
    hertz(settings["sample-rate"], "S/s"),
    level === null ? "–" : `${level.toFixed(1)} dBFS`,
    element("span", { className: statistics.clipping > TOLERABLE_CLIPPING ? "bad" : "" }, clipping),
    [
      element("span", { title: gaps.map((gap) => gap.join(": ")).join(", ") }, gaps.reduce((sum, [, count]) => sum + count, 0)),
      note(lost > 0 && `${lost.toFixed(1)} s lost`),
    ],
    receiver.streams.length,
  ];
}

function readerRow(stream, receiver) {
  return [
    [stream.program, note(stream.passive && "passive")],
    [badge(stream.state), note(stream.remedy)],
    hertz(stream.frequency),
    hertz(stream.bandwidth),
    hertz(stream["sample-rate"], "S/s"),
    nameOf(receiver),
  ];
}

function showSelection() {
  const receiver = selectedReceiver();
  for (const choice of document.getElementsByName("receiver")) choice.checked = choice.value === selected;
  $("band").hidden = !receiver;
  $("band-name").textContent = receiver ? nameOf(receiver) : "";
  plot.channels = receiver ? receiver.streams : [];
  controls.show(receiver);
}

function showConnection(word, problem) {
  const connection = $("connection");
  if (connection.textContent !== word) {
    Object.assign(connection, { textContent: word, className: badge(word).className });
  }
  if ($("alert").textContent !== (problem ?? "")) $("alert").textContent = problem ?? "";
  $("alert").hidden = !problem;
  document.body.classList.toggle("is-stale", Boolean(problem));
}

async function refreshState() {
  let state;
  try {
    state = await ask("api/state");
  } catch {
    return showConnection("reconnecting", "The station does not answer. This is how it was last seen.");
  }
  showConnection(state.error ? "airspyd is down" : "live", state.error);
  controls.offer(state["takes-token"]);
  const event = ({ time, text }) =>
    element("li", {}, element("time", { dateTime: time }, new Date(time).toLocaleTimeString()), text);
  update($("events"), state.events.map(event));
  if (state.error) return;

  receivers = state.receivers;
  if (!selectedReceiver()) {
    selected = (receivers.find((receiver) => receiver.state === "streaming") ?? receivers[0])?.serial;
  }
  const readers = receivers.flatMap((receiver) => receiver.streams.map((stream) => readerRow(stream, receiver)));
  fillTable($("receivers"), receivers.map(receiverRow));
  fillTable($("readers"), readers);
  $("no-receivers").hidden = receivers.length > 0;
  $("no-readers").hidden = readers.length > 0;
  showSelection();
}

async function refreshSpectrum() {
  const receiver = selectedReceiver();
  if (!receiver || isPaused) return;
  let message = "";
  if (["idle", "streaming"].includes(receiver.state)) {
    try {
      const spectrum = await ask(`api/receivers/${receiver.serial}/spectrum`);
      if (receiver.serial === selected) plot.add(receiver.serial, spectrum);
    } catch (error) {
      message = error.message;
    }
  } else {
    message = `${nameOf(receiver)} is ${receiver.state}.`;
  }
  Object.assign($("band-message"), { textContent: message, hidden: !message });
  if (message) return STATE_INTERVAL_MS;
}

async function refreshDoctor() {
  const findings = await ask("api/doctor").catch(() => null);
  if (!findings) return;
  const item = ({ verdict, message, fix }) => element("li", {}, badge(verdict), message, note(fix && `Fix: ${fix}`));
  const bad = findings.filter((finding) => finding.fix);
  const passed = findings.filter((finding) => !finding.fix);
  bad.sort((a, b) => (b.verdict === "problem") - (a.verdict === "problem"));
  update($("findings"), bad.length > 0 ? bad.map(item) : [item({ verdict: "ok", message: "Nothing is wrong." })]);
  update($("passed"), passed.map(item));
  $("passed-count").textContent = `${passed.length} other checks`;
}

$("receivers").addEventListener("change", ({ target }) => {
  selected = target.value;
  history.replaceState(null, "", `#${selected}`);
  showSelection();
});

$("pause").addEventListener("click", ({ target }) => {
  isPaused = !isPaused;
  target.setAttribute("aria-pressed", isPaused);
});

repeat(refreshState, STATE_INTERVAL_MS);
repeat(refreshSpectrum, SPECTRUM_INTERVAL_MS);
repeat(refreshDoctor, DOCTOR_INTERVAL_MS);
