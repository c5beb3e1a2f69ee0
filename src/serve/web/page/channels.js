// Every stream by its name, with its SNR. Those in trouble come first.

import { $, badge, decibels, element, hertz, nameOf, note, sentence, setText, update } from "./util.js";

/** A busy station has hundreds, which would bury the rest of the page. */
const MOST_SHOWN = 8;

let channels = [];

function missesCentre({ "received-part": part, frequency }) {
  return part !== null && (frequency < part[0] || frequency > part[1]);
}

/** Whether its program hears nothing, as `airspyctl doctor` judges that. */
export const isFailing = (stream) => stream.state !== "streaming" || stream["reader-stopped"] || missesCentre(stream);

const rank = (stream) => (isFailing(stream) ? 0 : stream.trouble ? 1 : stream.name ? 2 : 3);

function troubleBadge(stream) {
  if (!stream.trouble) return null;
  const word =
    stream["reader-stopped"] ? "not reading"
    : stream.state === "out-of-band" ? stream.state
    : stream.state !== "streaming" ? `no samples: ${stream.state}`
    : stream["received-part"] ? "partial"
    : "poor";
  return badge(word, isFailing(stream) ? "bad" : "warn");
}

function row({ stream, receiver }, index, all) {
  // An outage has one remedy, however many channels it strikes.
  const above = all[index - 1];
  const isRepeat = stream.state !== "streaming" && above?.stream.state === stream.state && above.receiver === receiver;
  const snr = stream["snr-db"];
  const about = [stream.name && stream.program, `on ${nameOf(receiver)}`, stream.passive && "passive"];
  const title = element("div", { className: "title" }, element("strong", {}, stream.name || stream.program), troubleBadge(stream));
  return element(
    "tr",
    {},
    element("td", {}, title, note(about.filter(Boolean).join(" · ")), !isRepeat && note(sentence(stream.remedy))),
    element("td", { className: "number" }, hertz(stream.frequency), note(stream.bandwidth > 0 && hertz(stream.bandwidth))),
    element("td", { className: "number" }, snr === null ? "–" : decibels(snr)),
  );
}

function draw() {
  const isExpanded = $("all-readers").ariaExpanded === "true";
  update($("readers").tBodies[0], channels.slice(0, isExpanded ? Infinity : MOST_SHOWN).map(row));
  setText($("all-readers"), isExpanded ? "Show fewer" : `Show all ${channels.length}`);
  $("all-readers").hidden = channels.length <= MOST_SHOWN;
  $("readers").hidden = channels.length === 0;
  $("no-readers").hidden = channels.length > 0;
}

export function showChannels(receivers) {
  const byName = new Intl.Collator(undefined, { numeric: true }).compare;
  channels = receivers.flatMap((receiver) => receiver.streams.map((stream) => ({ stream, receiver })));
  channels.sort(({ stream: a }, { stream: b }) => rank(a) - rank(b) || byName(a.name, b.name) || a.frequency - b.frequency);
  $("channels-section").hidden = receivers.length === 0;
  draw();
}

$("all-readers").addEventListener("click", ({ target }) => {
  target.ariaExpanded = target.ariaExpanded !== "true";
  draw();
  target.scrollIntoView({ block: "nearest" });
});
