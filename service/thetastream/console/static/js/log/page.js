// From a log to an answer, and on to a live sensor.

import { ApiError, request } from "../api.js";
import { button } from "../controls.js";
import { fill, h } from "../dom.js";
import { count } from "../numbers.js";
import { sentenceCard, stillPictures } from "../pictures/answer.js";
import { findings, jobLine } from "../search.js";
import { warningTitle } from "../status.js";
import { columnGrid } from "./columns.js";
import { cutEditor } from "./cut.js";
import { chooseButton, chosenLog, dropZone, megabytes } from "./drop.js";
import { liveForm } from "./live.js";
import { readingForm } from "./reading.js";

export function logPage(page) {
  const file = chosenLog();
  const back = h("a.back", { href: "#/" }, "← All sensors");
  const limits = request("v1/logs");
  limits.catch((error) => error.status === 401 && !page.signal.aborted && page.askForKey());
  if (!file) return h("div.stack", h("div.stack.tight", back, h("h1", "Find the model in a log")), dropZone("Start from a log"));

  const summary = h("p.muted");
  const remarks = h("div.stack.tight");
  const choice = h("div");
  const job = jobLine(page.signal);
  const reading = readingForm(preview);
  /** Columns of words that the user wants, and the output, which outlast a new reading. */
  const insisted = new Set();
  const picked = { name: null };
  let life = new AbortController();

  async function preview() {
    life.abort();
    const own = (life = new AbortController());
    for (const part of [summary, remarks, choice]) part.replaceChildren();
    try {
      const { max_bytes } = await limits;
      if (file.size > max_bytes) throw tooLarge(file.size, max_bytes);
      const query = new URLSearchParams([...reading.query(), ...[...insisted].map((name) => ["needed", name])]);
      const log = await job.run(`v1/logs/preview?${query}`, file, "Reading the log");
      if (log) show(log);
      else if (life === own) remarks.replaceChildren(h("div", button("Read the log again", preview)));
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
      const without = insisted.size > 0 && button(`Do without ${[...insisted].join(", ")}`, () => preview(insisted.clear()));
      remarks.replaceChildren(reading.question(error), h("div", without));
    }
  }

  function show(log) {
    const notes = log.notes.map((note) => ` Note: ${note}.`);
    fill(summary, `${count(log.rows)} rows.`, notes);
    remarks.replaceChildren(...log.questions.map((doubt) => reading.question(doubt, "caution")));
    const visit = { ...page, signal: AbortSignal.any([page.signal, life.signal]) };
    choice.replaceChildren(searchSection(visit, file, log, reading, picked, (name) => preview(insisted.add(name))));
  }

  preview();
  const title = h("div.stack.tight", h("h1", file.name), summary);
  const heading = h("div.stack.tight", back, h("div.row.apart", title, chooseButton("Choose another log")));
  return h("div.stack.log", heading, job.element, remarks, choice, reading.element);
}

function tooLarge(size, most) {
  const advice = "Cut it short, or run thetastream identify on it.";
  return new ApiError(413, `This log has ${megabytes(size)}, and the service takes up to ${megabytes(most)}. ${advice}`);
}

function searchSection(page, file, log, reading, picked, insist) {
  const cutPlace = h("div", { hidden: true });
  const result = h("div.stack.result");
  const job = jobLine(page.signal);
  const start = button("Find the model", search, ".primary");
  const grid = columnGrid(log, { picked: pick, changed: outdate, insist });
  let cut = null;
  let [cutLife, resultLife] = [];
  page.signal.addEventListener("abort", () => [cutLife, resultLife].forEach((life) => life?.abort()));

  /** An answer is shown only beside the choices that led to it. */
  function outdate() {
    job.cancel();
    resultLife?.abort();
    result.replaceChildren();
    start.disabled = cut?.value() === "" || grid.inputs()?.length === 0 || !cutLife;
  }

  function pick(column) {
    picked.name = column.name;
    cutLife?.abort();
    cutLife = new AbortController();
    cut = column.cut === null ? null : cutEditor(cutLife.signal, column, outdate);
    cutPlace.replaceChildren(cut?.element ?? "");
    cutPlace.hidden = !cut;
    outdate();
    start.scrollIntoView({ block: "nearest" });
  }

  async function search() {
    outdate();
    const inputs = (grid.inputs() ?? []).map((name) => ["input", name]);
    const asked = [["output", picked.name], ...(cut ? [["cut", cut.value()]] : []), ...inputs, ["observations", true]];
    start.hidden = true;
    try {
      const found = await job.run(`v1/logs/identify?${new URLSearchParams([...reading.query(), ...asked])}`, file, "Sending the log");
      resultLife = new AbortController();
      if (found) result.replaceChildren(...answerParts(page, resultLife.signal, file, found));
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
      result.replaceChildren(reading.question(error));
    } finally {
      start.hidden = false;
    }
    if (result.firstChild) result.scrollIntoView({ block: "start" });
  }

  start.disabled = true;
  const hint = log.columns.length ? "Pick the signal that switches. Each ticked column is searched for an effect on it." : "No column holds numbers that change.";
  const heading = h("div", h("h2", "Which column is the output?"), h("p.muted", hint));
  const card = h("section.card.stack", heading, grid.element, cutPlace, h("div", start, job.element));
  queueMicrotask(() => grid.select(picked.name));
  return h("div.stack", card, result);
}

function answerParts(page, signal, file, found) {
  const sentence = sentenceCard();
  sentence.update(found.answer);
  const warning = ({ code, message }) => h("div.notice", { "data-status": "caution" }, h("h3", warningTitle(code)), h("p", message));
  return [
    sentence.element,
    ...(found.estimate?.warnings ?? []).map(warning),
    found.definition && liveForm(page, file.name, found),
    found.answer.pictures && stillPictures(signal, found.answer),
    h("section.card.stack.tight", h("h2", found.definition ? "What was found" : "What to do next"), findings(found)),
  ].filter(Boolean);
}
