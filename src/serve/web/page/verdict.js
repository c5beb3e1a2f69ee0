// The first thing on the page: whether all is well, and if not, what is wrong and how to mend it.

import { isFailing } from "./channels.js";
import { $, badge, counted, element, facts, note, setText, update } from "./util.js";

/** So many fit on a phone's first screen. */
const MOST_SHOWN = 3;
const TONES = { problem: "bad", warning: "warn", ok: "good", skipped: "quiet" };

/** What the page says, from all that is known of the station. */
function judge({ state, seenAt, isSilent, findings }) {
  if (isSilent) {
    const since = seenAt ? `Below is how it was at ${seenAt.toLocaleTimeString()}.` : "";
    return { tone: "bad", headline: "The station does not answer", summary: `The page keeps trying. ${since}` };
  }
  if (state?.error) return { tone: "bad", headline: "airspyd is down", summary: state.error };

  const streams = state?.receivers.flatMap((receiver) => receiver.streams) ?? [];
  const all = [...(findings ?? [])];
  // The state is newer than the findings, and a deaf reader must never wait for those.
  if (!all.some(({ check, verdict }) => check === "readers" && verdict === "problem")) {
    const finding = ({ trouble, remedy }) => ({ check: "readers", verdict: "problem", message: trouble, fix: remedy });
    all.push(...streams.filter(isFailing).map(finding));
  }
  if (!all.some(({ check, fix }) => check === "beacon" && fix)) {
    const finding = ({ name }) => ({ check: "beacon", verdict: "warning", message: `the beacon ${name} is not heard`, fix: "check the antenna" });
    all.push(...(state?.beacons ?? []).filter((beacon) => !beacon.heard && beacon["snr-db"] !== null).map(finding));
  }
  const [problems, warnings] = ["problem", "warning"].map((wanted) => all.filter(({ verdict }) => verdict === wanted));
  if (!state || (!findings && problems.length === 0)) return { tone: "", headline: "Checking the station", summary: "" };

  const deaf = streams.filter(isFailing).length;
  const heard = state.beacons.filter((beacon) => beacon.heard).length;
  const summary = [
    deaf > 0 ? `${deaf} of ${counted(streams.length, "reader")} without samples` : counted(streams.length, "reader"),
    counted(state.receivers.length, "receiver"),
    state.beacons.length > 0 && `${heard} of ${counted(state.beacons.length, "beacon")} heard`,
  ];
  const [tone, headline] =
    problems.length > 0 ? ["bad", counted(problems.length, "problem")]
    : warnings.length > 0 ? ["warn", `Working, with ${counted(warnings.length, "warning")}`]
    : ["good", "All is well"];
  // One cause can leave dozens of readers without samples, and must not be buried under them.
  const readers = problems.filter(({ check }) => check === "readers");
  const others = problems.filter(({ check }) => check !== "readers");
  const amiss = readers.length > 1 ? [...others, ...warnings, ...readers] : [...others, ...readers, ...warnings];
  const passed = all.filter((finding) => !finding.fix);
  return { tone, headline, summary: facts(summary), amiss, passed };
}

export function showVerdict(station) {
  const { tone, headline, summary, amiss = [], passed = [] } = judge(station);
  const item = ({ verdict, message, fix }) => element("li", {}, badge(verdict, TONES[verdict]), " ", message, note(fix && `Fix: ${fix}`));
  $("verdict").dataset.tone = tone;
  setText($("headline"), headline);
  setText($("summary"), summary);
  document.title = `${headline} · airspyd`;
  update($("findings"), amiss.slice(0, MOST_SHOWN).map(item));
  update($("more-findings"), amiss.slice(MOST_SHOWN).map(item));
  update($("passed"), passed.map(item));
  setText($("more-count"), `${amiss.length - MOST_SHOWN} more`);
  setText($("passed-count"), counted(passed.length, amiss.length > 0 ? "other check" : "check"));
  $("more").hidden = amiss.length <= MOST_SHOWN;
  $("fine").hidden = passed.length === 0;
}
