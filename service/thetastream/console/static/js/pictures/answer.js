// An answer as it is shown everywhere: its sentence, and its pictures.

import { fill, h } from "../dom.js";
import { called } from "../numbers.js";
import { curvePicture } from "./curve.js";
import { signalsPicture } from "./signals.js";
import { stepPicture } from "./step.js";

export function sentenceCard(...below) {
  const text = h("p", h("strong.headline.muted", "Reading the answer…"));
  const element = h("section.card.stack.tight.answer", { "aria-label": "Answer" }, text, below);

  function update({ sentence, headline, trust }) {
    element.dataset.trust = trust;
    fill(text, h("strong.headline", headline), sentence.slice(headline.length));
  }

  return { element, update };
}

export function curveAndSignals(signal) {
  const parts = [curvePicture(signal), signalsPicture(signal)];
  return {
    element: h("div.pictures", parts.map(({ element }) => element)),
    update: (answer) => parts.forEach((part) => part.update(answer)),
  };
}

/** All the pictures of an answer that will not change. */
export function stillPictures(signal, answer) {
  const main = curveAndSignals(signal);
  main.update(answer);
  const steps = (answer.pictures?.responses ?? []).filter(({ ci95 }) => ci95).map((response) => {
    const step = stepPicture(signal, response.input);
    step.update(response);
    return h("section.card", h("h2", `Response to ${called(response.input)}`), step.element);
  });
  return h("div.stack", main.element, steps);
}
