// The cut of an analogue output, to drag or to type.

import { field, numberInput } from "../controls.js";
import { fill, h } from "../dom.js";
import { called, percent } from "../numbers.js";
import { chart, paddedRange } from "../pictures/chart.js";

/** A dragged cut moves in steps of a power of ten, with at least this many across the chart. */
const FEWEST_STEPS = 50;

export function cutEditor(signal, column, changed) {
  const { trace } = column;
  const range = paddedRange([trace]);
  const places = -Math.floor(Math.log10((range[1] - range[0]) / FEWEST_STEPS));
  const typed = numberInput({ value: column.cut, required: true, oninput: moved });
  const share = h("p.hint", { role: "status" });
  const plot = chart(signal, {
    label: `${column.name} through the log, with its cut`,
    lines: [{}],
    height: "tall",
    sync: "cut",
    xFormat: null,
    over(painter) {
      trace.forEach((value, k) => painter.dot(value > typed.valueAsNumber ? "second" : "accent", k, value, 2));
      painter.horizontal("text", typed.valueAsNumber);
    },
  });

  function drag(event) {
    if (event.type === "pointerdown") plot.element.setPointerCapture(event.pointerId);
    if (!plot.element.hasPointerCapture(event.pointerId) || !plot.plot()) return;
    const value = plot.plot().posToVal(event.clientY - plot.plot().over.getBoundingClientRect().top, "y");
    const inside = Math.min(Math.max(value, column.low), column.high);
    typed.value = Number((Math.round(inside * 10 ** places) / 10 ** places).toPrecision(15));
    moved();
  }

  function draw() {
    const above = trace.filter((value) => value > typed.valueAsNumber).length / trace.length;
    fill(share, typed.value ? `About ${percent(above)} of readings lie above.` : "Give a number.");
    plot.update({ x: trace.map((_, k) => k), values: [trace], range });
  }

  function moved() {
    draw();
    changed();
  }

  plot.element.classList.add("draggable");
  for (const type of ["pointerdown", "pointermove"]) plot.element.addEventListener(type, drag);
  draw();
  const hint = `${called(column.name)} is not just 0 or 1. Drag the line to the level at which it counts as switching.`;
  const side = h("div.stack.tight", h("h3", "Where it is cut"), h("p.muted", hint), field("Cut", typed), share);
  return { element: h("div.cut", plot.element, side), value: () => typed.value };
}
