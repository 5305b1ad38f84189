// A uPlot chart that fits its box, follows the colour scheme, and is drawn only while in view.

import { h } from "../dom.js";
import { shortCount, tick } from "../numbers.js";

const darkScheme = matchMedia("(prefers-color-scheme: dark)");
const colour = (name) => () => getComputedStyle(document.body).getPropertyValue(`--${name}`);

/** The steps between the labels of a clock. */
const SECONDS = [0.001, 0.01, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30];
const MINUTES = [1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720, 1440, 2880, 10_080, 43_200, 525_600];
const CLOCK_STEPS = [...SECONDS, ...MINUTES.map((minutes) => 60 * minutes)];

/** The series of a line with a band, whose `values` are the upper edge, the lower, and the line. */
export const banded = (name = "accent", fill = "band") => [{ fill }, {}, { colour: name }];

/**
 * `lines` describes each series: `{colour, width}`, or `{fill}` to fill down to the next.
 * `onPoint` gets the index under the pointer, or null. Charts with the same `sync` share a cursor.
 * The x axis counts observations, unless `xFormat` labels it; with null it has no labels.
 * `under` and `over` are given a `painter`, to draw behind the lines and in front of them.
 * A log axis is a linear one over log₁₀ of the values, which works at any magnitude.
 */
export function chart(signal, { label, lines, height = "low", onPoint, under, over, ...axes }) {
  const { logY = false, xFormat = shortCount, yFormat = tick, yWidth = labelWidth, ySplits, sync = "count", isClock } = axes;
  const empty = h("p.hint", "The observations give nothing to draw yet");
  const box = h(`div.chart.${height}`, { role: "img", "aria-label": label }, empty);
  const size = () => ({ width: box.clientWidth, height: box.clientHeight });
  let plot, shown;
  let inView = false;

  const options = () => ({
    ...size(),
    padding: [8, 12, xFormat ? 0 : 6, 0],
    legend: { show: false },
    cursor: { y: false, points: { show: false }, drag: { x: false }, sync: { key: sync } },
    scales: {
      x: { time: false },
      y: { range: () => (logY ? shown.range.map(Math.log10) : shown.range) },
    },
    axes: [
      { ...axis(() => shown.logX, xFormat ?? (() => "")), size: xFormat ? 24 : 0, space: isClock ? 88 : 64, ...(isClock && { incrs: CLOCK_STEPS }) },
      { ...axis(() => logY, yFormat), size: yWidth, space: 28, ...(ySplits && { splits: ySplits }) },
    ],
    series: [{}, ...lines.map(series)],
    bands: lines.flatMap(({ fill }, i) => (fill ? [{ series: [i + 1, i + 2], fill: colour(fill) }] : [])),
    hooks: {
      setCursor: [({ cursor }) => onPoint?.(cursor.idx ?? null)],
      drawAxes: [(drawn) => paint(drawn, under)],
      draw: [(drawn) => paint(drawn, over)],
    },
  });

  function draw() {
    if (!inView || !shown) return;
    empty.hidden = shown.x.length > 1 && Boolean(shown.range);
    if (!empty.hidden) return discard();
    const scaled = (values, log) => (log ? values.map((v) => (v > 0 ? Math.log10(v) : null)) : values);
    const data = [scaled(shown.x, shown.logX), ...shown.values.map((v) => scaled(v, logY))];
    if (plot) plot.setData(data);
    else plot = new uPlot(options(), data, box);
  }

  function discard() {
    plot?.destroy();
    plot = null;
  }

  const resizing = new ResizeObserver(() => box.clientWidth && plot?.setSize(size()));
  const scrolling = new IntersectionObserver(
    (entries) => {
      inView = entries.at(-1).isIntersecting;
      draw();
    },
    { rootMargin: "1200px" },
  );
  resizing.observe(box);
  scrolling.observe(box);
  darkScheme.addEventListener("change", () => plot?.redraw(), { signal });
  signal.addEventListener("abort", () => {
    resizing.disconnect();
    scrolling.disconnect();
    discard();
  });

  /** `next` is `{x, values: one list per line, range: [low, high] or null, logX}`. */
  function update(next) {
    shown = next;
    draw();
  }

  return { element: box, update, plot: () => plot };
}

