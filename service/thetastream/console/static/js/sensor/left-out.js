// What a sensor has refused or skipped, and why.

import { fill, h } from "../dom.js";
import { ago, count } from "../numbers.js";

/** For this long after a case, the card opens by itself. The alert lasts as long. */
const RECENT_MS = 15 * 60 * 1000;

const several = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;

function totals({ refused, skipped, doubtful, excluded, waiting }) {
  const parts = [
    refused && `${several(refused, "message")} refused`,
    skipped && `${several(skipped, "observation")} skipped`,
    doubtful && `${several(doubtful, "observation")} possibly out of order`,
    excluded && `${several(excluded, "sample")} outside its conditions`,
    waiting && `${several(waiting, "sample")} waiting`,
  ];
  return parts.filter(Boolean).join(", ");
}

function reasonEntry({ reason, kind, count: cases, detail, advice, at }) {
  return h(
    "li",
    h("div.row.apart", h("h3", `${count(cases)} ${kind}: `, h("code", reason)), h("span.hint", { title: at }, ago(at))),
    h("p", `Latest: ${detail}`),
    h("p.muted", advice),
  );
}

function waitingEntry({ waiting, waiting_for }) {
  const lacks = `The first still lacks ${waiting_for.join(", ")}.`;
  const advice = "Lines with one timestamp are one sample. If this stays, check the fields' names and timestamps.";
  return h("li", h("h3", `${several(waiting, "sample")} waiting for more lines`), h("p", lacks), h("p.muted", advice));
}

export function leftOutCard() {
  const summary = h("summary");
  const entries = h("ul.stack.tight");
  const element = h("details.card.left-out", { hidden: true }, summary, entries);
  let opened = false;

  function update(leftOut, estimate) {
    // One sample may wait at any time. That is news only while nothing else has come.
    const stalled = leftOut.waiting > (estimate.count ? 1 : 0);
    const shown = { ...leftOut, waiting: stalled ? leftOut.waiting : 0 };
    const fault = leftOut.reasons.find(({ kind }) => kind !== "excluded");
    const recent = fault && Date.now() - Date.parse(fault.at) < RECENT_MS;
    const pressing = Boolean(stalled || recent || leftOut.doubtful || (leftOut.latest && !estimate.count));
    element.hidden = !leftOut.latest && !stalled;
    element.toggleAttribute("data-pressing", pressing);
    if (pressing && !opened) element.open = opened = true;
    fill(summary, `Left out: ${totals(shown)}`);
    fill(entries, stalled && waitingEntry(leftOut), leftOut.reasons.map(reasonEntry));
  }

  return { element, update };
}
