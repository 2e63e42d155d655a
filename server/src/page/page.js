// Draws the server's state four times a second. All text from the server enters the page as text nodes.

/**
 * @typedef {{txn: ?number, pid: number, mode: string, granted: boolean, statement: string}} Party
 * @typedef {{database: string, lock: string, waiter: Party, blocker: Party}} Edge
 * @typedef {{txn: number, pid: number, database: string, began_ms: number, phase: string, waiting: boolean,
 *   locks: number, state: string, statement: string}} Transaction
 * @typedef {{pid: number, blocker_pid: number, lock: string, began_ms: number, ended_ms: ?number,
 *   abandoned: boolean}} Wait
 * @typedef {{at_ms: number, cycle: Edge[]}} Deadlock
 * @typedef {{database: string, lock: string, waits: number, waited_ms: number}} HotKey
 * @typedef {{now_ms: number, connections: number, open: number, commits: number, rollbacks: number,
 *   transactions: Transaction[], edges: Edge[], waits: Wait[], deadlocks: Deadlock[], hot: HotKey[]}} State
 * @typedef {Node | string} Content
 * @typedef {Record<string, string | number>} Attributes
 */

const REFRESH_MS = 250;
const TIMELINE_MS = 30_000;

/** @param {string} namespace */
function maker(namespace) {
  /** @type {(tag: string, attributes: Attributes, ...children: Content[]) => Element} */
  return (tag, attributes, ...children) => {
    const element = document.createElementNS(namespace, tag);
    Object.entries(attributes).forEach(([name, value]) => element.setAttribute(name, String(value)));
    element.append(...children);
    return element;
  };
}

const html = maker("http://www.w3.org/1999/xhtml");
const svg = maker("http://www.w3.org/2000/svg");

/** @type {(tone: string, text: string) => Element} */
const toned = (tone, text) => html("span", { class: tone }, text);

/** @type {(text: string) => Element} */
const code = (text) => html("code", {}, text);

/** @type {(ms: number) => string} */
const duration = (ms) => (ms < 1000 ? `${Math.max(0, ms).toFixed(ms < 10 ? 1 : 0)} ms` : `${(ms / 1000).toFixed(1)} s`);

/** @type {(count: number, noun: string) => string} */
const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

/** @type {(party: Party) => string} */
const nameOf = (party) => (party.txn === null ? `pid ${party.pid}` : `T${party.txn}`);

/** @type {(headings: string[], rows: Content[][]) => Element} */
function table(headings, rows) {
  const heading = html("tr", {}, ...headings.map((text) => html("th", {}, text)));
  const body = rows.map((cells) => html("tr", {}, ...cells.map((cell) => html("td", {}, cell))));
  return html("table", {}, ...(headings.length > 0 ? [heading] : []), ...body);
}

/** @type {(state: State) => Element[]} */
function transactions(state) {
  const rows = state.transactions.map((it) => [
    `T${it.txn}`,
    String(it.pid),
    it.database,
    duration(state.now_ms - it.began_ms),
    it.phase,
    it.waiting ? toned("waits", "waiting") : it.state,
    String(it.locks),
    code(it.statement),
  ]);
  return [table(["Transaction", "Pid", "Database", "Age", "Phase", "State", "Locks", "Last statement"], rows)];
}

/**
 * Columns from left to right: each transaction stands before all that it waits for.
 * @type {(edges: Edge[]) => Party[][]}
 */
function layers(edges) {
  const parties = new Map(edges.flatMap((edge) => [edge.waiter, edge.blocker]).map((party) => [party.pid, party]));
  /** @type {Party[][]} */
  const columns = [];
  while (parties.size > 0) {
    const left = [...parties.values()];
    const free = left.filter((it) => !edges.some((edge) => edge.waiter.pid === it.pid && parties.has(edge.blocker.pid)));
    // A cycle stays for a while under periodic detection, and is cut anywhere.
    const column = free.length > 0 ? free : left.slice(0, 1);
    column.forEach((party) => parties.delete(party.pid));
    columns.unshift(column);
  }
  return columns;
}

