// Every product's breaches, pending lots, breaks, refusals and dead letters.

import { el, finder, lacking, listed, note, panel, scroller, toned, warning } from "./dom.js";
import { count, dateAndTime, day, lots, notation, words } from "./format.js";

const RECORDS = { order: "order", instruction: "notice", assignment: "assignment", command: "command" };

export const ACCOUNT = ["Account", (each) => each.account ?? "–", "name"];
export const SERIES = ["Series", (each) => each.series, "name"];
const PENDING = [
  ACCOUNT, SERIES, ["Lots", (each) => count(each.quantity), "n warn"],
  ["Would be", (each) => each.legs.map((leg) => `${leg.side} ${leg.symbol}`).join(", "), "dim name minor"],
  ["Expired", (each) => day(each.trade_date), "dim minor"],
];
const sides = (long, short) => [long && `long ${count(long)}`, short && `short ${count(short)}`].filter(Boolean).join(", ") || "none";
const BREAKS = [
  ACCOUNT, ["Symbol", (each) => each.symbol, "name"],
  ["We had", (each) => sides(each.believed_long, each.believed_short), "minor"],
  ["The file has", (each) => sides(each.long, each.short), "warn minor"],
  ["As of", (each) => dateAndTime(each.as_of), "dim minor"],
];

export function breachList(report, name, breaches, none) {
  return listed(report, name, breaches, [
    ["Owner", (each) => each.owner, "name"],
    ["Breach", (each) => [toned(each.certain === false ? "warn" : "bad", `${each.month ?? each.product} ${words(each.limit)}`),
      each.certain === false && toned("flag dim", "at worst")], "name"],
    ["Position", (each) => lots(each.position), "n"],
    ["Limit", (each) => count(each.threshold), "n"],
    ["Over by", (each) => count(Math.abs(each.position) - each.threshold), "n minor"],
  ], none, `breaches: ${breaches.map((each) => `${each.product} ${words(each.limit)}`).join(", ")}`);
}

function verdictColumns(state) {
  const premium = (each, value) => notation(state.products.find(({ product }) => product === each.product) ?? { premium_decimals: 0 }).premium(value);
  const what = (each) => [
    each.action && words(each.action), each.quantity, each.series ?? each.chain ?? each.symbol ?? each.product, each.strike,
    (each.premium ?? null) !== null && `at ${premium(each, each.premium)}`,
  ].filter((part) => part || part === 0).join(" ");
  const outcome = (each) => [toned(each.accepted ? "good" : "bad", each.accepted ? "accepted" : words(each.reason)), each.repeat && toned("dim", " again")];
  return [
    ["When", (each) => each.ts && dateAndTime(each.ts), "dim minor"],
    ["Id", (each) => each.id, "name"],
    ["Verdict", outcome],
    state.show_accounts && ["By", (each) => each.account ?? each.operator, "name minor"],
    ["Record", (each) => [toned("dim", `${RECORDS[each.of]} `), what(each)], "minor"],
    ["Band", (each) => each.band && `${premium(each, each.band.low)} to ${premium(each, each.band.high)}`, "n minor"],
    ["Why", (each) => each.detail, "prose minor"],
    ["Rule", (each) => each.rule, "dim minor"],
  ];
}

function letters(list) {
  return list.length ? scroller(el("ul", "", list.map(({ reason, detail, source, ts, written }) => {
    const place = source.topic ? `${source.topic}:${source.partition}:${source.offset}` : `${source.file}:${source.line}`;
    return el("li", "", el("b", "bad", `${words(reason)}: `), detail, el("small", "", `${dateAndTime(ts ?? written * 1000)}  ${place}`));
  }))) : note("None.");
}

export const risk = {
  title: "Risk",
  ask: ({ id, find }) => [["risk", { find }], id && ["verdict", { id }]],
  show({ state, product, id }, report, found) {
    const unset = Object.entries(report.not_configured).map(([code, limits]) => `${code} ${limits.map(words).join(", ")}`).join("; ");
    const unread = lacking(state, "Verdicts", "verdicts");
    const verdicts = found ? listed(found, "verdicts", found.verdicts, verdictColumns(state), `No verdict has the id ${id}, among the refusals and the latest ${count(found.searched)}.`)
      : (report.lists.refusals.any || !unread) && listed(report, "refusals", report.refusals, verdictColumns(state), "Nothing has been refused lately.");
    return {
      panels: [
        panel("breaches", "Position limits", ["futures-equivalents", state.show_accounts && finder("find", "Filter by account", product)],
          lacking(state, "Breaches", "exposures") || breachList(report, "breaches", report.breaches, "No limit is breached."),
          unset && note(`The rulebook sets no such limit for: ${unset}.`)),
        panel("coming", "Breaches after tonight's processing", "", lacking(state, "Breaches", "outlook", "exposures")
          || breachList(report, "projected_breaches", report.projected_breaches, "None is projected.")),
        panel("pending", "Pending assignment", "short lots that wait for the clearing house",
          lacking(state, "Pending lots", "exercises") || listed(report, "pending", report.pending, PENDING, "None.", "pending lots"),
          report.pending_partial && warning("The console keeps only the latest messages, so there may be more. strikeline report has them all.")),
        panel("breaks", "Breaks", "where a file of positions differed from ours, in the last week",
          lacking(state, "Breaks", "breaks") || listed(report, "breaks", report.breaks, BREAKS, "None.", "breaks")),
        panel("refusals", found ? "Verdicts with this id" : "Refusals", ["newest first", finder("id", "Find by id", product)], verdicts, unread),
        panel("letters", "Recent dead letters", "", letters(state.dead_letters)),
      ],
    };
  },
};
