// A sensor's latest observations, and the download of all that it has recorded.

import { request, sensorPath } from "../api.js";
import { button } from "../controls.js";
import { fill, h } from "../dom.js";
import { moment } from "../numbers.js";

const SHOWN = 12;

function table(columns) {
  const names = Object.keys(columns);
  const text = (name, value) => (name === "time" ? moment(1000 * value) : [value ?? ""].flat().join(", "));
  const row = (i) => h("tr", names.map((name) => h("td.number", text(name, columns[name][i]))));
  const rows = columns.time.map((_, i) => row(i)).reverse();
  return h("table.plain", h("thead", h("tr", names.map((name) => h("th", name)))), h("tbody", rows));
}

export function recordCard(id) {
  const content = h("div.scrolling");
  const show = (error) => fill(content, h("p.notice", error.message));

  async function download() {
    const csv = await request(sensorPath(id, "/observations?format=csv"), { raw: true });
    const link = h("a", { href: URL.createObjectURL(csv), download: `${id}.csv` });
    link.click();
    setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
  }

  async function update() {
    if (!element.open) return;
    const columns = await request(sensorPath(id, `/observations?limit=${SHOWN}`));
    const none = 'None is recorded. A sensor keeps as many as "record" in its definition says.';
    fill(content, columns.time.length ? table(columns) : h("p.muted", none));
  }

  const element = h(
    "details.card.record",
    { ontoggle: () => update().catch(show) },
    h("summary", "Latest observations"),
    h("div.stack.tight", content, h("div", button("Download all as CSV", () => download().catch(show)))),
  );
  return { element, update: () => update().catch(show) };
}
