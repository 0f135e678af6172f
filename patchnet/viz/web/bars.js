// Groups without geography, as bars. They answer to the same calls as the map.

const MOST_BARS = 20;

class GroupBars {
  constructor(choose) {
    const count = Math.min(groupCount, MOST_BARS);
    this.rows = Array.from({ length: count }, () => {
      const button = element("button", "", byId("bars"));
      const [name, track, value] = ["name", "track", "value"].map((className) => Object.assign(element("span", "", button), { className }));
      const row = { button, name, bar: element("span", "", track), value };
      button.onclick = () => choose(row.group);
      return row;
    });
    this.caption = Object.assign(element("p", "", byId("bars")), { className: "aside" });
  }

  resize() {}

  reveal() {}

  /** Few groups keep their order, and of many the highest are shown. */
  show({ valueOf, top, colour, chosen, meaning }) {
    const groups = [...data.names.keys()];
    if (groupCount > MOST_BARS) groups.sort((a, b) => (valueOf(b) || 0) - (valueOf(a) || 0));
    this.rows.forEach((row, at) => {
      row.group = groups[at];
      row.name.textContent = data.names[row.group];
      row.value.textContent = rounded(valueOf(row.group));
      Object.assign(row.bar.style, { width: `${(100 * valueOf(row.group)) / top || 0}%`, background: colour });
      row.button.setAttribute("aria-pressed", row.group === chosen);
    });
    this.caption.textContent = groupCount > MOST_BARS ? `${meaning}, in the highest ${MOST_BARS} of ${groupCount} groups` : meaning;
  }
}
