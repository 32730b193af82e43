// Numbers as text. An estimate that does not exist is a dash, never a zero.

const MISSING = "–";
const FORMATS = [0, 1, 2, 3].map(
  (digits) =>
    new Intl.NumberFormat("en-US", { minimumFractionDigits: digits, maximumFractionDigits: digits }),
);

function fixed(value, digits) {
  if (!Number.isFinite(value)) return MISSING;
  const text = FORMATS[digits].format(Math.abs(value));
  return value < 0 && /[1-9]/.test(text) ? `−${text}` : text;
}

// Give the largest value of a column as `scale`, and all of it has the same decimals.
function quantity(value, scale) {
  if (scale === undefined && Number.isInteger(value)) return fixed(value, 0);
  const size = Math.abs(scale ?? value);
  return fixed(value, size >= 1000 ? 0 : size >= 1 ? 1 : size >= 0.1 || size < 0.0005 ? 2 : 3);
}

function percent(share, digits = 1) {
  return Number.isFinite(share) ? `${fixed(100 * share, digits)}%` : MISSING;
}

// A share that is not exactly none or all is never rounded to either.
function portion(part, whole) {
  const share = part / whole;
  if (share > 0 && share < 0.001) return "under 0.1%";
  return share > 0.999 && part < whole ? "over 99.9%" : percent(share);
}

function signed(value, scale) {
  return (value > 0 ? "+" : "") + quantity(value, scale);
}

function money(value, currency) {
  return fixed(value, 0) + (currency ? ` ${currency}` : "");
}

function inCurrency(title, currency) {
  return currency ? `${title}, ${currency}` : title;
}

function counted(count, noun = "market") {
  return `${fixed(count, 0)} ${noun}${count === 1 ? "" : "s"}`;
}

const DATE_FORMATS = Object.fromEntries(
  Object.entries({
    whole: { day: "numeric", month: "short", year: "numeric" },
    day: { day: "numeric", month: "short" },
    month: { month: "short", year: "numeric" },
    weekday: { weekday: "long" },
  }).map(([name, parts]) => [name, new Intl.DateTimeFormat("en-GB", { ...parts, timeZone: "UTC" })]),
);

// Of days since 1970.
function dateText(day, format = "whole") {
  return DATE_FORMATS[format].format(day * 86_400_000);
}

// Runs record their time in UTC.
function moment(time) {
  return `${time.slice(0, 10)} ${time.slice(11, 16)} UTC`;
}

function most(rows, measure) {
  return rows.reduce((top, row) => Math.max(top, measure(row) ?? 0), 0);
}
