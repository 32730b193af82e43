// What the reader has chosen is kept after the # of the address, so a reload or a link keeps it.

let choices;

function readAddress() {
  choices = new URLSearchParams(location.hash.slice(1));
}

function recalled(name) {
  return choices.get(name);
}

// A null forgets.
function remember(changes) {
  for (const [name, value] of Object.entries(changes)) {
    if (value === null) choices.delete(name);
    else choices.set(name, value);
  }
  try {
    history.replaceState(null, "", `#${choices}`);
  } catch {
    // A mail program's preview may forbid it. The choices then last until the page is closed.
  }
}

readAddress();
