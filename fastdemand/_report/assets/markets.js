// The sortable, searchable table of markets, and the chosen market.

const PAGE_ROWS = 15;
const NAME_ORDER = new Intl.Collator("en", { numeric: true });

// Letters that Unicode does not take apart into a plain letter and an accent.
const PLAIN_LETTERS = { ø: "o", ł: "l", đ: "d", ð: "d", ı: "i", ß: "ss", æ: "ae", œ: "oe", þ: "th" };

function searchable(text) {
  const plain = text.normalize("NFKD").toLowerCase().replace(/[\u0300-\u036f]/g, "");
  return plain.replace(/[^ -~]/g, (letter) => PLAIN_LETTERS[letter] ?? letter);
}

class MarketBrowser {
  constructor(result, statusNames) {
    this.result = result;
    this.totals = result.totals;
    this.listing = result.listing;
    this.rows = toRows(this.listing.columns);
    for (const row of this.rows) {
      row.status = statusNames[row.status];
      row.message = this.listing.messages[row.message];
      row.words = searchable(`${row.name} ${row.status}`);
    }
    this.byName = new Map(this.rows.map((row) => [row.name, row]));
    this.products = toRows(this.listing.products.columns);
    this.points = this.listing.curves ? toRows(this.listing.curves.columns) : [];
    this.periodName = result.timing.periodName;
    this.columns = this.describeColumns();
    this.search = h("input.control", {
      type: "search",
      placeholder: "Search by market or status",
      "aria-label": "Search by market or status",
      value: recalled("search"),
      oninput: () => this.narrow(),
      onkeydown: ({ key }) => {
        if (key === "Enter") this.openBest();
      },
    });
    this.grid = h("div.scroll");
    this.count = h("span.count.small.muted", { role: "status" });
    this.view = h("p.paper.small", { id: "view" });
    this.back = h("button.control", { onclick: () => this.turnTo(this.page - 1) }, "Previous");
    this.next = h("button.control", { onclick: () => this.turnTo(this.page + 1) }, "Next");
    const onclick = () => downloadMarkets(this.found, result.name, this.totals.lostRevenue !== null);
    this.download = h("button.control", { id: "download", onclick }, "Download as CSV");
    this.panel = h("section.card", { id: "market" });
    const key = this.columns.some((column) => column.key === recalled("sort")) ? recalled("sort") : null;
    this.sortBy(key ?? "lost", key ? recalled("order") === "ascending" : false);
    const wanted = recalled("market");
    const first = this.listing.named && !this.search.value ? this.rows[0] : this.found[0];
    if (wanted === null) this.select(first);
    else this.select(this.byName.get(wanted), `This result's table does not hold ${wanted}.`);
  }

  describeColumns() {
    const scale = most(this.rows, (row) => row.sales) >= 1000 ? 1000 : 1;
    const amount = (key, title, kind = "number") => {
      return { key, title, kind, show: (row) => quantity(row[key], scale) };
    };
    const name = (row) => h("button.plain", { title: row.name }, row.name);
    return [
      { key: "name", title: "Market", kind: "name", show: name },
      { key: "status", title: "Status", kind: "state", show: (row) => statusLabel(row.status) },
      amount("sales", "Sales", "number.wide"),
      amount("demand", "Demand", "number.wide"),
      amount("lost", "Lost sales"),
      { key: "fraction", title: LOST_FRACTION, kind: "number", show: (row) => percent(row.fraction) },
      this.totals.lostRevenue !== null && {
        ...amount("lostRevenue", inCurrency("Lost revenue", this.result.currency)),
        show: (row) => fixed(row.lostRevenue, 0),
      },
    ].filter(Boolean);
  }

  // Markets with no estimate come last in either direction.
  sortBy(key, ascending) {
    const isText = key === "name" || key === "status";
    this.ascending = ascending ?? (key === this.key ? !this.ascending : isText);
    this.key = key;
    if (ascending === undefined) remember({ sort: key, order: this.ascending ? "ascending" : "descending" });
    const compare = isText ? NAME_ORDER.compare : (a, b) => a - b;
    const sign = this.ascending ? 1 : -1;
    this.sorted = [...this.rows].sort((a, b) => {
      const [x, y] = [a[key] ?? null, b[key] ?? null];
      return x === null || y === null ? (x === null) - (y === null) : sign * compare(x, y);
    });
    this.turnTo(0);
  }

  // The panel never shows a market that the search has ruled out.
  narrow() {
    this.turnTo(0);
    if (!this.found.includes(this.selected)) this.select(this.found[0]);
    remember({ search: this.search.value || null, market: this.selected?.name ?? null });
  }

