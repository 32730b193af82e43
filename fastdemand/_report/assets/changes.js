// The largest changes since a previous run.

function changesSection({ changes, currency }, browser) {
  if (changes === undefined) return null;
  const title = "Changes since the previous run";
  if (changes === null) return card("changes", title, h("p", "It has no result of this name."));
  const turnover = [
    [changes.added, "New in this run"],
    [changes.removed, "Gone"],
    [changes.gainedEstimate, "Gained an estimate"],
    [changes.lostEstimate, "Lost their estimate"],
  ].map(([count, label]) => count > 0 && `${label}: ${counted(count)}. `);
  const settings = changes.settings.map(([name, was, now]) => `${name} from ${was} to ${now}`);
  const rows = toRows(changes.columns);
  return card(
    "changes",
    title,
    changes.finished && h("p.muted", `That run finished ${moment(changes.finished)}.`),
    changes.compared > 0 && comparedDates(changes),
    h("p", changeSummary(changes, currency)),
    turnover.some(Boolean) && h("p.muted", turnover),
    settings.length > 0 && h("p.caution", `Settings changed too: ${settings.join("; ")}.`),
    rows.length > 0 && [changeTable(rows, changes, currency, browser), h("p.small.muted.after", rankingText(changes, rows.length))],
  );
}

function comparedDates({ shared, dates: [before, now], isScaled }) {
  const counts = `That run had ${counted(before, "departure date")} and this one has ${fixed(now, 0)}.`;
  if (shared) {
    const [count, first, last] = shared;
    const span = `${counted(count, "date")} that had flown in both, ${dateText(first)} to ${dateText(last)}`;
    return h("p", { id: "compared" }, `${counts} Compared here: the ${span}.`);
  }
  if (!isScaled) return null;
  const scaled = "The runs cannot be compared date by date, so each market's earlier loss is scaled to its present sales.";
  return h("p.caution", { id: "compared" }, before > 0 && now > 0 && `${counts} `, scaled);
}

function changeSummary({ compared, moved, lost, demand, revenue }, currency) {
  if (!compared) return "No market has an estimate in both runs.";
  const scope = `In the ${counted(compared)} with an estimate in both runs, lost sales`;
  if (!moved) return `${scope} did not change.`;
  const [was, now] = [0, 1].map((run) => `${quantity(lost[run])} (${percent(lost[run] / demand[run])} of demand)`);
  return [
    `${scope} went from ${was} to ${now}.`,
    revenue && ` Lost revenue went from ${revenue.map((sum) => money(sum, currency)).join(" to ")}.`,
  ];
}

function rankingText({ moved, beyond, shared, revenue }, shown) {
  const ranking =
    beyond === null
      ? "Without ranges, they are ranked by change over the square root of demand, so that size alone does not put a market first."
      : `${counted(beyond)} moved so far that the two runs' ranges do not overlap. Those come first, by the gap between the ranges.`;
  const spread = shared && (revenue || beyond !== null) && " A market's revenue and range are shared among its dates in proportion to lost sales.";
  return [`${fixed(shown, 0)} of the ${counted(moved)} that changed. ${ranking}`, spread];
}

function changeTable(rows, { beyond, revenue }, currency, browser) {
  const top = most(rows, (row) => Math.abs(row.change));
  const scale = most(rows, (row) => Math.max(row.lost, row.lostBefore));
  const chart = ({ change }) => {
    const [fall, rise] = [Math.max(-change, 0), Math.max(change, 0)];
    return bar(2 * top, ["gap", top - fall], ["sold", fall], ["lost", rise]);
  };
  const columns = [
    { title: "Market", kind: "name", show: (row) => browser.link(row.name) },
    { title: "", kind: "chart.wide", show: chart },
    { title: "Lost before", kind: "number", show: (row) => quantity(row.lostBefore, scale) },
    { title: "Lost now", kind: "number", show: (row) => quantity(row.lost, scale) },
    { title: "Change", kind: "number", show: (row) => signed(row.change, scale) },
    beyond !== null && { title: "Beyond the ranges", kind: "number", show: (row) => (row.beyond ? quantity(row.beyond, scale) : MISSING) },
    revenue && { title: inCurrency("Change in lost revenue", currency), kind: "number", show: (row) => signed(row.revenueChange, 1000) },
  ];
  return table(columns, rows, "table.compact.stacked");
}
