// The switching curve, over the frequencies that were observed.

import { fill, h } from "../dom.js";
import { called, figure, percent, tick } from "../numbers.js";
import { banded, chart, withEdges } from "./chart.js";

const COLOURS = ["accent", "second"];
/** A dot's area grows with its count, between these radii. */
const [SMALLEST, LARGEST] = [2, 5.5];

export function curvePicture(signal) {
  const legend = h("div.row");
  const axisName = h("p.axis-name");
  const caption = h("figcaption.hint");
  let curve, marks;
  const plot = chart(signal, {
    label: "The switching curve, over the observed frequencies",
    lines: [...banded(), ...banded("second", "second-band")],
    height: "filling",
    sync: "curve",
    xFormat: tick,
    yFormat: percent,
    onPoint: describe,
    under: (painter) => marks.forEach(({ value }) => painter.vertical("muted", value)),
    over(painter) {
      const most = Math.max(...curve.branches.flatMap(({ observed }) => observed.map(({ count }) => count)));
      curve.branches.forEach(({ observed }, i) => {
        const colour = curve.branches.length > 1 ? COLOURS[i] : "text";
        for (const { value, share, count } of observed) {
          painter.dot(colour, value, share, Math.max(SMALLEST, LARGEST * Math.sqrt(count / most)));
        }
      });
    },
  });
  const element = h("figure.card.curve", { hidden: true }, h("h2", "Switching curve"), legend, plot.element, axisName, caption);

  function describe(index = null) {
    const entry = ({ label, probability }, i) =>
      h(`span.legend.${COLOURS[i]}`, curve.branches.length > 1 ? label : `Chance that ${curve.label}`, index !== null && h("strong.number", percent(probability[index])));
    fill(legend, curve.branches.map(entry));
    fill(axisName, called(curve.input), index !== null && ` = ${figure(curve.values[index], 4)}`);
  }

  function update({ pictures, switch_point: point, trust }) {
    element.hidden = !pictures?.curve;
    if (element.hidden) return;
    curve = pictures.curve;
    marks = trust === "none" ? [] : point.to_one && point.to_zero ? [point.to_one, point.to_zero] : [point];
    const none = { probability: curve.values.map(() => null) };
    const values = COLOURS.flatMap((_, i) => {
      const { probability, ci95 } = curve.branches[i] ?? none;
      return withEdges(probability, trust === "none" ? null : ci95);
    });
    fill(caption, curve.caption, trust === "none" && " The fit is in doubt, so it has no band.");
    describe();
    plot.update({ x: curve.values, values, range: [-0.04, 1.04] });
  }

  return { element, update };
}