export function paddedRange(lines) {
  const values = lines.flat().filter(Number.isFinite);
  if (!values.length) return null;
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const room = Math.max(0.06 * (high - low), 1e-9 * Math.abs(high)) || 1;
  return [low - room, high + room];
}

/** The values for `banded`, from a line and its intervals, which may be null. */
export function withEdges(line, intervals) {
  const edge = (end) => line.map((_, k) => intervals?.[k][end] ?? null);
  return [edge(1), edge(0), line];
}

/** Positions are in the units of the axes, and sizes in CSS pixels. */
function paint(plot, draw) {
  if (!draw) return;
  const { ctx, bbox } = plot;
  const [x, y] = ["x", "y"].map((scale) => (value) => plot.valToPos(value, scale, true));
  const across = (value) => Math.min(Math.max(x(value), bbox.left), bbox.left + bbox.width);

  function dashed(name, ...ends) {
    Object.assign(ctx, { strokeStyle: colour(name)(), lineWidth: uPlot.pxRatio });
    ctx.setLineDash([4 * uPlot.pxRatio, 3 * uPlot.pxRatio]);
    ctx.beginPath();
    for (const end of ends) ctx.lineTo(...end);
    ctx.stroke();
    ctx.setLineDash([]);
  }

  ctx.save();
  draw({
    shade(name, from, to) {
      ctx.fillStyle = colour(name)();
      ctx.fillRect(across(from), bbox.top, across(to) - across(from), bbox.height);
    },
    vertical: (name, at) => x(at) === across(at) && dashed(name, [x(at), bbox.top], [x(at), bbox.top + bbox.height]),
    horizontal: (name, at) => dashed(name, [bbox.left, y(at)], [bbox.left + bbox.width, y(at)]),
    dot(name, atX, atY, radius) {
      ctx.fillStyle = colour(name)();
      ctx.beginPath();
      ctx.arc(x(atX), y(atY), radius * uPlot.pxRatio, 0, 2 * Math.PI);
      ctx.fill();
    },
  });
  ctx.restore();
}

function series(line) {
  const stroke = line.colour ? colour(line.colour) : "transparent";
  return { stroke, width: line.width ?? 2, pxAlign: 0, points: { show: false } };
}

function axis(isLog, format) {
  return {
    stroke: colour("muted"),
    font: `11px ${getComputedStyle(document.body).fontFamily}`,
    grid: { stroke: colour("grid"), width: 1 },
    ticks: { show: false },
    splits: (plot, index, low, high, step) =>
      isLog() ? logSplits(low, high, step) : evenSplits(low, high, step),
    values: (plot, splits) => splits.map((split) => format(isLog() ? 10 ** split : split)),
  };
}

function evenSplits(low, high, step) {
  const first = Math.ceil(low / step);
  const length = Math.floor(high / step) - first + 1;
  return Array.from({ length }, (_, i) => (first + i) * step);
}

/** Powers of ten, with round numbers between them where `step` decades leave room. */
function logSplits(low, high, step) {
  const digits = step > 0.5 ? [1] : step > 0.25 ? [1, 3] : step > 0.1 ? [1, 2, 5] : [1, 2, 3, 5, 7];
  return evenSplits(Math.floor(low), high, Math.ceil(step))
    .flatMap((decade) => digits.map((digit) => decade + Math.log10(digit)))
    .filter((split) => low <= split && split <= high);
}

function labelWidth(plot, labels) {
  return 12 + 6.5 * Math.max(3, ...(labels ?? []).map((label) => label.length));
}
