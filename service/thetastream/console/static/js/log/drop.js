// Choosing a log: by dropping it anywhere on the console, from a dialog, or the sample.

import { request } from "../api.js";
import { button } from "../controls.js";
import { fill, h } from "../dom.js";

/** It stays in this tab's memory, and is sent afresh with each question about it. */
let chosen = null;

export const chosenLog = () => chosen;

function open(file) {
  chosen = file;
  if (location.hash === "#/log") dispatchEvent(new HashChangeEvent("hashchange"));
  else location.hash = "#/log";
}

export function acceptDrops() {
  const handler = (act) => (event) => {
    if (!event.dataTransfer?.types.includes("Files")) return;
    event.preventDefault();
    act(event);
  };
  const show = (isOver) => document.body.classList.toggle("dropping", isOver);
  addEventListener("dragover", handler(() => show(true)));
  addEventListener("dragleave", handler(({ relatedTarget }) => show(Boolean(relatedTarget))));
  addEventListener("drop", handler(({ dataTransfer: { files } }) => {
    show(false);
    if (files.length) open(files[0]);
  }));
}

export function chooseButton(label, style = "") {
  const input = h("input", { type: "file", hidden: true, onchange: () => input.files.length && open(input.files[0]) });
  return h("span", button(label, () => input.click(), style), input);
}

export const megabytes = (bytes) => `${Number((bytes / 2 ** 20).toPrecision(3))} MB`;

export function dropZone(title, ...below) {
  const limit = h("span");
  const problem = h("p.notice", { role: "alert" });
  const sample = () =>
    request("v1/logs/sample", { raw: true }).then(
      (csv) => open(new File([csv], "simulated-engine.csv")),
      (error) => fill(problem, error.message),
    );
  request("v1/logs").then(({ max_bytes }) => fill(limit, `, up to ${megabytes(max_bytes)}`), () => {});
  return h(
    "div.card.placeholder.drop-zone",
    h("h2", title),
    h("p", "Drop a log here to see where its output switches, and what drives it. It can be CSV, another text table, JSON Lines or xlsx", limit, "."),
    h("div.row", chooseButton("Choose a log", ".primary"), button("Try a simulated log", sample)),
    problem,
    below,
  );
}
