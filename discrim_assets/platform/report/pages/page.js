// Everything here is a convenience: the page is whole without it.
for (const box of document.querySelectorAll("input[type=search]")) {
  box.hidden = false;
  box.addEventListener("input", () => {
    const wanted = box.value.toLowerCase();
    for (const row of box.nextElementSibling.querySelectorAll("tbody tr:not(.panel)"))
      row.hidden = !row.textContent.toLowerCase().includes(wanted);
  });
}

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

addEventListener("beforeprint", () => {
  for (const fold of document.querySelectorAll("details")) fold.open = true;
});
