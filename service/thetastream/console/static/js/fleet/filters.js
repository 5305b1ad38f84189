// One button for each status that occurs, with how many sensors have it.

import { h } from "../dom.js";
import { count } from "../numbers.js";
import { STATUSES, mark, statusName } from "../status.js";

export function statusFilters(choose) {
  const filters = ["", ...Object.keys(STATUSES)].map((status) => {
    const tally = h("span.muted.number");
    const label = status ? [mark(status), statusName(status)] : "All";
    const element = h("button.button", { onclick: () => choose(status) }, label, " ", tally);
    return { status, tally, element };
  });

  function update(sensors, chosen) {
    for (const { status, tally, element } of filters) {
      const matching = sensors.filter((sensor) => !status || sensor.status === status).length;
      tally.textContent = count(matching);
      element.ariaPressed = status === chosen;
      element.hidden = Boolean(status) && !matching && status !== chosen;
    }
  }

  const buttons = filters.map(({ element }) => element);
  const element = h("div.row.filters", { role: "group", "aria-label": "Filter by status" }, buttons);
  return { element, update };
}
