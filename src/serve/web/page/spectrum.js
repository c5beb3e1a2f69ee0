// The spectrum of the chosen receiver: asking for it, zooming, and the marker that a tap puts on a peak.

import { Trace, addWaterfallRow, clearWaterfall, drawTrace, roundStep } from "./plot.js";
import { $, ask, hertz, isWorking, nameOf, repeat, sentence, setText } from "./util.js";

const INTERVAL_MS = 125;
const RETRY_MS = 500;
/** As in the server. */
const BINS = 1024;
const DEEPEST_ZOOM = 32;
/** A finger misses by up to so many pixels. */
const REACH = 48;

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

function nearest(peaks, frequency, reach) {
  const distance = (peak) => Math.abs(peak.frequency - frequency);
  return peaks.filter((peak) => distance(peak) <= reach).sort((a, b) => distance(a) - distance(b))[0];
}

export class Spectrum {
  #receiver = null;
  /** The centre and the rate of the whole band that the trace is of. */
  #whole = null;
  #trace = null;
  #zoom = 1;
  /** The view's lower edge, as a share of the whole band. */
  #start = 0;
  /** A frequency, and how far from it a peak may be that it stands for. */
  #marker = null;
  #isPaused = false;
  #failure = "";

  constructor() {
    this.#listenToPointer($("plot"));
    $("plot").addEventListener("keydown", (event) => this.#press(event));
    $("zoom-in").addEventListener("click", () => this.#zoomBy(2));
    $("zoom-out").addEventListener("click", () => this.#zoomBy(0.5));
    $("lower").addEventListener("click", () => this.#look(this.#zoom, this.#start - 0.5 / this.#zoom));
    $("higher").addEventListener("click", () => this.#look(this.#zoom, this.#start + 0.5 / this.#zoom));
    $("pause").addEventListener("click", () => {
      $("pause").ariaPressed = this.#isPaused = !this.#isPaused;
      this.#draw();
    });
    new ResizeObserver(() => this.#draw()).observe($("plot"));
    repeat(() => this.#refresh(), INTERVAL_MS);
  }

  /** Nothing of one receiver is ever shown under another's name, nor as live while it is away. */
  show(receiver) {
    const isOther = receiver?.serial !== this.#receiver?.serial;
    if (isOther) [this.#zoom, this.#start, this.#marker, this.#failure] = [1, 0, null, ""];
    if (isOther || (receiver && !isWorking(receiver) && !this.#isPaused)) this.#clear();
    this.#receiver = receiver;
    $("band").hidden = !receiver;
    this.#draw();
  }

  #clear() {
    this.#trace = null;
    clearWaterfall();
  }

  #path() {
    const part = this.#zoom > 1 ? `/${this.#zoom}/${Math.round(this.#start * this.#zoom * BINS)}` : "";
    return `api/receivers/${this.#receiver?.serial}/spectrum${part}`;
  }

  async #refresh() {
    if (!this.#receiver || !isWorking(this.#receiver) || this.#isPaused) return;
    const path = this.#path();
    const answer = await ask(path).catch((error) => error);
    if (path !== this.#path() || this.#isPaused || !isWorking(this.#receiver)) return;
    this.#failure = answer instanceof Error ? sentence(answer.message) : "";
    if (!this.#failure) this.#add(answer);
    this.#draw();
    if (this.#failure) return RETRY_MS;
  }

  #add(spectrum) {
    const { centre, rate } = (this.#whole = spectrum.whole);
    if (this.#trace?.centre !== spectrum.centre || this.#trace.rate !== spectrum.rate) {
      this.#clear();
      this.#trace = new Trace(spectrum);
      if (Math.abs(this.#marker?.frequency - centre) > rate / 2) this.#marker = null;
    }
    this.#trace.add(spectrum);
    addWaterfallRow(spectrum.dbfs, this.#trace.floor);
  }

  #view() {
    const { centre, rate } = this.#whole;
    return { low: centre + (this.#start - 0.5) * rate, span: rate / this.#zoom };
  }

  #look(zoom, start) {
    const before = this.#path();
    [this.#zoom, this.#start] = [zoom, clamp(start, 0, 1 - 1 / zoom)];
    if (this.#path() !== before) clearWaterfall();
    this.#draw();
  }

  /** Around the marker if that is in view, and else around the middle. */
  #zoomBy(factor) {
    if (!this.#trace) return;
    const zoom = clamp(this.#zoom * factor, 1, DEEPEST_ZOOM);
    const { low, span } = this.#view();
    const place = (this.#marker?.frequency - low) / span;
    const middle = this.#start + (place >= 0 && place <= 1 ? place : 0.5) / this.#zoom;
    this.#look(zoom, middle - 0.5 / zoom);
  }

  #mark(frequency, peak) {
    this.#marker = { frequency: peak?.frequency ?? frequency, reach: peak ? this.#trace.binWidth : 0 };
    this.#draw();
  }

  #listenToPointer(area) {
    let before = null;
    const markAt = ({ clientX }) => {
      if (!this.#trace) return;
      const [{ left, width }, { low, span }] = [area.getBoundingClientRect(), this.#view()];
      const frequency = low + clamp((clientX - left) / width, 0, 0.999) * span;
      this.#mark(frequency, nearest(this.#trace.peaks(), frequency, (REACH / width) * span));
    };
    area.addEventListener("pointerdown", (event) => {
      before = this.#marker;
      markAt(event);
    });
    area.addEventListener("pointermove", (event) => event.buttons > 0 && markAt(event));
    // The finger was only scrolling the page.
    area.addEventListener("pointercancel", () => {
      this.#marker = before;
      this.#draw();
    });
  }

  #press(event) {
    if (!this.#trace || event.ctrlKey || event.metaKey || event.altKey) return;
    const direction = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    const factor = { "+": 2, "=": 2, "-": 0.5 }[event.key];
    if (direction) this.#step(direction, event.shiftKey);
    else if (factor) this.#zoomBy(factor);
    else if (event.key === "Escape") this.#marker = null;
    else return;
    event.preventDefault();
    this.#draw();
  }

  #step(direction, toPeak) {
    const [trace, { low, span }] = [this.#trace, this.#view()];
    const from = this.#reading()?.frequency ?? low + span / 2;
    const onward = trace.peaks().filter(({ frequency }) => (frequency - from) * direction > trace.binWidth);
    const peak = toPeak ? nearest(onward, from, Infinity) : null;
    if (peak || !toPeak) this.#mark(clamp(from + direction * trace.binWidth, low, low + span - trace.binWidth), peak);
  }

  /** What is at the marker, or without one the highest peak. */
  #reading() {
    const peaks = this.#trace.peaks();
    if (!this.#marker) return peaks.sort((a, b) => b.level - a.level)[0];
    const { frequency, reach } = this.#marker;
    return nearest(peaks, frequency, reach) ?? { frequency, level: this.#trace.levelAt(frequency) };
  }

  #readout(reading) {
    if (reading?.level === undefined) return this.#marker ? "The marker is outside the view" : "No peak";
    const resolution = roundStep(this.#trace.binWidth / 10);
    const frequency = hertz(Math.round(reading.frequency / resolution) * resolution);
    return `${this.#marker ? "Marker" : "Highest peak"}: ${frequency}, ${reading.level.toFixed(1)} dBFS`;
  }

  #draw() {
    const [receiver, trace] = [this.#receiver, this.#trace];
    if (!receiver) return;
    const reading = trace && this.#reading();
    drawTrace(trace, trace && this.#view(), receiver.streams, this.#marker && reading?.level !== undefined && reading);
    setText($("readout"), trace ? this.#readout(reading) : "");
    const message =
      !isWorking(receiver) ? `${nameOf(receiver)} is ${receiver.state}.`
      : this.#isPaused ? (trace ? "" : "Paused.")
      : this.#failure;
    setText($("band-message"), message);
    $("band-message").hidden = !message;
    const isAtEnd = {
      "zoom-in": this.#zoom === DEEPEST_ZOOM,
      "zoom-out": this.#zoom === 1,
      lower: this.#start <= 0,
      higher: this.#start >= 1 - 1 / this.#zoom,
    };
    // Not `disabled`, which would take the focus away.
    for (const [id, isSo] of Object.entries(isAtEnd)) $(id).ariaDisabled = isSo || !trace;
  }
}
