// Lays out one result at a time.

const content = JSON.parse(document.getElementById("data").textContent);

function showResult(result) {
  const browser = new MarketBrowser(result, content.statusNames);
  const subject = [result.basis.input, dateRange(result.timing), modelName(result.settings)];
  fill(document.getElementById("run"), subject.filter(Boolean).join(" · "));
  fill(
    document.querySelector("main"),
    content.results.length > 1 && h("nav", content.results.map((each) => tab(each, result))),
    answerSection(result),
    fillingSection(result),
    changesSection(result, browser),
    eventsSection(result),
    routesSection(result, browser),
    whenSection(result),
    whereSection(result, browser),
    browser.sections(),
    statusSection(result, browser),
    spreadSection(result),
    basisSection(result),
    omissionsSection(result),
    footer(result),
  );
}

function tab(result, current) {
  const { estimated, lost, demand } = result.totals;
  const onclick = () => {
    remember({ result: result.name });
    showResult(result);
    document.querySelector("nav [aria-pressed=true]").focus();
  };
  const outcome = estimated ? `${percent(lost / demand)} lost` : "no estimate";
  const attributes = { onclick, "aria-pressed": result === current };
  return h("button.control", attributes, `${result.name}: ${outcome}`);
}

function footer({ settings, columns, finished }) {
  const list = (title, entries) => {
    const items = entries.map(([name, value]) => [h("dt", name), h("dd", value)]);
    return h("details", h("summary", title), h("dl", items));
  };
  return h(
    "footer",
    list("Settings", Object.entries(settings)),
    list("Input columns", Object.entries(columns).map(([role, names]) => [role, names.join(", ")])),
    finished && `The run finished ${moment(finished)}. `,
    `Written by fastdemand ${content.version}.`,
  );
}

function showRecalled() {
  showResult(content.results.find((result) => result.name === recalled("result")) ?? content.results[0]);
}

addEventListener("hashchange", () => {
  readAddress();
  showRecalled();
});
showRecalled();
