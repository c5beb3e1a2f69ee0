// What the page's other modules share. Text from the station only ever becomes text nodes.

const ANSWER_TIMEOUT_MS = 6000;

export const $ = (id) => document.getElementById(id);

/** Children that are not nodes become text, never markup. Those that are empty are left out. */
export function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children.filter((child) => child || child === 0));
  return made;
}

export const note = (text, tone = "") => text && element("small", { className: tone }, text);
export const badge = (word, tone) => element("span", { className: `badge ${tone}` }, word.replaceAll("-", " "));
export const nameOf = (receiver) => receiver.alias || receiver.serial;
export const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;
export const sentence = (text) => text && text[0].toUpperCase() + text.slice(1);
export const decibels = (value) => `${Math.round(value) || 0} dB`;
/** A line breaks between the facts, and not between a number and its unit. */
export const facts = (all) => all.filter(Boolean).map((fact) => fact.replaceAll(" ", "\u00a0")).join("\u00a0· ");
export const isWorking = (receiver) => ["idle", "streaming"].includes(receiver.state);

/** Leaves equal text alone, so that a screen reader does not say it again. */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

/** Replaces children only where they differ, so that focus and selected text survive an update. */
export function update(parent, children) {
  children.forEach((child, index) => {
    const old = parent.children[index];
    if (!old) parent.append(child);
    else if (old.tagName === "TR" && child.tagName === "TR") update(old, [...child.children]);
    else if (!old.isEqualNode(child)) old.replaceWith(child);
  });
  while (parent.children.length > children.length) parent.lastElementChild.remove();
}

/** A frequency or a rate, exactly, under the largest prefix that leaves a whole part. */
export function hertz(value, unit = "Hz") {
  const size = Math.abs(value);
  const [scale, prefix] = size >= 1e6 ? [1e6, "M"] : size >= 1e3 ? [1e3, "k"] : [1, ""];
  return `${Math.round(value) / scale} ${prefix}${unit}`;
}

/** The server's answer. A refusal is thrown with its text and its `status`; any other failure has no status. */
export async function ask(path, options = {}) {
  let response;
  let text;
  try {
    response = await fetch(path, { ...options, signal: AbortSignal.timeout(ANSWER_TIMEOUT_MS) });
    text = await response.text();
    if (response.ok) return text ? JSON.parse(text) : null;
  } catch {
    response = null;
  }
  // A reverse proxy answers with a page of its own when the server is down.
  if (!response?.headers.get("Content-Type")?.startsWith("text/plain")) throw new Error("The station does not answer.");
  throw Object.assign(new Error(text.trim()), { status: response.status });
}

/**
 * Runs `task` again and again while the page can be seen. It may return a longer pause.
 * Returns a function that ends the pause at once.
 */
export function repeat(task, pauseMs) {
  let isHurried = false;
  let resume = () => {};
  (async () => {
    for (;;) {
      if (document.hidden) {
        await new Promise((seen) => document.addEventListener("visibilitychange", seen, { once: true }));
      }
      isHurried = false;
      const longerPause = await task().catch(console.error);
      await new Promise((done) => setTimeout((resume = done), isHurried ? 0 : (longerPause ?? pauseMs)));
    }
  })();
  return () => {
    isHurried = true;
    resume();
  };
}