  openBest() {
    const typed = searchable(this.search.value.trim());
    const best = this.found.find((row) => searchable(row.name) === typed) ?? this.found[0];
    if (best) this.open(best);
  }

  turnTo(page) {
    const words = searchable(this.search.value).split(/\s+/).filter(Boolean);
    const found = this.sorted.filter((row) => words.every((word) => row.words.includes(word)));
    const [first, last] = [page * PAGE_ROWS, Math.min((page + 1) * PAGE_ROWS, found.length)];
    const focused = this.grid.contains(document.activeElement) && document.activeElement.name;
    const head = h("tr", this.columns.map((column) => this.heading(column)));
    this.shown = new Map(found.slice(first, last).map((row) => [row, this.line(row)]));
    fill(this.grid, h("table.stacked", h("thead", head), h("tbody", [...this.shown.values()])));
    if (focused) this.grid.querySelector(`[name=${focused}]`).focus();
    [this.page, this.found] = [page, found];
    this.download.disabled = !found.length;
    this.back.disabled = page === 0;
    this.next.disabled = last === found.length;
    const range = `${fixed(first + 1, 0)} to ${fixed(last, 0)} of ${fixed(found.length, 0)}`;
    fill(this.count, found.length ? range : this.noMatch());
    const { title } = this.columns.find((column) => column.key === this.key);
    const filter = words.length ? `Only markets that match “${this.search.value.trim()}”` : "No search is in use";
    fill(this.view, `${filter}. Sorted by ${title}, ${this.ascending ? "ascending" : "descending"}.`);
  }

  heading({ key, title, kind }) {
    const order = key !== this.key ? null : this.ascending ? "ascending" : "descending";
    const button = h("button.plain", { name: key, onclick: () => this.sortBy(key) }, title);
    return h(`th.${kind}`, { "aria-sort": order }, button);
  }

  line(row) {
    const selector = row === this.selected ? "tr.selected" : "tr";
    return h(selector, { onclick: () => this.open(row) }, cells(this.columns, row));
  }

  noMatch() {
    if (this.rows.length === this.totals.markets) return "No market matches.";
    return "No match in this table. To add a market, name it with --markets.";
  }

  select(row, absence = this.noMatch()) {
    this.selected = row;
    for (const [each, line] of this.shown) line.classList.toggle("selected", each === row);
    if (!row) return fill(this.panel, h("p.muted", absence));
    const { starts } = this.listing.products;
    const held = row.index + 1 < starts.length;
    const products = held ? this.products.slice(starts[row.index], starts[row.index + 1]) : null;
    const curves = held && marketCurves(row, this.pointsOf(row), this.periodName);
    fill(this.panel, marketPanel(row, products, curves, this.result));
  }

  pointsOf({ index }) {
    if (!this.listing.curves) return [];
    const { starts, periods } = this.listing.curves;
    const own = this.points.slice(starts[index], starts[index + 1]);
    return own.map((point, x) => ({ ...point, x, name: periods[point.period] }));
  }

  open(row) {
    this.select(row);
    remember({ market: row.name });
    this.panel.scrollIntoView({ block: "nearest" });
  }

  // A market's name, which opens the market if the table holds it.
  link(name) {
    const row = this.byName.get(name);
    return row ? h("button.plain.link", { title: name, onclick: () => this.open(row) }, name) : name;
  }

  holdings() {
    const [held, all] = [this.rows.length, this.totals.markets];
    if (held === all) return `This table holds all ${counted(all)}.`;
    const measure = this.totals.lostRevenue === null ? "sales" : "sales or revenue";
    const lost = this.rows.reduce((sum, row) => sum + (row.lost ?? 0), 0);
    const kinds = [
      this.totals.estimated > 0 && `those that lose most ${measure}`,
      this.totals.estimated < all && "the largest with no estimate",
      this.listing.named > 0 && "those you named",
    ].filter(Boolean);
    const share = this.totals.lost > 0 && portion(lost, this.totals.lost);
    return (
      `This table holds ${fixed(held, 0)} of the ${counted(all)}: ${kinds.join(", and ")}.` +
      (share ? ` They have ${share} of the lost sales.` : "")
    );
  }

  sections() {
    if (this.totals.markets === 1) return this.panel;
    const named = this.rows.slice(0, this.listing.named).map((row) => this.link(row.name));
    const table = card(
      "markets",
      "The markets that lose most",
      h("p.muted", { id: "holdings" }, this.holdings(), h("span.screen", " Choose one to see it below.")),
      named.length > 0 && h("p.toolbar", h("span.muted", "You named:"), named),
      h("div.toolbar", this.search, this.download),
      this.view,
      this.grid,
      h("div.toolbar", this.count, this.back, this.next),
    );
    return [table, this.panel];
  }
}