/** @type {(state: State) => Element[]} */
function graph({ edges }) {
  const [width, height, across, down, margin] = [72, 30, 130, 48, 30];
  const columns = layers(edges);
  const places = columns.flatMap((column, x) => column.map((party, y) => ({ party, x: 2 + x * across, y: margin + y * down })));
  const arrows = edges.flatMap(({ waiter, blocker, lock }) => {
    const [from, to] = [waiter, blocker].map(({ pid }) => places.find((place) => place.party.pid === pid));
    if (!from || !to) return [];
    const [x1, y1, x2, y2] = [from.x + width, from.y + height / 2, to.x, to.y + height / 2];
    const bow = to.x - from.x === across ? 0 : margin * 2;
    const path = `M${x1} ${y1}Q${(x1 + x2) / 2} ${(y1 + y2) / 2 - bow} ${x2} ${y2}`;
    return [svg("path", { class: blocker.granted ? "edge" : "edge queued", d: path }, svg("title", {}, lock))];
  });
  const nodes = places.map(({ party, x, y }) =>
    svg(
      "g",
      { class: edges.some((edge) => edge.waiter.pid === party.pid) ? "waits" : "holds" },
      svg("rect", { class: "node", x, y, width, height, rx: height / 2 }),
      svg("text", { x: x + width / 2, y: y + height / 2, "text-anchor": "middle" }, nameOf(party)),
    ),
  );
  const head = { id: "arrow", viewBox: "0 0 10 10", refX: 10, refY: 5, markerWidth: 6, markerHeight: 6, orient: "auto" };
  const size = { width: columns.length * across, height: margin + Math.max(...columns.map((it) => it.length)) * down };
  return [
    svg("svg", size, svg("marker", head, svg("path", { d: "M0 0L10 5L0 10z" })), ...arrows, ...nodes),
    html("p", { class: "empty" }, "An arrow leads to a holder, a dashed one to a request further up the queue."),
  ];
}

/** @type {(state: State) => Element[]} */
function queues({ edges }) {
  const titleOf = (/** @type {Edge} */ edge) => `${edge.lock}, in ${edge.database}`;
  return [...new Set(edges.map(titleOf))].flatMap((title) => {
    const own = edges.filter((edge) => titleOf(edge) === title);
    const ahead = (/** @type {Party} */ party) =>
      party.granted ? -1 : own.filter((edge) => edge.waiter.pid === party.pid && !edge.blocker.granted).length;
    const parties = new Map(own.flatMap((it) => [it.blocker, it.waiter]).map((it) => [`${it.pid} ${it.granted}`, it]));
    const rows = [...parties.values()]
      .sort((one, other) => ahead(one) - ahead(other))
      .map((it) => [nameOf(it), it.granted ? toned("holds", "holds") : toned("waits", "wants"), it.mode, code(it.statement)]);
    return [html("h3", {}, title), table([], rows)];
  });
}

/** @type {(state: State) => Wait[]} */
const recentWaits = (state) => state.waits.filter((wait) => (wait.ended_ms ?? Infinity) > state.now_ms - TIMELINE_MS);

