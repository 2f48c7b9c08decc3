// Plays a VAST document to its end with @dailymotion/vast-client, and clicks it.
// The input is a list of documents. The output says what each played, and what its trackers got.
import { createRequire } from "node:module";
import { json } from "node:stream/consumers";

const require = createRequire(import.meta.url);
const { VASTClient, VASTTracker } = require("@dailymotion/vast-client");
const { DOMParser } = require("@xmldom/xmldom");

const anyFetch = globalThis.fetch;
globalThis.fetch = (url, options) => {
  if (new URL(url).hostname !== "127.0.0.1") throw new Error(`${url} is not on loopback`);
  return anyFetch(url, { ...options, redirect: "manual" });
};

async function call(url) {
  const response = await fetch(url);
  await response.arrayBuffer();
  const header = (name) => response.headers.get(name);
  return {
    url,
    status: response.status,
    result: header("x-notice-result"),
    location: header("location"),
  };
}

/** Runs a function where the library finds a browser's Image, and returns the URLs it loaded. */
function pixelsOf(action) {
  const urls = [];
  globalThis.window = {};
  globalThis.Image = class {
    set src(url) {
      urls.push(url);
    }
  };
  action();
  delete globalThis.window;
  return urls;
}

async function play(text) {
  const client = new VASTClient();
  const { ads } = await client.parseVAST(new DOMParser().parseFromString(text, "text/xml"));
  const creative = ads[0].creatives.find(({ type }) => type === "linear");
  const tracker = new VASTTracker(client, ads[0], creative);
  const links = [];
  tracker.on("clickthrough", (url) => links.push(url));
  const pixels = pixelsOf(() => {
    tracker.trackImpression();
    tracker.trackViewableImpression();
    for (let second = 1; second <= creative.duration; second++) tracker.setProgress(second);
    for (const isOn of [true, false]) {
      tracker.setMuted(isOn);
      tracker.setPaused(isOn);
    }
    tracker.click();
    tracker.complete();
  });
  return {
    file: creative.mediaFiles[0].fileURL,
    seconds: creative.duration,
    pixels: await Promise.all(pixels.map(call)),
    links: await Promise.all(links.map(call)),
  };
}

const played = [];
for (const text of await json(process.stdin)) played.push(await play(text));
console.log(JSON.stringify(played));
