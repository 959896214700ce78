// Elements whose text is always text, and the few shapes that every view is made of, and the page's address.

import { BASES, count } from "./format.js";

export const narrow = matchMedia("(max-width: 760px)");

const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);

export function el(tag, className, ...children) {
  const element = document.createElement(tag);
  if (className) element.className = className;
  element.append(...present(children));
  return element;
}

export function set(element, attributes) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== null && value !== undefined) element.setAttribute(name, value);
  }
  return element;
}

export function shape(tag, attributes, ...children) {
  const element = set(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes);
  element.append(...children);
  return element;
}

// Changes only what differs, so that focus, scrolling, selected text and typing survive the polling.
export function patch(parent, children) {
  const wanted = present(children);
  wanted.forEach((fresh, index) => {
    const old = parent.childNodes[index];
    if (!old) parent.append(fresh);
    else if (old.nodeName !== fresh.nodeName || old.id !== fresh.id) old.replaceWith(fresh);
    else if (old.nodeType === Node.TEXT_NODE) {
      if (old.data !== fresh.data) old.data = fresh.data;
    } else if (!old.isEqualNode(fresh)) {
      const ours = (name) => name !== "open";
      for (const name of old.getAttributeNames().filter(ours)) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
      for (const { name, value } of fresh.attributes) if (ours(name) && old.getAttribute(name) !== value) old.setAttribute(name, value);
      // A chart is drawn afterwards, once its size is known.
      if (!old.classList.contains("chart")) patch(old, [...fresh.childNodes]);
    }
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

// The fragment is #VIEW/PRODUCT/CHAIN?find=TEXT. For `risk` it is #risk/PRODUCT/ID?chain=CHAIN, and #ZW is #chain/ZW.
export function route() {
  const [path, query] = location.hash.slice(1).split("?");
  const parts = path.split("/").map((part) => new URLSearchParams(`x=${part.replace(/[+&]/g, encodeURIComponent)}`).get("x"));
  const view = /^(market|chain|expiry|risk)$/i.test(parts[0]) ? parts.shift().toLowerCase() : parts[0] ? "chain" : "market";
  const { product = "", chain = "", id = "", find = "" } = { product: parts[0], [view === "risk" ? "id" : "chain"]: parts[1], ...Object.fromEntries(new URLSearchParams(query)) };
  return { view, product: product.toUpperCase(), chain: chain.toUpperCase(), id, find };
}

// The present address with some of its parts changed.
export function address(changes) {
  const { view, product, chain, id, find } = { ...route(), ...changes };
  const query = new URLSearchParams(Object.entries({ chain: view === "risk" && chain, find }).filter(([, value]) => value));
  return `#${[view, product, view === "risk" ? id : chain].filter(Boolean).map(encodeURIComponent).join("/")}${query.size ? `?${query}` : ""}`;
}

export const link = (href, current, ...children) => set(el("a", "", children), { href, "aria-current": current ? "true" : null });
export const toned = (tone, ...children) => el("span", tone, children);
export const note = (...children) => el("p", "note", children);
export const warning = (...children) => el("p", "note warn", children);
export const mark = (basis) => BASES[basis] && toned("flag warn", BASES[basis]);
// A sentence from a command's error has backticks around what can be typed.
export const prose = (text) => text.split("`").map((part, index) => el(index % 2 ? "code" : "span", "", part));

export function panel(id, title, aside, ...children) {
  const heading = set(el("h2", "", title, aside && el("small", "", aside)), { id: `${id}-title` });
  return set(el("section", "", heading, children), { id, "aria-labelledby": `${id}-title` });
}

export const scroller = (...children) => set(el("div", "scroll", children), { tabindex: 0 });

// Each is [name, value, tone, a line beneath].
export function figures(list, className = "") {
  return el("dl", className, list.filter(Boolean).map(([name, value, tone, under]) =>
    el("div", "", el("dt", "", name), el("dd", tone, value), under && el("dd", "under", under))));
}

// A column is [heading, row => content, classes]. `n` is a number. On a narrow screen a `minor` column moves to
// a line beneath its row, so that none is cut off. A row may be {across, className}, which spans the table.
export function table(allColumns, rows, rowClass = () => "") {
  const moves = ([, , classes]) => narrow.matches && classes?.includes("minor");
  const columns = allColumns.filter((column) => column && !moves(column));
  const moved = allColumns.filter((column) => column && moves(column));
  const across = (className, content) => el("tr", className, set(el("td", "", content), { colspan: columns.length }));
  const body = rows.map((row) => {
    if (row.across) return across(row.className, row.across);
    const rest = moved.map(([heading, content]) => [heading, content(row)])
      .filter(([, value]) => value && value !== "–")
      .map(([heading, value]) => el("span", "pair", toned("dim", `${heading} `), value));
    const line = el("tr", rowClass(row), columns.map(([, content, classes]) => el("td", classes, content(row))));
    return [line, rest.length > 0 && across(`rest ${rowClass(row)}`, rest)];
  });
  const head = el("tr", "", columns.map(([heading, , classes]) => set(el("th", classes, heading), { scope: "col" })));
  return el("table", "", el("thead", "", head), el("tbody", "", body));
}

export function finder(name, label, product) {
  const input = set(el("input"), { id: name, name, type: "search", autocomplete: "off", spellcheck: false, placeholder: label, "aria-label": label });
  return set(el("form", "", input), { role: "search", "data-product": product.product });
}

// By list: the first row that is asked for.
export const firstRows = {};
const PAGE_ROWS = 300;

// A page of one of a report's lists, or else why there is nothing to show.
export function listed({ lists }, name, rows, columns, none, what) {
  const { any, hidden, found, first } = lists[name];
  if (!any) return note(none);
  if (hidden) return warning(`There are ${what}. To see them, start the console with --show-accounts.`);
  if (!found) return warning("No row matches the filter.");
  const button = (text, value) => set(el("button", "", text), { "data-list": name, value, disabled: value < 0 || value >= found ? "" : null });
  return [scroller(table(columns, rows)), found > rows.length && note(`Rows ${count(first + 1)} to ${count(first + rows.length)} of ${count(found)} `,
    button("Previous", first - PAGE_ROWS), button("Next", first + PAGE_ROWS))];
}

// Why a part of a view, which needs these topics, may be empty or incomplete.
export function lacking(state, what, ...topics) {
  const refused = topics.find((each) => state.unavailable[each]);
  if (refused) return warning(`${what} cannot be shown: `, prose(state.unavailable[refused]));
  const unread = topics.find((each) => state.reading.includes(each));
  return unread && note(`Still reading the ${unread} topic.`);
}
