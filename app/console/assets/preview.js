// A creative's preview. The ad itself is only ever handled inside the sandbox of preview.html.

import { h, show } from "./dom.js";
import { card, empty } from "./parts.js";

const MOST_FILES = 10;

function sizeOf({ type, w, h: height }) {
  const fixed = { native: [320, 320], audio: [320, 54] }[type];
  return fixed ?? [w, height].map((side, at) => (side > 0 ? side : [300, 250][at]));
}

function whyNothing({ type = "banner", markup, media_url, vast_url }) {
  if (type === "banner") return !markup && "The preview appears as you write the markup.";
  if (type === "native" || media_url) return false;
  if (vast_url) return "A VAST tag is not fetched, since its ad server would count that.";
  return "The preview appears once there is a media file.";
}

/** Build the card. Its `update(creative)` draws a creative in place of the last. */
export function previewCard() {
  const [stage, notes, chosen] = [h("div.stage"), h("div.stack"), []];

  function describe({ files, hasScripts }, creative) {
    const row = (url) => {
      const isLoaded = chosen.includes(url);
      const onclick = () => isLoaded || (chosen.push(url), update(creative));
      const attributes = { type: "button", "aria-disabled": `${isLoaded}`, onclick };
      return h("li.beside", h("code", url), h("button", attributes, isLoaded ? "Loaded" : "Load"));
    };
    show(
      notes,
      hasScripts &&
        h("p.hint", "Its scripts and frames are not run, so the real ad may show more."),
      files.length > 0 && [
        h("p.hint", "A file is fetched only if you load it, since its host may count that."),
        h("ul.stack", files.slice(0, MOST_FILES).map(row)),
      ],
    );
  }

  function update(creative) {
    if (whyNothing(creative))
      return (show(notes), stage.replaceChildren(empty(whyNothing(creative))));
    const [width, height] = sizeOf(creative);
    const style = { width: `min(100%, ${width}px)`, aspectRatio: `${width} / ${height}` };
    const attributes = {
      title: "Preview of the ad",
      sandbox: "allow-scripts",
      src: "/console/preview.html",
    };
    const frame = h("iframe", { ...attributes, style });
    frame.onload = () => {
      const { port1, port2 } = new MessageChannel();
      port1.onmessage = ({ data }) => frame.isConnected && describe(data, creative);
      frame.contentWindow.postMessage({ creative, width, height, chosen }, "*", [port2]);
    };
    stage.replaceChildren(frame);
  }

  const element = card(
    "Preview",
    { note: "No script runs, and no tracker is called." },
    stage,
    notes,
  );
  return Object.assign(element, { update });
}
