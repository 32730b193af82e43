// The table of markets as a CSV file, written as `--format csv` writes one.

const CSV_COLUMNS = {
  market: "name",
  status: "status",
  sales: "sales",
  demand: "demand",
  lost_sales: "lost",
  lost_sales_fraction: "fraction",
  lost_revenue: "lostRevenue",
  message: "message",
};

// An apostrophe keeps a spreadsheet from running text as a formula.
function csvCell(value) {
  if (typeof value !== "string") return Number.isFinite(value) ? String(Number(value.toFixed(6))) : "";
  return `"${value.replace(/^(?=\s*[=+\-@]|['\t\r])/, "'").replaceAll('"', '""')}"`;
}

function downloadMarkets(rows, name, hasRevenue) {
  const columns = Object.entries(CSV_COLUMNS).filter(([, key]) => hasRevenue || key !== "lostRevenue");
  const lines = [columns.map(([title]) => title), ...rows.map((row) => columns.map(([, key]) => csvCell(row[key])))];
  const text = `\ufeff${lines.map((cells) => `${cells.join(",")}\r\n`).join("")}`;
  const href = URL.createObjectURL(new Blob([text], { type: "text/csv" }));
  h("a", { href, download: `${name}-markets.csv` }).click();
  // Some browsers read the file only after the click has returned.
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
