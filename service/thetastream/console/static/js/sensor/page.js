// One sensor, live.

import { request, sensorPath } from "../api.js";
import { placeholder, segments } from "../controls.js";
import { fill, h } from "../dom.js";
import { poll } from "../poll.js";
import { STATUSES, badge } from "../status.js";
import { accuracyCard } from "./accuracy.js";
import { adviceCard } from "./advice.js";
import { answerSection } from "./answer.js";
import { feedCard } from "./feed.js";
import { identifyCard } from "./identify.js";
import { leftOutCard } from "./left-out.js";
import { definitionCard, deleteButton, resetButton } from "./manage.js";
import { parameterCards } from "./parameters.js";
import { recordCard } from "./record.js";
import { responseCards } from "./responses.js";
import { headlineFigures, warningNotices } from "./summary.js";

export function sensorPage(page, id) {
  const status = h("span", { role: "status" });
  const meaning = h("p.muted");
  const reset = resetButton(id, () => refreshNow());
  const actions = h("div.row", { hidden: true }, reset, deleteButton(id));
  const content = h("div", placeholder("Loading…"));
  let view = null;
  page.signal.addEventListener("abort", dropView);

  function changed() {
    dropView(); // A change in place leaves the estimate as it was, so it would go unnoticed.
    refreshNow();
  }

  function dropView() {
    view?.close();
    view = null;
  }

  async function refresh() {
    const read = (rest) => request(sensorPath(id, rest));
    const [estimate, leftOut] = await Promise.all([read("/estimate"), read("/left-out")]);
    const isNew = JSON.stringify(estimate) !== view?.answered;
    if (isNew) {
      // The sensor may have been replaced by another of the same name.
      const [definition, history] = await Promise.all([read(""), read("/history")]);
      if (page.signal.aborted) return;
      if (JSON.stringify(definition) !== JSON.stringify(view?.definition)) {
        dropView();
        view = sensorView(id, definition, estimate, changed);
        content.replaceChildren(view.element);
      }
      view.plot(estimate, history);
    }
    view?.summarise(estimate, leftOut);
    fill(status, badge(estimate.status));
    fill(meaning, STATUSES[estimate.status]);
    actions.hidden = reset.hidden = false;
    if (isNew) await view?.ask(estimate);
  }

  function failed(error) {
    if (error.passing && view) return;
    dropView();
    const unreadable = error.status === 409;
    const title = error.status === 404 ? "No such sensor" : "This sensor cannot be shown";
    fill(status, unreadable && badge("unreadable"));
    fill(meaning);
    fill(content, placeholder(title, error.message));
    actions.hidden = !unreadable;
    reset.hidden = true;
  }

  const refreshNow = poll(page, { every: 1000, refresh, failed });
  const title = h("div.stack.tight", h("div.row", h("h1", id), status), meaning);
  const back = h("a.back", { href: "#/" }, "← All sensors");
  return h("div.stack", h("div.stack.tight", back, h("div.row.apart", title, actions)), content);
}

/** The parts of the page that depend on the definition. */
function sensorView(id, definition, first, changed) {
  const life = new AbortController();
  const warnings = h("section.stack.tight", { "aria-label": "Warnings" });
  const omissions = leftOutCard();
  const figures = h("dl.card.figures");
  const parameters = parameterCards(life.signal, first.names);
  const responses = responseCards(life.signal, definition, first);
  const accuracy = accuracyCard(life.signal, definition);
  const answer = answerSection(life.signal, id, definition, first.names, responses.draw);
  const advice = adviceCard(id, definition);
  const feed = feedCard(id, definition);
  const record = recordCard(id);
  feed.open = first.count === 0;
  let logX = !definition.memory;
  let points = [];

  const axis = segments("Axis of observations", [[true, "Log"], [false, "Linear"]], logX, (log) => {
    logX = log;
    parameters.update(view.estimate, points, logX);
  });
  const caption = h("p.hint", "Each estimate with its 95% band, against the number of observations. θ is the effect on the hidden output y, and s = 1 when y ≤ C: a positive θ makes s = 1 less likely.");
  const pictures = h("div.stack", answer.pictures, responses.element);
  const results = h(
    "div.stack",
    h("div.row.apart.section-head", h("div", h("h2", "Parameters θ"), caption), axis),
    parameters.element,
    figures,
    accuracy.element,
  );

  const view = {
    definition,
    estimate: first,
    element: h(
      "div.stack",
      answer.element,
      warnings,
      omissions.element,
      feed.open ? [feed, pictures, advice?.element, results] : [pictures, advice?.element, results, feed],
      record.element,
      definition.inputs.length > 0 && identifyCard(life.signal, id, definition, changed),
      definitionCard(id, definition, changed),
    ),
    close: () => life.abort(),
    summarise(estimate, leftOut) {
      omissions.update(leftOut, estimate);
      warnings.hidden = !estimate.warnings.length;
      pictures.hidden = results.hidden = !estimate.count;
      fill(warnings, warningNotices(id, definition, estimate, changed));
      fill(figures, headlineFigures(estimate, definition));
    },
    plot(estimate, history) {
      view.estimate = estimate;
      points = history.points.filter((point) => point.count > 0);
      parameters.update(estimate, points, logX);
      responses.update(estimate, points);
      accuracy.update(estimate, points);
      record.update();
      if (!estimate.count) feed.open = true;
    },
    /** If this fails, the next refresh asks again. */
    async ask(estimate) {
      await Promise.all([answer.update(), advice?.update()]);
      view.answered = JSON.stringify(estimate);
    },
  };
  return view;
}
