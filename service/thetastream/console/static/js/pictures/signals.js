// The latest signals against time, with the probability that the estimate gives the output.

import { fill, h } from "../dom.js";
import { called, moment, percent, reading, tick } from "../numbers.js";
import { chart, paddedRange } from "./chart.js";

/** In pixels. All strips have the same, so that their times line up. */
const AXIS_WIDTH = 56;
const [HOUR, DAY] = [3600, 86_400];
const AXIS_NAMES = { seconds: "seconds", samples: "samples from the latest" };

function extremes(values) {
  const known = values.filter(Number.isFinite);
  return [...new Set([Math.min(...known), Math.max(...known)])];
}

export function signalsPicture(signal) {
  const stack = h("div.strips");
  const axisName = h("p.axis-name");
  const caption = h("figcaption.hint");
  const element = h("figure.card.signals", { hidden: true }, h("h2", "Recent signals"), stack, axisName, caption);
  let life, strips, shape, shown;

  function timeLabel(time) {
    if (shown.unit !== "date") return tick(time);
    const span = shown.time.at(-1) - shown.time[0];
    const seconds = span < HOUR && { second: "2-digit", fractionalSecondDigits: time % 1 ? 2 : undefined };
    const parts = span > DAY ? { month: "short", day: "numeric" } : seconds;
    return new Date(1000 * time).toLocaleString(undefined, { ...parts, hour: "2-digit", minute: "2-digit", hourCycle: "h23" });
  }

  function strip(name, valuesOf, { range, format = reading, ...options }) {
    const pointed = h("span.number");
    const plot = chart(life.signal, {
      label: `${name}, against time`,
      lines: [{ colour: "muted", width: 1.25 }],
      height: "strip",
      sync: "signals",
      xFormat: null,
      yWidth: AXIS_WIDTH,
      ySplits: () => extremes(valuesOf()),
      yFormat: (value) => reading(value, 4),
      isClock: shown.unit === "date",
      onPoint: (index) => fill(pointed, index !== null && format(valuesOf()[index])),
      ...options,
    });
    return {
      element: [h("p.strip-name", h("span", name), pointed), plot.element],
      update: () => plot.update({ x: shown.time, values: [valuesOf()], range: range ?? paddedRange([valuesOf()]) }),
    };
  }

  function shadeOnes(painter) {
    const { s, time } = shown;
    const edge = (k) => (time[Math.max(k - 1, 0)] + time[Math.min(k, time.length - 1)]) / 2;
    for (let start = s.indexOf(1), end; start >= 0; start = s.indexOf(1, end)) {
      for (end = start; s[end] === 1; ) end++;
      painter.shade("shade", edge(start), edge(end));
    }
  }

  function build() {
    life?.abort();
    life = new AbortController();
    const inputs = Object.keys(shown.inputs).map((name) => strip(called(name), () => shown.inputs[name], {}));
    const cut = (painter) => painter.horizontal("second", shown.cut);
    const analogue = shown.analogue && strip(called(shown.output), () => shown.analogue, { over: cut });
    const chance = strip(`Chance that ${shown.label}`, () => shown.probability, {
      lines: [{ colour: "accent", width: 1.5 }],
      height: "middle",
      range: [-0.04, 1.04],
      format: percent,
      xFormat: timeLabel,
      ySplits: () => [0, 0.5, 1],
      yFormat: percent,
      under: shadeOnes,
    });
    strips = [...inputs, analogue, chance].filter(Boolean);
    stack.replaceChildren(...strips.flatMap((part) => part.element));
  }

  function update({ pictures }) {
    element.hidden = !pictures?.signals;
    if (element.hidden) return;
    shown = pictures.signals;
    const next = JSON.stringify([Object.keys(shown.inputs).sort(), shown.label, shown.unit]);
    if (next !== shape) build();
    shape = next;
    fill(axisName, AXIS_NAMES[shown.unit] ?? `your local time, up to ${moment(1000 * shown.time.at(-1))}`);
    fill(caption, shown.caption);
    for (const part of strips) part.update();
  }

  signal.addEventListener("abort", () => life?.abort());
  return { element, update };
}
