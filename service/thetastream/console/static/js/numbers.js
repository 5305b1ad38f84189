// Figures as people read them: no more digits than are known.

const UNKNOWN = "–";
const whole = new Intl.NumberFormat("en-US");
const compact = new Intl.NumberFormat("en-US", { notation: "compact", maximumSignificantDigits: 4 });

const exponent = (value) => Math.floor(Math.log10(Math.abs(value)));
const typeset = (text) => text.replace("e+", "e").replaceAll("-", "−");

export const count = (value) => whole.format(value);
export const shortCount = (value) => compact.format(value).replace("K", "k");

/** `digits` significant digits, with an exponent for what is huge or below 10^`smallest`. */
export function figure(value, digits = 3, smallest = -4) {
  if (!Number.isFinite(value)) return UNKNOWN;
  if (value === 0) return "0";
  const rounded = Number(value.toPrecision(digits));
  const size = exponent(rounded);
  if (size < smallest || size > 5) return typeset(value.toExponential(digits - 1));
  const places = Math.max(0, digits - 1 - size);
  const fixed = { minimumFractionDigits: places, maximumFractionDigits: places };
  return typeset(rounded.toLocaleString("en-US", fixed));
}

/** `value`, rounded where the second digit of its `margin` of error stands. */
export function measured(value, margin) {
  if (!margin || !value) return figure(value, 4);
  const digits = exponent(value) - exponent(Number(margin.toPrecision(2))) + 2;
  return figure(value, Math.min(Math.max(digits, 1), 10));
}

/** What follows a measured value. It avoids an exponent if the value has none. */
export function plusMinus(value, margin) {
  return ` ± ${figure(margin, 2, Math.abs(value) >= 1e-4 ? -6 : -4)}`;
}

/** The half-width of a 95% interval. */
export function margin95(stderr) {
  return Number.isFinite(stderr) ? 1.959964 * stderr : null;
}

/** A label for a round number on an axis. */
export function tick(value) {
  const size = Math.abs(value);
  const rounded = Number(value.toPrecision(12));
  return typeset(size && (size < 1e-4 || size >= 1e6) ? rounded.toExponential() : `${rounded}`);
}

export function ago(time) {
  if (!time) return UNKNOWN;
  const seconds = (Date.now() - Date.parse(time)) / 1000;
  if (seconds < 10) return "just now";
  const units = [[86400, "d"], [3600, "h"], [60, "min"], [1, "s"]];
  const [length, unit] = units.find(([length]) => seconds >= length);
  return `${Math.floor(seconds / length)} ${unit} ago`;
}

/** A date and time in the reader's own zone. */
export function moment(time) {
  return new Date(time).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "medium" });
}

export const percent = (share) => (Number.isFinite(share) ? `${Math.round(100 * share)}%` : UNKNOWN);

/** A column without a name goes by its position, which alone would read as a value. */
export const called = (name) => (/^\d+$/.test(name) ? `column ${name}` : name);

/** A reading as it was logged, without the digits that only rounding has added. */
export const reading = (value, digits = 7) => (Number.isFinite(value) ? tick(Number(value.toPrecision(digits))) : UNKNOWN);