/** @type {(state: State) => Element[]} */
function timeline(state) {
  const [lane, left, span] = [20, 7, 91];
  const waits = recentWaits(state);
  const pids = [...new Set(waits.map((wait) => wait.pid))].sort((one, other) => one - other);
  const percent = (/** @type {number} */ ms) => left + span * Math.max(0, 1 - (state.now_ms - ms) / TIMELINE_MS);
  const bottom = pids.length * lane;
  const rules = [30, 20, 10, 0].flatMap((seconds) => {
    const x = `${percent(state.now_ms - seconds * 1000)}%`;
    const label = seconds === 0 ? "now" : `${seconds} s ago`;
    return [
      svg("line", { class: "rule", x1: x, x2: x, y1: 0, y2: bottom }),
      svg("text", { class: "faint", x, y: bottom + lane / 2, "text-anchor": "middle" }, label),
    ];
  });
  const labels = pids.map((pid, row) => svg("text", { x: 0, y: (row + 0.5) * lane }, `pid ${pid}`));
  const bars = waits.map((wait) => {
    const end = wait.ended_ms ?? state.now_ms;
    const tone = wait.abandoned ? "fails" : wait.ended_ms === null ? "waits" : "faint";
    const x = percent(wait.began_ms);
    const box = { x: `${x}%`, y: pids.indexOf(wait.pid) * lane + 4, width: `${Math.max(0.2, percent(end) - x)}%` };
    const title = `${duration(end - wait.began_ms)} for ${wait.lock}, behind pid ${wait.blocker_pid}`;
    return svg("rect", { class: `bar ${tone}`, ...box, height: lane - 8, rx: 2 }, svg("title", {}, title));
  });
  return [svg("svg", { width: "100%", height: bottom + lane }, ...rules, ...labels, ...bars)];
}

/** @type {(state: State) => Element[]} */
function deadlocks(state) {
  return state.deadlocks.flatMap(({ at_ms, cycle }) => {
    const names = cycle.map((edge) => nameOf(edge.waiter));
    const title = `${new Date(at_ms).toLocaleTimeString()}: ${[...names, names[0]].join(" → ")}, `;
    const rows = cycle.map(({ waiter, lock }) => [
      nameOf(waiter),
      html("div", {}, `wanted ${waiter.mode} on ${lock}`, html("br", {}), code(waiter.statement)),
    ]);
    return [html("h3", {}, title, toned("fails", `${names[0]} was aborted`)), table([], rows)];
  });
}

/** @type {(state: State) => Element[]} */
function hot(state) {
  const rows = state.hot.map((it) => [duration(it.waited_ms), String(it.waits), it.database, it.lock]);
  return [table(["Waited", "Times", "Database", "Lock"], rows)];
}

/**
 * A part that has not changed is left alone, so that its text can be selected.
 * @type {(id: string, children: Content[]) => void}
 */
function show(id, children) {
  const [place, fresh] = [document.getElementById(id), html("div", {}, ...children)];
  if (!place?.firstChild?.isEqualNode(fresh)) place?.replaceChildren(fresh);
}

/** @type {(state: State) => void} */
function draw(state) {
  /** @type {[string, unknown[], (state: State) => Element[], string][]} */
  const panels = [
    ["transactions", state.transactions, transactions, "No transaction is open. Type BEGIN in psql, and it appears here."],
    ["graph", state.edges, graph, "Nobody is waiting."],
    ["queues", state.edges, queues, "No lock has a queue."],
    ["timeline", recentWaits(state), timeline, "Nobody has waited lately."],
    ["deadlocks", state.deadlocks, deadlocks, "There has been no deadlock."],
    ["hot", state.hot, hot, "No wait has ended yet."],
  ];
  for (const [id, items, panel, nothing] of panels) {
    show(id, items.length > 0 ? panel(state) : [html("p", { class: "empty" }, nothing)]);
  }
  const counts = [
    counted(state.connections, "connection"),
    counted(state.open, "open transaction"),
    counted(state.commits, "commit"),
    counted(state.rollbacks, "rollback"),
  ];
  show("summary", [counts.join(" · ")]);
}

async function refresh() {
  try {
    if (!document.querySelector("#pause:checked")) {
      // A relative address would inherit a password from the page's own, which fetch refuses.
      const response = await fetch(`${location.origin}/page.json`);
      draw(await response.json());
    }
  } catch {
    show("summary", [toned("fails", "The server does not answer. This is the last state that it sent.")]);
  }
  setTimeout(refresh, REFRESH_MS);
}

refresh();
