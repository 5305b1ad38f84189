// A uPlot chart that fits its box, follows the colour scheme, and is drawn only while in view.

import { h } from "../dom.js";
import { shortCount, tick } from "../numbers.js";

const darkScheme = matchMedia("(prefers-color-scheme: dark)");
const colour = (name) => () => getComputedStyle(document.body).getPropertyValue(`--${name}`);

/**
 * `lines` describes each series: `{colour, width}`, or `{}` for an edge of `band`.
 * `onPoint` gets the index under the pointer, or null.
 * The x axis counts observations, unless `xFormat` labels it and `sync` names it otherwise.
 * A log axis is a linear one over log₁₀ of the values, which works at any magnitude.
 */
export function chart(signal, { label, lines, band, logY = false, tall = false, onPoint, xFormat = shortCount, sync }) {
  const empty = h("p.hint", "The observations give nothing to draw yet");
  const box = h(tall ? "div.chart.tall" : "div.chart", { role: "img", "aria-label": label }, empty);
  const size = () => ({ width: box.clientWidth, height: box.clientHeight });
  let plot, shown;
  let inView = false;

  const options = () => ({
    ...size(),
    padding: [8, 12, 0, 0],
    legend: { show: false },
    cursor: { y: false, points: { show: false }, drag: { x: false }, sync: { key: sync === undefined ? "count" : `own ${sync}` } },
    scales: {
      x: { time: false },
      y: { range: () => (logY ? shown.range.map(Math.log10) : shown.range) },
    },
    axes: [
      { ...axis(() => shown.logX, xFormat), size: 24, space: 64 },
      { ...axis(() => logY, tick), size: labelWidth, space: 28 },
    ],
    series: [{}, ...lines.map(series)],
    bands: band ? [{ series: band, fill: colour("band") }] : [],
    hooks: { setCursor: [({ cursor }) => onPoint(cursor.idx ?? null)] },
  });

  function draw() {
    if (!inView || !shown) return;
    empty.hidden = shown.counts.length > 1 && Boolean(shown.range);
    if (!empty.hidden) return discard();
    const scaled = (values, log) => (log ? values.map((v) => (v > 0 ? Math.log10(v) : null)) : values);
    const data = [scaled(shown.counts, shown.logX), ...shown.values.map((v) => scaled(v, logY))];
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
    { rootMargin: "600px" },
  );
  resizing.observe(box);
  scrolling.observe(box);
  darkScheme.addEventListener("change", () => plot?.redraw(), { signal });
  signal.addEventListener("abort", () => {
    resizing.disconnect();
    scrolling.disconnect();
    discard();
  });

  /** `next` is `{counts, values: one list per line, range: [low, high] or null, logX}`. */
  function update(next) {
    shown = next;
    draw();
  }

  return { element: box, update };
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
