"use strict";
// Sorting and filtering. Without scripts the tables still show all of their rows.
const collator = new Intl.Collator("en", { numeric: true });

function toNumber(text) {
  return parseFloat(text.replaceAll(",", "").replace("−", "-").replace(/inf/i, "Infinity"));
}

function enliven(box) {
  const body = box.querySelector("tbody");
  const search = box.querySelector("input");
  const menus = [...box.querySelectorAll("select")];
  const headers = [...box.querySelectorAll("th")];
  const rows = [...body.rows].map((element) => {
    const cells = [...element.cells].map((cell) => cell.textContent.trim());
    return { element, cells, text: cells.join("\t").toLowerCase() };
  });
  const printed = body.querySelectorAll("tr:not(.x)").length;

  function show() {
    const words = search.value.toLowerCase().split(/\s+/);
    const chosen = menus.filter((menu) => menu.value);
    let shown = 0;
    for (const { element, cells, text } of rows) {
      element.hidden = !(
        words.every((word) => text.includes(word)) &&
        chosen.every((menu) => cells[menu.dataset.column] === menu.value)
      );
      shown += !element.hidden;
      element.classList.toggle("x", shown > printed);
    }
    box.querySelector("output").value =
      `${shown.toLocaleString("en")} of ${rows.length.toLocaleString("en")} rows`;
  }

  function sort(header, column) {
    const sign = header.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    const numeric = "numeric" in header.dataset;
    for (const row of rows) {
      row.key = numeric ? toNumber(row.cells[column]) : row.cells[column];
      row.empty = row.key === "" || Number.isNaN(row.key);
    }
    const compare = numeric ? (a, b) => (a > b) - (a < b) : collator.compare;
    rows.sort((a, b) => a.empty - b.empty || sign * compare(a.key, b.key));
    for (const other of headers) other.removeAttribute("aria-sort");
    header.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    body.replaceChildren(); // moving rows within a full table is slow
    body.append(...rows.map((row) => row.element));
    show();
  }

  headers.forEach((header, column) => {
    const button = document.createElement("button");
    button.append(...header.childNodes);
    header.append(button);
    header.addEventListener("click", () => sort(header, column));
  });
  for (const menu of menus) {
    const values = new Set(rows.map((row) => row.cells[menu.dataset.column]));
    for (const value of values) if (value) menu.add(new Option(value, value));
    menu.addEventListener("change", show);
  }
  search.addEventListener("input", show);
  box.querySelector(".controls").hidden = false;
  show();
}

document.querySelectorAll(".searchable").forEach(enliven);
