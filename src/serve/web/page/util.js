// What the page's other modules share.

const ANSWER_TIMEOUT_MS = 8000;

export const $ = (id) => document.getElementById(id);

/** Children that are not nodes become text, never markup. */
export function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** A frequency or a rate, exactly, under the largest prefix that leaves a whole part. */
export function hertz(value, unit = "Hz") {
  if (!value) return "–";
  const [scale, prefix] = value >= 1e6 ? [1e6, "M"] : value >= 1e3 ? [1e3, "k"] : [1, ""];
  return `${Math.round(value) / scale} ${prefix}${unit}`;
}

/** The server's answer. A refusal is thrown, with its text as the message. */
export async function ask(path, options = {}) {
  const response = await fetch(path, { ...options, signal: AbortSignal.timeout(ANSWER_TIMEOUT_MS) });
  if (!response.ok) throw Object.assign(new Error((await response.text()).trim()), { status: response.status });
  return response.status === 204 ? null : response.json();
}

/** Runs `task` again and again while the page can be seen. It may return a longer pause. */
export async function repeat(task, pauseMs) {
  for (;;) {
    if (document.hidden) {
      await new Promise((resume) => document.addEventListener("visibilitychange", resume, { once: true }));
    }
    const longerPause = await task().catch(console.error);
    await new Promise((resume) => setTimeout(resume, longerPause ?? pauseMs));
  }
}
