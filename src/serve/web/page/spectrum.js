// The spectrum with the readers' channels marked, and the waterfall below it.

import { $, hertz } from "./util.js";

/** The waterfall's colours, from the noise floor up. */
const COLOURS = [[10, 15, 36], [24, 58, 130], [20, 150, 170], [240, 210, 60], [255, 255, 255]];
const WATERFALL_RANGE_DB = 65;
const AXIS_HEIGHT = 22;
const SMOOTHING = 0.4;

function colour(share) {
  const place = Math.min(Math.max(share, 0), 1) * (COLOURS.length - 1);
  const below = Math.min(Math.floor(place), COLOURS.length - 2);
  return COLOURS[below].map((part, index) => part + (COLOURS[below + 1][index] - part) * (place - below));
}

/** The least of 1, 2 and 5 times a power of ten that is at least `least`. */
function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return [1, 2, 5, 10].map((factor) => factor * power).find((step) => step >= least);
}

export class Plot {
  /** The streams to mark. */
  channels = [];
  #band = null;
  #levels = [];
  #floor = 0;
  /** The bin under the cursor, if there is one. */
  #cursor = null;

  constructor() {
    const area = $("plot");
    const moveTo = (bin) => {
      this.#cursor = bin === null ? null : Math.min(Math.max(Math.round(bin), 0), this.#levels.length - 1);
      this.#draw();
    };
    area.addEventListener("pointermove", (event) => {
      const { left, width } = area.getBoundingClientRect();
      moveTo(((event.clientX - left) / width) * this.#levels.length);
    });
    area.addEventListener("pointerleave", () => moveTo(null));
    area.addEventListener("blur", () => moveTo(null));
    area.addEventListener("keydown", (event) => {
      const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
      if (!step) return;
      event.preventDefault();
      moveTo((this.#cursor ?? this.#peak()) + step * (event.shiftKey ? 32 : 1));
    });
    new ResizeObserver(() => this.#draw()).observe(area);
  }

  add(serial, { centre, rate, dbfs }) {
    const waterfall = $("waterfall");
    const context = waterfall.getContext("2d");
    const median = [...dbfs].sort((a, b) => a - b)[dbfs.length >> 1];
    const band = this.#band;
    if (band?.serial !== serial || band.centre !== centre || band.rate !== rate) {
      this.#band = { serial, centre, rate };
      this.#levels = dbfs;
      this.#floor = median;
      // Setting the width also clears the old band's history.
      waterfall.width = dbfs.length;
    }
    this.#levels = this.#levels.map((old, bin) => old + SMOOTHING * (dbfs[bin] - old));
    // It moves only in steps, so that the scale does not tremble.
    if (Math.abs(median - this.#floor) > 6) this.#floor = median;

    const row = context.createImageData(dbfs.length, 1);
    dbfs.forEach((level, bin) => row.data.set([...colour((level - this.#floor + 5) / WATERFALL_RANGE_DB), 255], 4 * bin));
    context.drawImage(waterfall, 0, 1);
    context.putImageData(row, 0, 0);
    this.#draw();
  }

  #peak() {
    return this.#levels.indexOf(Math.max(...this.#levels));
  }

  #draw() {
    const canvas = $("trace");
    if (!this.#band || canvas.clientWidth === 0) return;
    const { centre, rate } = this.#band;
    const levels = this.#levels;
    const [width, height] = [canvas.clientWidth, canvas.clientHeight - AXIS_HEIGHT];
    canvas.width = width * devicePixelRatio;
    canvas.height = canvas.clientHeight * devicePixelRatio;
    const context = canvas.getContext("2d");
    context.scale(devicePixelRatio, devicePixelRatio);
    const style = getComputedStyle(canvas);
    const paint = (name, alpha = 1) => {
      context.fillStyle = context.strokeStyle = style.getPropertyValue(`--${name}`);
      context.globalAlpha = alpha;
    };
    const bottom = Math.min(10 * Math.floor(this.#floor / 10) - 10, -60);
    const x = (frequency) => ((frequency - centre) / rate + 0.5) * width + width / levels.length / 2;
    const y = (level) => Math.min(level / bottom, 1) * height;
    const frequencyOf = (bin) => centre + (bin / levels.length - 0.5) * rate;
    context.font = `11px ${style.fontFamily}`;

    for (let level = -20; level > bottom; level -= 20) {
      paint("line");
      context.fillRect(0, Math.round(y(level)), width, 1);
    }
    const step = roundStep((rate * 85) / width);
    context.textAlign = "center";
    for (let tick = Math.ceil((centre - rate / 2) / step) * step; tick < centre + rate / 2; tick += step) {
      paint("line");
      context.fillRect(Math.round(x(tick)), 0, 1, height + 4);
      paint("quiet");
      if (x(tick) > 35 && x(tick) < width - 35) context.fillText(hertz(tick), x(tick), height + 16);
    }

    let labelledUpTo = 0;
    for (const channel of [...this.channels].sort((a, b) => a.frequency - b.frequency)) {
      const span = Math.max((channel.bandwidth / rate) * width, 3);
      const middle = x(channel.frequency);
      paint("mark", span > width / 2 ? 0.05 : 0.22);
      context.fillRect(middle - span / 2, 0, span, height);
      paint("mark");
      context.fillRect(middle - span / 2, 0, span, 2);
      const label = channel.program.replace(/ \(pid \d+\)$/, "");
      const half = context.measureText(label).width / 2 + 4;
      if (middle - half > labelledUpTo && middle + half < width) {
        context.fillText(label, middle, 14);
        labelledUpTo = middle + half;
      }
    }

    const trace = new Path2D();
    levels.forEach((level, bin) => trace.lineTo(x(frequencyOf(bin)), y(level)));
    paint("accent");
    context.lineJoin = "round";
    context.stroke(trace);
    trace.lineTo(width, height);
    trace.lineTo(0, height);
    paint("accent", 0.15);
    context.fill(trace);

    paint("quiet");
    context.textAlign = "left";
    for (let level = -20; level > bottom; level -= 20) context.fillText(`${level} dBFS`, 3, y(level) - 3);

    const bin = this.#cursor ?? this.#peak();
    if (this.#cursor !== null) context.fillRect(x(frequencyOf(bin)), 0, 1, height);
    const resolution = roundStep(rate / levels.length / 20);
    const frequency = hertz(Math.round(frequencyOf(bin) / resolution) * resolution);
    $("readout").value = `${this.#cursor === null ? "peak " : ""}${frequency}, ${levels[bin].toFixed(1)} dBFS`;
  }
}
