// What the figures rest on, and how far to trust them.

function modelName({ model, method }) {
  return !method || method === model ? model : `${model} (${method})`;
}

function dateRange({ dates }) {
  if (!dates) return null;
  const [first, last] = [dates.day[0], dates.day.at(-1)].map((day) => dateText(day));
  return first === last ? first : `${first} to ${last}`;
}

function basisSection({ basis, settings, timing, totals }) {
  const extent = [
    basis.files > 1 && counted(basis.files, "file"),
    basis.rows && counted(basis.rows, "row"),
    counted(totals.markets),
  ].filter(Boolean);
  const dates = dateRange(timing);
  const entries = [
    ["Input", basis.input && [h("bdi", basis.input), ": "], extent.join(", "), dates && `, departing ${dates}`, "."],
    ["Model", h("strong", modelName(settings)), `. ${basis.assumption}`],
    ...basis.account.map(([label, text]) =>
      // The row above has named the model.
      label === "model" ? ["Why", text.replace(`${settings.model}. `, "")] : [capitalised(label), asSentence(text)],
    ),
  ];
  return card(
    "basis",
    "What the figures rest on",
    h("dl.facts", entries.map(([label, ...text]) => [h("dt", label), h("dd", text)])),
  );
}

function asSentence(text) {
  return text.endsWith(".") ? text : `${text}.`;
}

function poorFitCaution({ basis: { poorMarkets, poorLost }, totals }) {
  if (!poorMarkets) return null;
  const subject = totals.markets === 1 ? "The market has" : `${counted(poorMarkets)} ${poorMarkets === 1 ? "has" : "have"}`;
  const weight = totals.markets > 1 && totals.lost > 0 && poorLost > 0;
  return h(
    "p.caution",
    { id: "poor-fit" },
    `${subject} the status poor_fit: the sales contradict the model.`,
    weight && ` That casts doubt on ${quantity(poorLost)} of the lost sales (${portion(poorLost, totals.lost)}).`,
  );
}

function omissionsSection({ totals, listing, filling, events, hasLegs, changes }) {
  const [listed, charted] = [listing.columns.name.length, listing.products.starts.length - 1];
  const items = [
    listed < totals.markets && `The table lists ${fixed(listed, 0)} of ${counted(totals.markets)}. The result's markets table has them all.`,
    charted < listed && `${counted(charted)} have charts of their own. Add any other with --markets.`,
    filling
      ? "Limits and bid prices are shown for the fullest departures only, and bid prices for the next seat. The result's tables have them all."
      : "Departures that are filling. They need a job with a [protect] or [bid_prices] step.",
    !hasLegs && "Loss by leg. It needs itineraries.",
    !events && "Events and holidays. Give them to the run as events and holidays.",
    changes === undefined && "Changes since an earlier run. Name one with --previous.",
    "Anything that the history cannot show, such as what rivals charged and what they had open.",
  ];
  return card("omissions", "What this report leaves out", h("ul", items.map((item) => item && h("li", item))));
}
