// Signing in, and choosing the page that the address names.

import { api, session } from "./api.js";
import { h, show } from "./dom.js";
import { sentence } from "./format.js";
import { kindNamed } from "./kinds.js";
import { takeHandedOver } from "./object-actions.js";
import { empty, heading } from "./parts.js";
import { watchStopSwitch } from "./stop.js";

const byId = (id) => document.getElementById(id);
const missingPage = () => [
  heading("No such page"),
  empty(h("a", { href: "#/" }, "Go to the overview")),
];
/** Return a function that fetches a page's module, when the page is first opened. */
const from = (file, name) => async () => (await import(`./${file}`))[name];
/** The pages of objects. Their first group is the kind, which gives them their title. */
const ofKind = (rest, file, name) => [new RegExp(`^/([a-z-]+)${rest}$`), null, from(file, name)];
const PAGES = [
  [/^\/?$/, "Overview", from("overview.js", "overviewPage")],
  [/^\/line-items$/, "Line items", from("list.js", "listPage")],
  [/^\/line-items\/(\d+)$/, "Line items", from("line-item.js", "lineItemPage")],
  [/^\/reports$/, "Reports", from("reports.js", "reportsPage")],
  [/^\/history$/, "History", from("history.js", "historyPage")],
  [/^\/explain$/, "Explain", from("explain.js", "explainPage")],
  ofKind("", "object-list.js", "objectListPage"),
  ofKind("/new", "editor.js", "editorPage"),
  ofKind("/(\\w[\\w.-]*)", "object-page.js", "objectPage"),
  ofKind("/(\\w[\\w.-]*)/(edit|copy)", "editor.js", "editorPage"),
  [/^/, "No such page", async () => missingPage],
];
const unloadedPage = () => [
  heading("This page could not be loaded"),
  empty("The bidder does not answer. Reload the page to try again."),
];

const problems = new Map();
let signedIn = null;
let openedPage = null;

/** Show or clear one poll's error, in the banner that all polls share. */
function report(key, error) {
  if (error) problems.set(key, sentence(error.message));
  else problems.delete(key);
  const text = [...new Set(problems.values())].join(" ");
  show(
    byId("problem"),
    text && h("p.notice.bad", text, " What is shown may be old. Trying again…"),
  );
}

function leavePage() {
  openedPage?.abort();
  problems.clear();
  report();
  for (const dialog of document.querySelectorAll("dialog")) dialog.close();
  byId("page").replaceChildren();
}

async function openPage() {
  leavePage();
  openedPage = new AbortController();
  const [, path, query] = location.hash.match(/^#?([^?]*)\??(.*)/);
  const kind = kindNamed(path.split("/")[1]);
  const [pattern, ownTitle, load] = PAGES.find(([each, name]) => each.test(path) && (name || kind));
  const title = ownTitle ?? kind.title;
  document.title = `${title} · rtb-bidder`;
  for (const link of document.querySelectorAll("nav a")) {
    link.ariaCurrent = link.text === title ? "page" : null;
  }
  const scope = { signal: openedPage.signal, report, query: new URLSearchParams(query) };
  const page = await load().catch(() => unloadedPage);
  if (scope.signal.aborted) return;
  byId("page").append(...page(scope, ...path.match(pattern).slice(1)));
  const { notice } = takeHandedOver(); // It is still there if the page has no place for it.
  if (notice) document.querySelector("#page .title")?.after(h("div", { role: "status" }, notice));
  scrollTo(0, 0);
  document.querySelector("#page h1").focus({ preventScroll: true });
}

function showNavigation(isSignedIn) {
  byId("sign-in").hidden = isSignedIn;
  document.querySelector("nav").hidden = byId("account").hidden = !isSignedIn;
  byId("read-only").hidden = session.mayWrite;
}

function askForToken(refusal = "") {
  signedIn?.abort();
  signedIn = null;
  leavePage();
  showNavigation(false);
  show(byId("stopped"));
  show(byId("refusal"), refusal);
  document.title = "Sign in · rtb-bidder";
  byId("token").select();
  byId("token").focus();
}

function signOut(refusal) {
  session.token = null;
  askForToken(refusal);
}

async function signIn(token) {
  if (/[^ -~]/.test(token)) return signOut("A token has only plain ASCII characters.");
  session.token = token;
  try {
    session.mayWrite = (await api("/whoami")).role === "admin";
  } catch (error) {
    return error.status === 401 || askForToken(sentence(error.message));
  }
  byId("token").value = "";
  signedIn?.abort();
  signedIn = new AbortController();
  showNavigation(true);
  watchStopSwitch({ signal: signedIn.signal, report }, byId("stopped"));
  openPage();
}

/** Open the page that the address names. Its fragment, which is never sent, may carry a token. */
function followAddress() {
  const linked = location.hash.match(/^#token=(.*)/)?.[1];
  if (linked !== undefined) history.replaceState(null, "", "#/");
  const token = linked ? new URLSearchParams(`t=${linked.replaceAll("+", "%2B")}`).get("t") : null;
  if (signedIn && !token) return openPage();
  if (!token && !session.token) return askForToken();
  byId("sign-in").hidden = true;
  signIn(token ?? session.token);
}

session.onRefused = () => signOut("The bidder does not accept that token.");
byId("sign-out").onclick = () => (signOut(), location.reload()); // That forgets a pasted request too.
byId("sign-in").onsubmit = (event) => {
  event.preventDefault();
  signIn(byId("token").value.trim());
};
addEventListener("hashchange", followAddress);
followAddress();
