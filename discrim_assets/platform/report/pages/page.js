// Everything here is a convenience: the page is whole without it.
const folded = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();

for (const box of document.querySelectorAll("input[type=search]")) {
  const scroller = box.nextElementSibling;
  // A row is known by its words: its own, its panel's, and any that it leaves to the row above.
  const names = new Map();
  let [panel, above] = ["", ""];
  for (const row of scroller.querySelectorAll("tbody tr")) {
    if (row.classList.contains("panel")) panel = row.textContent;
    else {
      above = row.cells[0].textContent.trim() || above;
      const words = [...row.querySelectorAll("td:not(.number)")].map((cell) => cell.textContent);
      names.set(row, folded([panel, above, ...words].join("\n")));
    }
  }
  box.hidden = false;
  box.addEventListener("input", () => {
    const wanted = folded(box.value.trim());
    for (const [row, name] of names) row.hidden = !name.includes(wanted);
    const isFound = [...names.keys()].some((row) => !row.hidden);
    scroller.nextElementSibling.textContent = isFound ? "" : `No row matches "${box.value}".`;
  });
}

function offer(id, work, done) {
  const button = document.getElementById(id);
  if (!button) return;
  const status = document.querySelector("#sharing [role=status]");
  button.hidden = false;
  button.addEventListener("click", async () => {
    try {
      await work(button);
      status.textContent = done;
    } catch {
      status.textContent = "The browser did not allow that.";
    }
  });
}

offer("copy-answer", (button) => navigator.clipboard.writeText(button.dataset.text), "Copied, with its caveat.");
offer("copy-chart", () => {
  const image = fetch(document.getElementById("picture").href).then((response) => response.blob());
  return navigator.clipboard.write([new ClipboardItem({ "image/png": image })]);
}, "Copied, with its caveat.");
offer("print-summary", () => {
  document.body.classList.add("summary-only");
  print();
}, "");

function sortKey(cell) {
  const text = cell.textContent.trim();
  const number = text.replaceAll(",", "").replace("−", "-").match(/^[(<>$]*([-+]?\d*\.?\d+(e[-+]?\d+)?)/i);
  return cell.classList.contains("number") ? (number ? Number(number[1]) : "") : text;
}

for (const table of document.querySelectorAll(".sortable table")) {
  const headings = [...table.tHead.rows[0].cells];
  headings.forEach((heading, column) => {
    if (!heading.textContent.trim()) return;
    const button = document.createElement("button");
    button.append(...heading.childNodes);
    heading.append(button);
    button.addEventListener("click", () => {
      const direction = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
      for (const other of headings) other.removeAttribute("aria-sort");
      heading.setAttribute("aria-sort", direction > 0 ? "ascending" : "descending");
      const rows = [...table.tBodies[0].rows].map((row) => [sortKey(row.cells[column]), row]);
      rows.sort(([a], [b]) => {
        if (a === "" || b === "") return (a === "") - (b === ""); // blanks last, either way
        return direction * (typeof a === "number" ? a - b : a.localeCompare(b, undefined, { numeric: true }));
      });
      table.tBodies[0].append(...rows.map(([, row]) => row));
    });
  });
}

const PAGE_WIDTH = 690; // of A4 or Letter, in pixels

addEventListener("beforeprint", () => {
  for (const fold of document.querySelectorAll("details")) fold.open = true;
  for (const table of document.querySelectorAll("table")) {
    table.style.width = "min-content";
    table.style.setProperty("--fit", Math.min(0.8, PAGE_WIDTH / table.offsetWidth));
    table.style.width = "";
  }
});
addEventListener("afterprint", () => document.body.classList.remove("summary-only"));
