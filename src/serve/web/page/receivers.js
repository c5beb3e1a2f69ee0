// Each receiver: its state and impairments, its part in the station, and its figures.

import { $, badge, counted, element, facts, hertz, isWorking, nameOf, note, sentence, update } from "./util.js";

/** As in `airspyctl doctor`. */
const TOLERABLE_CLIPPING = 1e-4;
const TONES = { streaming: "good", idle: "quiet", released: "quiet" };
const names = (receivers, conjunction) => new Intl.ListFormat("en", { type: conjunction }).format(receivers.map(nameOf));

/** Who could take over from whom, as a sentence and its tone. */
function role(receiver, receivers) {
  const original = receivers.find(({ serial }) => serial === receiver["stands-in-for"]);
  const substitute = receivers.find((other) => other["stands-in-for"] === receiver.serial);
  if (original) return [`${isWorking(receiver) ? "Standing" : "Was standing"} in for ${nameOf(original)}`, "warn"];
  if (substitute && isWorking(substitute)) return [`${nameOf(substitute)} has taken over from it`, "warn"];
  if (receiver.home !== null) {
    const cover = receivers.filter(({ serial }) => receiver.cover.includes(serial));
    return [cover.length > 0 ? `Covered by ${names(cover, "disjunction")}` : "No other receiver could take over"];
  }
  const covered = receivers.filter(({ cover }) => cover.includes(receiver.serial));
  if (receiver.settings.standby) {
    return covered.length > 0 ? [`Standby for ${names(covered, "conjunction")}`] : ["A standby that covers no receiver now", "warn"];
  }
  return [covered.length > 0 ? `Spare for ${names(covered, "conjunction")}` : ""];
}

function figures({ settings, statistics, streams }) {
  const gaps = Object.values(statistics.gaps).reduce((sum, count) => sum + count, 0);
  const [level, lost] = [statistics["level-dbfs"], statistics["lost-seconds"]];
  return [
    settings.frequency > 0 && hertz(settings.frequency),
    settings["sample-rate"] > 0 && hertz(settings["sample-rate"], "S/s"),
    level !== null && `${level.toFixed(1)} dBFS`,
    counted(streams.length, "reader"),
    gaps > 0 && counted(gaps, "gap"),
    lost >= 0.05 && `${lost.toFixed(1)} s lost`,
  ];
}

function item(receiver, receivers) {
  const { state, statistics, settings } = receiver;
  const reasons = Object.entries(receiver["impairment-reasons"]);
  const isClipping = statistics.clipping > TOLERABLE_CLIPPING;
  const isSound = reasons.length === 0 && !isClipping;
  const badges = [
    badge(state, isWorking(receiver) && !isSound ? "quiet" : (TONES[state] ?? "bad")),
    ...reasons.map(([impairment]) => badge(impairment, "bad")),
    isClipping && badge(`clipping ${(100 * statistics.clipping).toFixed(2)}%`, "bad"),
    settings.drain && badge("drained", "warn"),
  ];
  const [part, tone = ""] = role(receiver, receivers);
  const holder = receiver["locked-by-name"];
  const about = [receiver.model, receiver.alias && receiver.serial, holder && `locked by ${holder}`];
  return element(
    "li",
    {},
    element("div", { className: "title" }, element("strong", {}, nameOf(receiver)), ...badges),
    ...reasons.map(([, why]) => note(sentence(why), "bad")),
    note(sentence(receiver["state-reason"]), isWorking(receiver) ? "warn" : "bad"),
    part && element("p", { className: tone }, part),
    element("p", { className: "figures" }, facts(figures(receiver))),
    note(about.filter(Boolean).join(" · ")),
  );
}

export function showReceivers(receivers) {
  const sparesLast = [...receivers].sort((a, b) => (a.home === null) - (b.home === null));
  update($("receivers"), sparesLast.map((receiver) => item(receiver, receivers)));
  $("receivers-section").hidden = receivers.length === 0;
}
