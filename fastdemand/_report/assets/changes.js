// The largest changes since a previous run.

function changesSection({ changes }, browser) {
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
  const extent = `The ${rows.length} largest changes, of ${fixed(changes.moved, 0)}.`;
  return card(
    "changes",
    title,
    changes.finished && h("p.muted", `That run finished ${moment(changes.finished)}.`),
    h("p", changeSummary(changes)),
    turnover.some(Boolean) && h("p.muted", turnover),
    settings.length > 0 && h("p.caution", `Settings changed too: ${settings.join("; ")}.`),
    rows.length > 0 && changeTable(rows, browser),
    changes.moved > rows.length && h("p.small.muted.after", extent),
  );
}

function changeSummary({ compared, moved, lost, demand }) {
  if (!compared) return "No market has an estimate in both runs.";
  const scope = `In the ${counted(compared)} with an estimate in both runs, lost sales`;
  if (!moved) return `${scope} did not change.`;
  const [was, now] = [0, 1].map((run) => `${quantity(lost[run])} (${percent(lost[run] / demand[run])} of demand)`);
  return `${scope} went from ${was} to ${now}.`;
}

function changeTable(rows, browser) {
  const change = (row) => row.lost - row.lostBefore;
  const top = most(rows, (row) => Math.abs(change(row)));
  const scale = most(rows, (row) => Math.max(row.lost, row.lostBefore));
  const chart = (row) => {
    const [fall, rise] = [Math.max(-change(row), 0), Math.max(change(row), 0)];
    return bar(2 * top, ["gap", top - fall], ["sold", fall], ["lost", rise]);
  };
  const shares = (row) => `${percent(row.lostBefore / row.demandBefore)} → ${percent(row.lost / row.demand)}`;
  const columns = [
    { title: "Market", kind: "name", show: (row) => browser.link(row.name) },
    { title: "", kind: "chart.wide", show: chart },
    { title: "Change", kind: "number", show: (row) => signed(change(row), scale) },
    { title: "Lost before", kind: "number", show: (row) => quantity(row.lostBefore, scale) },
    { title: "Lost now", kind: "number", show: (row) => quantity(row.lost, scale) },
    { title: LOST_FRACTION, kind: "number.wide", show: shares },
  ];
  return table(columns, rows, "table.compact");
}
