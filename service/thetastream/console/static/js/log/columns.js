// A log's columns as small traces, among which the output is picked.

import { button, checkbox } from "../controls.js";
import { h } from "../dom.js";
import { called, reading } from "../numbers.js";

const SVG = "http://www.w3.org/2000/svg";
/** More readings than this make a small trace a solid block. */
const MOST_POINTS = 200;

function trace(values) {
  const shown = values.filter((_, k) => k % Math.ceil(values.length / MOST_POINTS) === 0);
  const [low, high] = [Math.min(...shown), Math.max(...shown)];
  const [svg, line] = ["svg", "polyline"].map((tag) => document.createElementNS(SVG, tag));
  svg.setAttribute("viewBox", `0 -5 ${shown.length - 1} 110`);
  svg.setAttribute("preserveAspectRatio", "none");
  line.setAttribute("points", shown.map((value, k) => `${k},${(100 * (high - value)) / (high - low || 1)}`).join(" "));
  svg.append(line);
  return svg;
}

/** `picked` is given the output's column, and `changed` is called when an input is ticked. */
export function columnGrid({ columns, others }, { picked, changed, insist }) {
  const cards = columns.map((column) => {
    const name = called(column.name);
    const radio = h("input.unseen", { type: "radio", name: "output", "aria-label": `${name} is the output`, onchange: () => pick(column) });
    const searched = checkbox("Try as input", !column.left_out);
    searched.input.addEventListener("change", changed);
    searched.input.ariaLabel = `Try as input: ${name}`;
    searched.element.title = column.left_out ? `It ${column.left_out}.` : "";
    const range = h("span.hint.number", `${reading(column.low, 5)} to ${reading(column.high, 5)}`);
    const face = h("label.face", radio, h("strong", { title: name }, name), trace(column.trace), range);
    return { column, radio, searched: searched.input, element: h("div.log-column", face, searched.element, h("p.chosen", "The output")) };
  });
  let output = null;

  function pick(column) {
    output = column;
    picked(column);
  }

  /** Null while the ticks are as the search would set them by itself. */
  function inputs() {
    const rest = cards.filter(({ column }) => column !== output);
    if (rest.every(({ column, searched }) => searched.checked === !column.left_out)) return null;
    return rest.filter(({ searched }) => searched.checked).map(({ column }) => column.name);
  }

  const other = ([name, why]) =>
    h("li", `${called(name)} ${why}. `, /numbers|cannot be read/.test(why) && button("Use it all the same", () => insist(name), ".small"));
  const unused = Object.entries(others);
  const title = unused.length > 1 ? `${unused.length} other columns cannot be used` : "1 other column cannot be used";
  const element = h(
    "div.stack",
    h("div.log-columns", { role: "radiogroup", "aria-label": "The output" }, cards.map((card) => card.element)),
    unused.length > 0 && h("details.question", h("summary", title), h("ul.findings", unused.map(other))),
  );
  return { element, inputs, select: (name) => cards.find(({ column }) => column.name === name)?.radio.click() };
}
