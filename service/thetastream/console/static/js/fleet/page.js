// The fleet: every sensor, to search, filter and sort. The view is kept in the address.

import { request } from "../api.js";
import { button, placeholder, textInput } from "../controls.js";
import { fill, h } from "../dom.js";
import { dropZone } from "../log/drop.js";
import { count } from "../numbers.js";
import { poll } from "../poll.js";
import { countsOf, fleetFilters } from "./filters.js";
import { fleetTable, sorted } from "./table.js";

const ROWS_PER_PAGE = 50;
const PER_REQUEST = 500;
/** In a larger fleet the service does the searching, filtering and counting. */
const MOST_LOADED = 10_000;
/** The page then holds only this many of the sensors that match. */
const HELD_OF_LARGE = 2 * PER_REQUEST;
const DEFAULT_VIEW = { search: "", status: "", warning: "", sort: "sensor", page: "1" };

const newSensor = () => h("a.button.primary", { href: "#/new" }, "New sensor");

export function fleetPage(page) {
  const asked = new URLSearchParams(location.hash.split("?")[1]);
  const view = { ...DEFAULT_VIEW, ...Object.fromEntries(asked) };
  let fleet = null;
  let welcome = null;
  /** The service's counts, if the fleet is too large for the page. */
  let counts = null;

  const search = textInput({
    type: "search",
    value: view.search,
    maxlength: 128,
    placeholder: "Search sensors",
    "aria-label": "Search sensors",
    oninput: () => narrow({ search: search.value.trim() }),
  });
  const filters = fleetFilters(narrow);
  const table = fleetTable((name) => change({ sort: view.sort === name ? `-${name}` : name }));
  const pager = pageButtons((number) => change({ page: `${number}` }));
  const toolbar = h("div.row.apart", { hidden: true }, filters.statuses, h("div.search", search));
  const message = h("div", { role: "status" }, placeholder("Loading…"));
  const partial = h("p.hint", { hidden: true });
  const list = h("div.stack", { hidden: true }, table.element, pager.element);

  function change(changes) {
    Object.assign(view, { page: "1" }, changes);
    const unusual = Object.entries(view).filter(([name, value]) => value !== DEFAULT_VIEW[name]);
    history.replaceState(null, "", unusual.length ? `#/?${new URLSearchParams(unusual)}` : "#/");
    draw();
  }

  function narrow(changes) {
    change(changes);
    if (counts) refreshNow();
  }

  function draw() {
    const text = view.search.toLowerCase();
    const found = fleet.sensors.filter(({ sensor }) => sensor.toLowerCase().includes(text));
    const shown = found.filter(
      ({ status, warnings }) =>
        (!view.status || status === view.status) &&
        (!view.warning || warnings.includes(view.warning)),
    );
    const empty = !fleet.sensors.length && !counts;
    filters.update(counts ?? countsOf(found), view);
    table.update(pager.cut(sorted(shown, view.sort), Number(view.page)), view.sort);
    toolbar.hidden = empty;
    list.hidden = !shown.length;
    message.hidden = !list.hidden;
    const isCurrent = !counts || fleet.asked === narrowing(view);
    if (!empty) fill(message, placeholder(isCurrent ? "No sensor matches" : "Loading…"));
    else if (!welcome?.isConnected) message.replaceChildren((welcome = firstSteps()));
    partial.hidden = !counts;
    if (counts) partial.textContent = largeFleetNote(counts, fleet);
  }

  const refreshNow = poll(page, {
    every: 2000,
    async refresh() {
      const latest = await request("v1/fleet");
      const isLarge = latest.total > MOST_LOADED;
      const asked = isLarge ? narrowing(view) : "";
      const first = !fleet;
      for await (const loaded of load(asked, isLarge ? HELD_OF_LARGE : MOST_LOADED, page.signal)) {
        if (!first && !loaded.last) continue;
        [fleet, counts] = [{ ...loaded, asked }, isLarge ? latest : null];
        draw();
      }
      if (isLarge && asked !== narrowing(view)) refreshNow();
    },
    failed(error) {
      if (!fleet) fill(message, placeholder("The sensors cannot be listed", error.message));
    },
  });

  const heading = h("div.row.apart", h("h1", "Sensors"), h("div.row", h("a.button", { href: "#/log" }, "Open a log"), newSensor()));
  return h("div.stack", heading, toolbar, filters.warnings, partial, message, list);
}

/** The part of a view that the service can apply, as a query. */
function narrowing({ search, status, warning }) {
  const given = Object.entries({ search, status, warning }).filter(([, value]) => value);
  return `${new URLSearchParams(given)}`;
}

function largeFleetNote({ total, lag }, { sensors, next }) {
  const held = `, and this page holds ${count(sensors.length)} at a time`;
  const reach = next ? `${held}. Search or filter to reach the others` : "";
  const minutes = count(Math.ceil(lag / 60));
  const age =
    lag === null
      ? "They are still being counted."
      : `The counts are of all of them, and at most ${minutes} min behind.`;
  return `There are ${count(total)} sensors${reach}. ${age}`;
}

/** The sensors read so far, after each request. */
async function* load(asked, most, signal) {
  let sensors = [];
  const query = new URLSearchParams(asked);
  query.set("limit", PER_REQUEST);
  for (let last = false; !last; ) {
    const answer = await request(`v1/sensors?${query}`);
    sensors = sensors.concat(answer.sensors);
    last = !answer.next || sensors.length >= most || signal.aborted;
    query.set("after", answer.next);
    yield { ...answer, sensors, last };
  }
}

function pageButtons(turnTo) {
  let current = 1;
  const range = h("span.hint", { role: "status" });
  const previous = button("Previous", () => turnTo(current - 1));
  const next = button("Next", () => turnTo(current + 1));
  const element = h("nav.row.apart", { "aria-label": "Pages" }, range, h("div.row", previous, next));

  /** The rows of page `number`, or of the nearest page that exists. */
  function cut(rows, number) {
    const pages = Math.ceil(rows.length / ROWS_PER_PAGE);
    current = Math.max(1, Math.min(Math.floor(number) || 1, pages));
    const start = (current - 1) * ROWS_PER_PAGE;
    const end = Math.min(start + ROWS_PER_PAGE, rows.length);
    fill(range, `${count(start + 1)}–${count(end)} of ${count(rows.length)}`);
    element.hidden = pages < 2;
    previous.disabled = current === 1;
    next.disabled = current === pages;
    return rows.slice(start, end);
  }

  return { element, cut };
}

function firstSteps() {
  const others = ["Or ", h("a", { href: "#/new" }, "define a sensor"), " yourself, or run ", h("code", "thetastream demo"), " to watch simulated ones."];
  return dropZone("No sensors yet", h("p.hint", others));
}
