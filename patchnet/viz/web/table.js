// The sortable table of groups.

function groupTable(table, choose) {
  const columns = [{ label: "Group", values: data.names }, ...data.table];
  let [sorted, direction, limit] = [0, 1, 20];

  function compare(a, b) {
    const [first, second] = [columns[sorted].values[a], columns[sorted].values[b]];
    if (first === null || second === null) return (first === null) - (second === null);
    return direction * (sorted ? first - second : first.localeCompare(second, "en", { numeric: true }));
  }

  function show() {
    const wanted = byId("find").value.toLowerCase();
    const groups = [...data.names.keys()].filter((group) => data.names[group].toLowerCase().includes(wanted)).sort(compare);
    table.tBodies[0].replaceChildren();
    for (const group of groups.slice(0, limit)) {
      const row = element("tr", "", table.tBodies[0]);
      element("button", data.names[group], element("td", "", row)).onclick = () => choose(group);
      for (const { values } of data.table) element("td", values[group] === null ? "\u2013" : format(values[group], true), row);
    }
    [...table.tHead.rows[0].cells].forEach((cell, at) => {
      cell.setAttribute("aria-sort", at !== sorted ? "none" : direction > 0 ? "ascending" : "descending");
    });
    byId("more").hidden = groups.length <= limit;
    byId("count").textContent = `${Math.min(limit, groups.length)} of ${groups.length} groups`;
  }

  columns.forEach(({ label }, at) => {
    const cell = element("th", "", table.tHead.rows[0]);
    cell.scope = "col";
    element("button", label, cell).onclick = () => {
      [sorted, direction] = [at, at === sorted ? -direction : 1];
      show();
    };
  });
  byId("find").oninput = show;
  byId("more").onclick = () => {
    limit *= 5;
    show();
  };
  show();
}
