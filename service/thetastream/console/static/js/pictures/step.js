// The response to a step in one input.

import { fill, h } from "../dom.js";
import { called, tick } from "../numbers.js";
import { banded, chart, paddedRange, withEdges } from "./chart.js";

export function stepPicture(signal, name) {
  const plot = chart(signal, { lines: banded(), label: `Step response to ${name}`, xFormat: tick, sync: `step ${name}` });
  const caption = h("figcaption.hint");

  function update({ time, response, ci95, unit }) {
    const values = withEdges(response, ci95);
    fill(caption, `The change in the hidden output y after ${called(name)} steps up by 1, with its 95% band, against ${unit}.`);
    plot.update({ x: time, values, range: ci95 && paddedRange(values) });
  }

  return { element: h("figure", plot.element, caption), update };
}
