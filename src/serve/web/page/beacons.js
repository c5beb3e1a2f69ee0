// Each beacon: whether it is heard, and its SNR over the last hour.

import { $, badge, decibels, element, hertz, nameOf, note, update } from "./util.js";

const SPAN_S = 3600;
/** Points that are further apart had no receiver listening between them. */
const LONGEST_STEP_S = 15;
const [WIDTH, HEIGHT] = [720, 100];

function shape(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

/** `points` are pairs of an age in seconds and an SNR. The dashed line is what it takes to be heard. */
function chart(points, threshold) {
  const levels = points.map(([, snr]) => snr);
  const top = 10 * Math.ceil((Math.max(threshold, ...levels) + 3) / 10);
  const y = (snr) => (HEIGHT * (0.97 - (0.94 * Math.max(snr, 0)) / top)).toFixed(1);
  const step = ([age, snr], index) => {
    const place = `${(WIDTH * (1 - age / SPAN_S)).toFixed(1)} ${y(snr)}`;
    return index > 0 && points[index - 1][0] - age <= LONGEST_STEP_S ? `L${place}` : `M${place}h0`;
  };
  const [least, most] = [Math.min(...levels), Math.max(...levels)].map(decibels);
  const range = levels.length === 0 ? "not measured" : least === most ? `steady at ${most}` : `${least} to ${most}`;
  const picture = shape(
    "svg",
    { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, preserveAspectRatio: "none", role: "img", "aria-label": `SNR in the last hour: ${range}` },
    shape("path", { class: "threshold", d: `M0 ${y(threshold)}H${WIDTH}` }),
    shape("path", { class: "snr", d: points.map(step).join("") }),
  );
  const captions = ["an hour ago", range, "now"].map((text) => element("span", {}, text));
  return element("figure", {}, picture, element("figcaption", {}, ...captions));
}

function item(beacon, receivers, points) {
  const snr = beacon["snr-db"];
  const [word, tone] =
    beacon.heard ? ["heard", "good"]
    : beacon.lost ? ["lost", "bad"]
    : snr === null ? ["not judged", "quiet"]
    : ["not heard", "warn"];
  const receiver = receivers.find(({ serial }) => serial === beacon.device);
  const facts =
    snr === null
      ? "No streaming receiver covers it."
      : `${hertz(beacon.frequency)}${receiver ? ` on ${nameOf(receiver)}` : ""} · threshold ${beacon["min-snr"]} dB`;
  const level = snr !== null && element("span", { className: "figures last" }, decibels(snr));
  const title = element("div", { className: "title" }, element("strong", {}, beacon.name), badge(word, tone), level);
  return element("li", {}, title, note(facts), chart(points, beacon["min-snr"]));
}

export function showBeacons({ beacons, receivers }, history) {
  const points = ({ name }) => (Object.hasOwn(history, name) ? history[name] : []);
  const troubledFirst = [...beacons].sort((a, b) => a.heard - b.heard);
  update($("beacons"), troubledFirst.map((beacon) => item(beacon, receivers, points(beacon))));
  $("no-beacons").hidden = beacons.length > 0;
  $("beacons-section").hidden = receivers.length === 0;
}
