// Markets by status, with the reasons.

const MEANINGS = {
  ok: "The fit converged.",
  poor_fit: "The sales contradict the model. Its estimates are counted, but are likely to be biased.",
  not_converged: "The fit was stopped early. Its last estimates are counted.",
  not_identified: "The data cannot determine some estimate.",
  no_data: "No sales, or too few observations while open.",
  invalid: "The input has bad rows.",
};

function statusLabel(status) {
  return h("span.status", h(`span.swatch.${status}`), status);
}

function statusSection({ statuses, totals, repairs }, browser) {
  const shares = bar(totals.markets, ...statuses.map((group) => [group.status, group.markets]));
  shares.classList.add("shares");
  return card(
    "statuses",
    "Markets by status",
    shares,
    statuses.map((group) => statusGroup(group, totals, browser)),
    repairs.length > 0 && h("p.caution", `Repairs to the input: ${repairs.join("; ")}.`),
  );
}

function statusGroup(group, totals, browser) {
  const { status, markets, estimated, sales, noted, reasons } = group;
  const others = reasons.reduce((left, reason) => left - reason.markets, noted);
  const item = (count, ...text) => h("li", h("strong", counted(count)), h("span", text));
  const reasonItem = ({ markets: count, message, example }) => {
    const source = h("span.muted", count > 1 ? " As in " : " In ", browser.link(example), ".");
    return item(count, message, totals.markets > 1 && source);
  };
  const ofSales = status !== "invalid" && portion(sales, totals.sales + totals.salesLeftOut);
  return h(
    "div.group",
    h(
      "div",
      h("h3", statusLabel(status)),
      h("p.small.muted", counted(markets), sales > 0 && ofSales && `, ${ofSales} of sales`),
    ),
    h(
      "div",
      h(
        "p",
        MEANINGS[status],
        status === "ok" && noted > 0 && ` ${noted < markets ? "Some come" : "It comes"} with a note.`,
        status === "not_identified" && coverage(markets, estimated),
      ),
      h("ul", reasons.map(reasonItem), others > 0 && item(others, "With other messages.")),
    ),
  );
}

function coverage(markets, estimated) {
  if (!estimated) return " Demand is unknown, and is left out of the totals.";
  const where = estimated < markets ? ` in ${fixed(estimated, 0)} of these` : "";
  return ` Demand is still estimated${where}, and counts in the totals.`;
}
