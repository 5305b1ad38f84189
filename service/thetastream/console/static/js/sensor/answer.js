// A live sensor's answer, and the choice of the input that it is about.

import { request, sensorPath } from "../api.js";
import { field, numberInput, select } from "../controls.js";
import { fill, h } from "../dom.js";
import { figure } from "../numbers.js";
import { curveAndSignals, sentenceCard } from "../pictures/answer.js";

/** `drawSteps` is given the step responses, which have cards of their own. */
export function answerSection(signal, id, definition, names, drawSteps) {
  const question = questionForm(definition, names, () => update().catch((error) => fill(problem, error.message)));
  const problem = h("p.notice", { role: "alert" });
  const sentence = sentenceCard(question.element, problem);
  const pictures = curveAndSignals(signal);
  let latest = 0;

  async function ask() {
    const turn = ++latest;
    const answer = await request(sensorPath(id, `/answer?${question.query()}`));
    if (turn !== latest || signal.aborted) return;
    fill(problem);
    sentence.update(answer);
    pictures.update(answer);
    question.show(answer);
    drawSteps(answer.pictures.responses);
  }

  /** A question that is refused is explained here. The page itself reports any other failure. */
  function update() {
    return ask().catch((error) => (error.status === 422 ? fill(problem, error.message) : Promise.reject(error)));
  }

  return { element: sentence.element, pictures: pictures.element, update };
}

function questionForm(definition, names, changed) {
  const signals = definition.dimension ? names : definition.inputs.map(({ name }) => name);
  const levels = [definition.threshold].flat();
  const input = select(signals.map((name) => [name, name]));
  const threshold = select(levels.map((level) => [level, `${level}`]).reverse());
  const others = signals.map((name) => {
    const value = numberInput();
    return { name, value, element: field(name, value) };
  });
  // Until there is an answer to keep to, the service picks the input that matters most.
  let isSettled = false;

  function query() {
    const given = others.filter(({ name, value }) => name !== input.value && value.value !== "");
    return new URLSearchParams([
      ["pictures", true],
      ...(isSettled ? [["input", input.value]] : []),
      ...given.map(({ name, value }) => ["at", `${name}=${value.valueAsNumber}`]),
      ...(levels.length > 1 ? [["at", `threshold=${threshold.value}`]] : []),
    ]);
  }

  function show({ switch_point: point, trust }) {
    if (!point) return;
    input.value = point.input;
    isSettled ||= trust === "firm";
    for (const { name, value, element } of others) {
      element.hidden = name === point.input;
      value.placeholder = element.hidden ? "" : figure(point.at[name], 4);
    }
  }

  function oninput() {
    isSettled = true;
    changed();
  }

  const fields = [signals.length > 1 && field("Input to solve for", input), levels.length > 1 && field("Threshold", threshold)];
  const form = h("div.fields", fields, others.map(({ element }) => element));
  const hasChoice = signals.length > 1 || (signals.length > 0 && levels.length > 1);
  const element = hasChoice && h("details.question", { oninput }, h("summary", "Ask about other inputs or values"), form);
  return { element, query, show };
}
