// Draws a trace with its axes, the readers' channels and a marker, and the waterfall below it.

import { $ } from "./util.js";

/** The waterfall's colours, from the noise floor up. */
const COLOURS = [[10, 15, 36], [24, 58, 130], [20, 150, 170], [240, 210, 60], [255, 255, 255]];
const WATERFALL_RANGE_DB = 65;
const AXIS_HEIGHT = 22;
const LEAST_TICK_DISTANCE = 44;
const SMOOTHING = 0.4;
/** A peak stands at least so far above the noise. */
const LEAST_PEAK_DB = 6;

function colour(share) {
  const place = Math.min(Math.max(share, 0), 1) * (COLOURS.length - 1);
  const below = Math.min(Math.floor(place), COLOURS.length - 2);
  return COLOURS[below].map((part, index) => part + (COLOURS[below + 1][index] - part) * (place - below));
}

/** The least of 1, 2 and 5 times a power of ten that is at least `least`. */
export function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return [1, 2, 5, 10].map((factor) => factor * power).find((step) => step >= least);
}

const median = (levels) => [...levels].sort((a, b) => a - b)[levels.length >> 1];

/** The levels of successive spectra of one band, smoothed. */
export class Trace {
  constructor({ centre, rate, dbfs }) {
    Object.assign(this, { centre, rate, levels: dbfs, floor: median(dbfs), binWidth: rate / dbfs.length });
  }

  add({ dbfs }) {
    this.levels = this.levels.map((old, bin) => old + SMOOTHING * (dbfs[bin] - old));
    // It moves only in steps, so that the scale does not tremble.
    if (Math.abs(median(dbfs) - this.floor) > 6) this.floor = median(dbfs);
  }

  frequencyOf(bin) {
    return this.centre + (bin - this.levels.length / 2) * this.binWidth;
  }

  /** It is undefined outside the trace. */
  levelAt(frequency) {
    return this.levels[Math.round((frequency - this.centre) / this.binWidth + this.levels.length / 2)];
  }

  /** From the lowest frequency up. A parabola through three bins finds each top between them. */
  peaks() {
    const { levels } = this;
    const least = median(levels) + LEAST_PEAK_DB;
    return levels.flatMap((level, bin) => {
      const [before, after] = [levels[bin - 1], levels[bin + 1]];
      if (!(level > least && level > before && level >= after)) return [];
      const shift = (0.5 * (before - after)) / (before - 2 * level + after);
      return [{ frequency: this.frequencyOf(bin + shift), level: level - 0.25 * (before - after) * shift }];
    });
  }
}

export function clearWaterfall() {
  const waterfall = $("waterfall");
  waterfall.getContext("2d").clearRect(0, 0, waterfall.width, waterfall.height);
}

export function addWaterfallRow(dbfs, floor) {
  const context = $("waterfall").getContext("2d");
  const row = context.createImageData(dbfs.length, 1);
  dbfs.forEach((level, bin) => row.data.set([...colour((level - floor + 5) / WATERFALL_RANGE_DB), 255], 4 * bin));
  context.drawImage(context.canvas, 0, 1);
  context.putImageData(row, 0, 0);
}

/** Shows what lies in `view` of the trace. Without a trace it leaves the canvas empty. */
export function drawTrace(trace, view, channels, marker) {
  const canvas = $("trace");
  const [width, height] = [canvas.clientWidth, canvas.clientHeight - AXIS_HEIGHT];
  canvas.width = width * devicePixelRatio;
  canvas.height = canvas.clientHeight * devicePixelRatio;
  if (!trace || width === 0) return;
  const context = canvas.getContext("2d");
  context.scale(devicePixelRatio, devicePixelRatio);
  const style = getComputedStyle(canvas);
  context.font = `11px ${style.fontFamily}`;
  const bottom = Math.min(10 * Math.floor(trace.floor / 10) - 10, -60);
  const area = {
    context,
    width,
    height,
    x: (frequency) => ((frequency - view.low) / view.span) * width,
    y: (level) => Math.min(level / bottom, 1) * height,
    paint(name, alpha = 1) {
      context.fillStyle = context.strokeStyle = style.getPropertyValue(`--${name}`);
      context.globalAlpha = alpha;
    },
  };
  const levelTicks = Array.from({ length: Math.ceil(bottom / -20) - 1 }, (_, index) => -20 * (index + 1));
  area.paint("line");
  for (const level of levelTicks) context.fillRect(0, Math.round(area.y(level)), width, 1);
  drawFrequencyAxis(area, view);
  drawChannels(area, view, channels);
  drawLevels(area, trace);
  area.paint("quiet");
  context.textAlign = "left";
  levelTicks.forEach((level, index) => context.fillText(index === 0 ? `${level} dBFS` : level, 3, area.y(level) - 3));
  if (marker) {
    area.paint("text");
    context.fillRect(Math.round(area.x(marker.frequency)), 0, 1, height);
    context.fillRect(Math.round(area.x(marker.frequency)) - 3, area.y(marker.level) - 3, 7, 7);
  }
}

function drawFrequencyAxis({ context, width, height, x, paint }, { low, span }) {
  const label = (tick) => String(Math.round(tick) / 1e6);
  let step = roundStep((span * LEAST_TICK_DISTANCE) / width);
  const widest = () => context.measureText(label((Math.floor(low / step / 10) * 10 + 11) * step)).width;
  while ((step / span) * width < widest() + 8) step = roundStep(1.5 * step);
  const unitWidth = context.measureText("MHz").width;
  context.textAlign = "center";
  for (let tick = Math.ceil(low / step) * step; tick < low + span; tick += step) {
    paint("line");
    context.fillRect(Math.round(x(tick)), 0, 1, height + 4);
    paint("quiet");
    const half = context.measureText(label(tick)).width / 2;
    if (x(tick) > half && x(tick) + half + 4 < width - unitWidth) context.fillText(label(tick), x(tick), height + 16);
  }
  context.fillText("MHz", width - unitWidth / 2, height + 16);
}

function drawChannels({ context, width, height, x, paint }, view, channels) {
  let labelledUpTo = 0;
  // One path, so that overlapping channels do not darken each other.
  const bands = new Path2D();
  for (const channel of [...channels].sort((a, b) => a.frequency - b.frequency)) {
    const span = Math.max((channel.bandwidth / view.span) * width, 2);
    const middle = x(channel.frequency);
    if (span < width / 2) bands.rect(middle - span / 2, 0, span, height);
    paint("mark");
    context.fillRect(middle - span / 2, 0, span, 2);
    const label = channel.name || channel.program.replace(/ \(pid \d+\)$/, "");
    const half = context.measureText(label).width / 2 + 4;
    if (middle - half > labelledUpTo && middle + half < width) {
      context.fillText(label, middle, 14);
      labelledUpTo = middle + half;
    }
  }
  paint("mark", 0.18);
  context.fill(bands);
}

function drawLevels({ context, height, x, y, paint }, trace) {
  const path = new Path2D();
  trace.levels.forEach((level, bin) => path.lineTo(x(trace.frequencyOf(bin)), y(level)));
  paint("accent");
  context.lineJoin = "round";
  context.stroke(path);
  path.lineTo(x(trace.frequencyOf(trace.levels.length - 1)), height);
  path.lineTo(x(trace.frequencyOf(0)), height);
  paint("accent", 0.15);
  context.fill(path);
}
