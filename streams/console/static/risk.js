// Every product's breaches, pending lots, breaks, refusals and dead letters.

import { el, lacking, note, panel, scroller, set, table, toned } from "./dom.js";
import { count, counted, dateAndTime, day, lots, notation, words } from "./format.js";

const RECORDS = { order: "order", instruction: "notice", assignment: "assignment", command: "command" };
let asked = null;

export const hiddenNote = (state) => !state.show_accounts && note("Accounts are hidden. Start the console with --show-accounts to name them.");
export const leftOut = (rows) => rows > 0 && note(`Not shown, but on the topic: ${counted(rows, "more row")}.`);

const ACCOUNT = ["Account", (each) => each.account, "name"];
const PENDING = [
  ACCOUNT, ["Series", (each) => each.series, "name"], ["Lots", (each) => count(each.quantity), "n warn"],
  ["Would be", (each) => each.legs.map((leg) => `${leg.side} ${leg.symbol}`).join(", "), "prose minor"],
  ["Expired", (each) => day(each.trade_date), "dim minor"],
];
const sides = (long, short) => [long && `long ${count(long)}`, short && `short ${count(short)}`].filter(Boolean).join(", ") || "none";
const BREAKS = [
  ACCOUNT, ["Symbol", (each) => each.symbol, "name"],
  ["We had", (each) => sides(each.believed_long, each.believed_short), "minor"],
  ["The file has", (each) => sides(each.long, each.short), "warn minor"],
  ["As of", (each) => dateAndTime(each.as_of), "dim minor"],
];

function accountRows({ any, rows, left_out: more }, columns, what) {
  if (!any) return note("None.");
  if (!rows.length) return el("p", "note warn", `There are ${what}. To see them, start the console with --show-accounts, or run strikeline report.`);
  return [scroller(table(columns, rows)), leftOut(more)];
}

export function breachTable(breaches, state, projected) {
  return table([
    state.show_accounts && ["Owner", (each) => each.owner, "name"],
    ["Breach", (each) => toned(each.certain === false ? "warn" : "bad", `${each.month ?? each.product} ${words(each.limit)}`), "name"],
    ["Position", (each) => lots(each.position), "n"],
    ["Limit", (each) => count(each.threshold), "n"],
    projected ? ["Draw", (each) => (each.certain ? "whatever it is" : "at its worst"), "dim minor"]
      : ["Over by", (each) => count(Math.abs(each.position) - each.threshold), "n minor"],
  ], breaches);
}

function verdictTable(verdicts, state) {
  const premium = (each, value) => notation(state.products.find(({ product }) => product === each.product) ?? { premium_decimals: 0 }).premium(value);
  const what = (each) => [
    each.action && words(each.action), each.quantity, each.series ?? each.chain ?? each.symbol ?? each.product, each.strike,
    (each.premium ?? null) !== null && `at ${premium(each, each.premium)}`,
  ].filter((part) => part || part === 0).join(" ");
  const outcome = (each) => [toned(each.accepted ? "good" : "bad", each.accepted ? "accepted" : words(each.reason)), each.repeat && toned("dim", " again")];
  return table([
    ["When", (each) => each.ts && dateAndTime(each.ts), "dim minor"],
    ["Id", (each) => each.id, "name"],
    ["Verdict", outcome],
    state.show_accounts && ["By", (each) => each.account ?? each.operator, "name minor"],
    ["Record", (each) => [toned("dim", `${RECORDS[each.of]} `), what(each)], "minor"],
    ["Band", (each) => each.band && `${premium(each, each.band.low)} to ${premium(each, each.band.high)}`, "n minor"],
    ["Why", (each) => each.detail, "prose minor"],
    ["Rule", (each) => each.rule, "dim minor"],
  ], verdicts);
}

function finder(product) {
  const input = set(el("input"), { id: "wanted", name: "wanted", type: "search", autocomplete: "off", spellcheck: false });
  return set(el("form", "", set(el("label", "", "Find by id"), { for: "wanted" }), input, el("button", "", "Find")), { role: "search", "data-product": product.product });
}

function letters(list) {
  return list.length ? scroller(el("ul", "", list.map(({ reason, detail, source, ts, written }) => {
    const place = source.topic ? `${source.topic}:${source.partition}:${source.offset}` : `${source.file}:${source.line}`;
    return el("li", "", el("b", "bad", `${reason} `), detail, el("small", "", `${dateAndTime(ts ?? written * 1000)}  ${place}`));
  }))) : note("None.");
}

export const risk = {
  title: "Risk",
  ask: ({ choice }) => ["api/risk", choice && `api/verdict?id=${encodeURIComponent(choice)}`],
  show({ state, product, choice }, report, found) {
    const { breaches, projected_breaches: projected, refusals } = report;
    const unset = Object.entries(report.not_configured).map(([code, limits]) => `${code} ${limits.map(words).join(", ")}`).join("; ");
    const verdicts = found ? found.verdicts : refusals;
    const none = found ? `No verdict has the id ${choice}, among the latest ${count(found.searched)}.` : "Nothing has been refused lately.";
    return {
      panels: [
        panel("breaches", "Position limits", `futures-equivalents; ${counted(report.owners, "owner")}`,
          lacking(state, "exposures", "Breaches") || (breaches.length ? scroller(breachTable(breaches, state, false)) : note("No limit is breached.")),
          unset && note(`The rulebook sets no such limit for: ${unset}.`), hiddenNote(state)),
        panel("coming", "Breaches after tonight's processing", "projected",
          lacking(state, "outlook", "Projections") || (projected.length ? scroller(breachTable(projected, state, true)) : note("None is projected."))),
        panel("pending", "Pending assignment", "short lots that wait for the clearing house",
          lacking(state, "exercises", "Pending lots") || accountRows(report.pending, PENDING, "pending lots"),
          report.pending.partial && note("The console keeps only the latest messages, so there may be more. strikeline report has them all.")),
        panel("breaks", "Breaks", "where a file of positions differed from ours, in the last week",
          lacking(state, "breaks", "Breaks") || accountRows(report.breaks, BREAKS, "breaks")),
        panel("refusals", found ? "Verdicts with this id" : "Refused orders, notices, assignments and commands", found ? "" : "newest first", finder(product),
          lacking(state, "verdicts", "Verdicts") || (verdicts.length ? scroller(verdictTable(verdicts, state)) : note(none))),
        panel("letters", "Recent dead letters", "", letters(state.dead_letters)),
      ],
      then() {
        const input = document.getElementById("wanted");
        if (asked?.input !== input || asked.choice !== choice) input.value = choice ?? "";
        asked = { input, choice };
      },
    };
  },
};
